import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import risgym


def complex_of(result, name):
    return np.array(result[f"{name}_real"]) + 1j * np.array(result[f"{name}_imag"])


@pytest.mark.parametrize("convention", ["plain", "adjoint", "hermitian", "row"])
def test_the_answer_gives_its_se_in_the_files_own_model(convention, cli, gaussian):
    h_d, G, h_r, rho = gaussian(0, 3), gaussian(1, 3, 5), gaussian(2, 5), 0.03
    savemat("link.mat", {"hd": h_d, "G": G if convention == "plain" else G.T, "hr": h_r})
    hardware = ("--rho-b", rho, "--rho-u", rho, "--tx-power-dbm", -90, "--noise-power-dbm", -90)
    result = json.loads(cli("solve", "link.mat", "--convention", convention, *hardware, "--json").stdout)
    x, w = complex_of(result, "coefficients")[0], complex_of(result, "precoder")[0]
    row = {
        "plain": (h_d + G @ (x * h_r)).conj(),
        "adjoint": (h_d + G.conj() @ (x * h_r)).conj(),
        "hermitian": h_d.conj() + h_r.conj() @ np.diag(x) @ G.T,
        "row": h_d + h_r @ np.diag(x) @ G.T,
    }[convention]
    signal, distortion = abs(row @ w) ** 2, rho * np.sum(abs(row * w) ** 2)
    noise = rho * signal + (1 + rho) * distortion + np.sum(abs(w) ** 2)
    assert result["se"] == pytest.approx([np.log2(1 + signal / noise)])
    assert 0 <= result["gap"][0] < 0.1
    np.testing.assert_allclose(x, risgym.PracticalElement().coefficient(result["phases"][0]))


@pytest.mark.parametrize("convention", ["plain", "adjoint", "hermitian", "row"])
def test_a_matrix_that_is_not_symmetric_gives_its_se_in_the_files_own_model(convention, cli, gaussian):
    G, h_r = gaussian(1, 5, 2), gaussian(2, 5)
    np.savez("link.npz", G=G.T if convention == "plain" else G, h_r=h_r)
    Path("ring.py").write_text("def shift(x):\n    return x.diag_embed().roll(1, -2)\n")
    options = ("--ris", "ring:shift", "--solver", "peak", "--snr-db", 0, "--rho-b", 0, "--rho-u", 0)
    answer = cli("solve", "link.npz", "--convention", convention, *options, "--out", "out.npz")
    result = np.load("out.npz")
    Theta, w = result["coefficients"].squeeze(), result["precoder"].squeeze()
    row = {
        "plain": (G.T @ Theta @ h_r).conj(),
        "adjoint": (G.conj().T @ Theta @ h_r).conj(),
        "hermitian": h_r.conj() @ Theta @ G,
        "row": h_r @ Theta @ G,
    }[convention]
    assert result["se"] == pytest.approx([np.log2(1 + abs(row @ w) ** 2)])
    assert ("not symmetric" in answer.stderr) == (convention in ("hermitian", "row"))


@pytest.mark.parametrize("convention", ["adjoint", "row"])
def test_several_users_get_their_rates_in_the_files_own_model(convention, cli, gaussian):
    h_d, G, h_r, weights = gaussian(0, 4, 2, 3), gaussian(1, 4, 5, 3), gaussian(2, 4, 2, 5), [1, 2.5]
    np.savez("users.npz", h_d=h_d, G=G, h_r=h_r)
    command = ("solve", "users.npz", "--convention", convention, "--user", "all", "--user-weights", "1,2.5")
    command += ("--snr-db", 0, "--rho-b", 0, "--rho-u", 0)
    answer = cli(*command, "--json")
    result = json.loads(answer.stdout)
    x, W = complex_of(result, "coefficients")[:, None], complex_of(result, "precoder")
    rows = (h_d + h_r * x @ G.conj()).conj() if convention == "adjoint" else h_d + h_r * x @ G
    power = abs(rows @ W) ** 2
    total = power.sum(axis=2) + 1
    rates = np.log2(total / (total - power.diagonal(axis1=1, axis2=2)))
    np.testing.assert_allclose(result["rates"], rates, atol=1e-9)
    np.testing.assert_allclose(result["se"], rates @ weights)
    np.testing.assert_allclose(np.linalg.norm(W, axis=(1, 2)), 1)
    assert result["gap"] == [None] * 4
    assert "no certificate" in answer.stderr
    assert (rates @ weights > json.loads(cli(*command, "--solver", "peak", "--json").stdout)["se"]).all()
    for suffix in ("npz", "mat", "csv"):
        assert "user 1" in cli(*command, "--out", f"out.{suffix}").stdout
    with np.load("out.npz") as npz, open("out.csv") as file:
        table = [float(row["precoder_imag_2_1"]) for row in csv.DictReader(file)]
        for stored in (npz["precoder"][:, 2, 1].imag, loadmat("out.mat")["precoder"][:, 2, 1].imag, table):
            np.testing.assert_array_equal(stored, W[:, 2, 1].imag)
    for flag, value, message in (("--solver", "fp", "one user"), ("--certify", 1, "one user"), ("--user", 0, "all")):
        assert message in cli(*command, flag, value, code=2).stderr


def test_a_users_solver_is_scored_and_certified(cli, channel_file):
    Path("flat_solver.py").write_text(
        "import numpy as np\ndef flat(link):\n    print('thinking')\n    return np.ones((*link.shape, link.n_elements))"
    )
    command = ("solve", channel_file, "--solver", "flat_solver:flat", "--certify", 1)
    result, data = json.loads(cli(*command, "--json").stdout), np.load(channel_file)
    assert result["se"] == pytest.approx(risgym.Link(data["h_d"], data["H"]).spectral_efficiency(np.ones(5)))
    assert result["gap"][0] > 0.1
    assert "cannot reach" in cli(*command, "--bits", 1, code=2).stderr


def test_every_output_format_holds_the_same_answer(cli, channel_file, element_file):
    command = ("solve", channel_file, "--element", element_file, "--solver", "ao", "--certify", 2)
    result = json.loads(cli(*command, "--json").stdout)
    assert [gap is not None for gap in result["gap"]] == [True] * 2 + [False] * 28
    assert 0 <= np.min(result["controls"]) < np.max(result["controls"]) <= 20
    for suffix in ("npz", "mat", "csv"):
        cli(*command, "--out", f"out.{suffix}")
    with np.load("out.npz") as npz, open("out.csv") as file:
        table = [[float(row[f"phases_{n}"]) for n in range(5)] for row in csv.DictReader(file)]
        for phases in (npz["phases"], loadmat("out.mat")["phases"], table):
            np.testing.assert_array_equal(phases, result["phases"])
    assert "overwrite" in cli(*command, "--out", "out.csv", code=2).stderr
    assert "itself" in cli(*command, "--out", channel_file, "--overwrite", code=2).stderr


@pytest.mark.parametrize(("snr_db", "warns"), [(-80, True), (0, False), (130, True)])
def test_unlikely_units_get_a_warning(snr_db, warns, cli, channel_file):
    stderr = cli("solve", channel_file, "--snr-db", snr_db, "--certify", 0).stderr
    assert ("units are probably wrong" in stderr) == warns
    assert "Read " in stderr


def test_a_cut_off_file_leaves_no_output(cli, channel_file):
    channel_file.write_bytes(channel_file.read_bytes()[:500])
    assert "cut off" in cli("solve", channel_file, "--out", "out.csv", code=2).stderr
    assert list(Path().iterdir()) == [Path(channel_file.name)]


def test_fit_recovers_the_parameters(cli):
    degrees, element = np.arange(-170, 150, 10), risgym.PracticalElement(0.3, 2.0, 1.2)
    rows = (f"{d},{element.amplitude(np.radians(d))}\n" for d in degrees)
    Path("table.csv").write_text("phase,amplitude\n" + "".join(rows))
    fit = json.loads(cli("fit", "table.csv", "--out", "fit", "--json").stdout)
    assert [fit[key] for key in ("alpha_min", "phi", "gamma", "rms_residual")] == pytest.approx(
        [0.3, 2, 1.2, 0], abs=1e-4
    )
    assert Path("fit/fit.png").exists()


def test_a_users_solution_keeps_its_precoder_on_a_general_link(cli, gaussian):
    np.savez("users.npz", h_d=gaussian(0, 2, 2, 3), G=gaussian(1, 2, 5, 3), h_r=gaussian(2, 2, 2, 5))
    Path("quiet.py").write_text(
        "import dataclasses, solvers\n"
        "def half(link):\n"
        "    found = solvers.solve(link, 'peak')\n"
        "    return dataclasses.replace(found, precoder=found.precoder / 2)\n"
    )
    command = ("solve", "users.npz", "--convention", "row", "--user", "all", "--utility", "fair", "--json")
    W = complex_of(json.loads(cli(*command, "--solver", "quiet:half").stdout), "precoder")
    np.testing.assert_allclose(np.linalg.norm(W[:, 0], axis=(1, 2)), 0.5)
