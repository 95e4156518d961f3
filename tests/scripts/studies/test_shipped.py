import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import agents
import risgym
import solvers
from agents.scoring.episodes import play
from agents.scoring.evaluation import held_out
from agents.scoring.tally import FEASIBLE
from risgym.files.storage.text import read_toml
from risgym_scripts.studies import active, sohrabi
from risgym_scripts.studies.plan import plan
from risgym_scripts.studies.remembering import Remembering
from risgym_scripts.studies.shipped import SHIPPED


@pytest.mark.parametrize("name", sorted(SHIPPED.keys() - {"paper", "ddpg"}))
@pytest.mark.slow
def test_a_shipped_study_is_found_by_name_and_its_units_fit(name, cli):
    Path(name).mkdir()  # as after `--out guo`
    result = cli("sweep", name, "--dry-run", "--json")
    assert json.loads(result.stdout)["cells"]
    assert "Warning" not in result.stderr
    assert "left out" not in result.stderr


def test_the_ddpg_study_scores_the_same_runs_on_their_one_channel_and_on_others():
    seen, unseen = plan(read_toml(SHIPPED["ddpg"]), SHIPPED["ddpg"].parent).points
    trainings = [[cell.policy for cell in point.methods["ddpg"]] for point in (seen, unseen)]
    assert len({run.key for run in trainings[0]} & {run.key for run in trainings[1]}) == 5
    assert trainings[0][0].scenario.draw.digest == seen.scenario.draw.digest
    assert [len(set(play("zf", point.scenario, 3, 0).se)) for point in (seen, unseen)] == [1, 3]


def test_the_manuals_studies_are_valid(cli):
    page = Path(__file__).parents[3].joinpath("docs/sweeps.md").read_text(encoding="utf-8")
    studies = [tomllib.loads(block.partition("```")[0]) for block in page.split("```toml")[1:]]
    assert [len(plan(study, Path()).points) for study in studies] == [8, 20, 3]


def test_a_users_file_comes_before_a_shipped_name(cli):
    Path("guo").write_text("episodes = 1")
    assert "2 cells" in cli("sweep", "guo", "--dry-run").stdout
    assert "did you mean 'site'" in cli("sweep", "sight", code=2).stderr


def textbook_rate_without_a_surface(dbm, channels):
    """Mean weighted sum rate in nat from the paper's figures alone: WMMSE from zero forcing, with no risgym code."""
    distances = np.hypot([205.65, 193.47, 198.30, 207.00], [34.48, 30.24, 22.40, 24.28])
    snr = 10 ** ((dbm + 170 - 10 * np.log10(180e3) - 32.6 - 36.7 * np.log10(distances)) / 10)
    weights = (1 / snr) / (1 / snr).sum()
    H = np.random.default_rng(0).normal(size=(channels, 4, 4, 2)) @ [1, 1j] * np.sqrt(snr / 2)[:, None]
    W, adjoint = np.linalg.inv(H), H.conj().mT
    for _ in range(20):
        received = H @ W / np.linalg.norm(W, axis=(1, 2), keepdims=True)
        signal, total = np.diagonal(received, axis1=1, axis2=2), (abs(received) ** 2).sum(axis=2) + 1
        u, one_plus_sinr = signal / total, total / (total - abs(signal) ** 2)
        c = (weights * one_plus_sinr * abs(u) ** 2)[:, None]
        system = adjoint * c @ H + c.sum(axis=2, keepdims=True) * np.eye(4)
        W = np.linalg.solve(system, adjoint * (weights * one_plus_sinr * u)[:, None])
    return np.mean(np.log(one_plus_sinr) @ weights)


@pytest.mark.parametrize(("dbm", "published_nat"), [(0, 0.581), (5, 1.059), (10, 1.694)])
def test_guos_rates_without_a_surface(dbm, published_nat):
    """Theirs is a mean over 100 channels. Each comparison allows three standard errors of the difference."""
    study = read_toml(SHIPPED["guo"]) | {"methods": ["no-ris"]}
    study["options"]["n_elements"] = 1
    wanted = {"tx_power_dbm": dbm, "element": "ideal", "rho_b": 0, "rho_u": 0}
    point = next(point for point in plan(study, Path()).points if point.values == wanted)
    nat = play("no-ris", point.scenario, count := 3000, 0).se * np.log(2)
    for other, channels in ((published_nat, 100), (textbook_rate_without_a_surface(dbm, count), count)):
        assert nat.mean() == pytest.approx(other, abs=3 * nat.std() * np.sqrt(1 / channels + 1 / count))


def test_sohrabis_channel_has_the_published_gain_under_perfect_knowledge():
    rng = np.random.default_rng(0)
    aligned = np.array([abs(sohrabi.channel(rng)[1]).sum() ** 2 for _ in range(10_000)])
    assert aligned.mean() == pytest.approx(10**3.565, abs=3 * aligned.std() / 100)


def test_the_strong_channels_are_drawn_in_proportion_to_their_power():
    rng = np.random.default_rng(0)
    power = np.array([(abs(sohrabi.strong_channel(rng)[1]) ** 2).mean() for _ in range(4000)])
    assert power.mean() == pytest.approx((21 / 11) ** 2, rel=0.06)  # E|a|^4 / E|a|^2 = 2 on the line of sight


@pytest.mark.parametrize("env_id", ["Pilot-v0", "Feedback-v0"])
def test_the_remembering_module_starts_as_the_plain_memory(env_id, tmp_path):
    options = {"n_antennas": 2, "n_elements": 4, "episode_steps": 8, "snr_db": 5}
    rows = {
        name: agents.train(env_id, tmp_path / name, settings={"timesteps": 0} | settings, **options)
        for name, settings in (("ours", {"algorithm": "episodic", "policy": Remembering}), ("plain", {}))
    }
    scenario = held_out(env_id, options)
    ours, plain, peak = (play(policy, scenario, 300, 0).final_se.mean() for policy in (*rows.values(), "peak"))
    assert ours - peak == pytest.approx(plain - peak, rel=0.1)


def test_the_active_studys_lead_holds_up_in_separate_code():
    options = {"element": "ideal", "rho_b": 0, "rho_u": 0, "snr_db": 110, "ris": "active", "channels": active.draw}
    found = solvers.solve(link := risgym.draw_links(1, seed=0, **options)[0], "ascent")
    h_d, G, h_r, W, x, noise = (
        link.h_d[0, :, 0],
        link.G[0],
        link.h_r[0, :, 0],
        found.precoder[0],
        found.coefficients[0],
        1e-11,
    )
    assert np.sum(abs(W) ** 2) <= 0.99 + 1e-9
    assert abs(x) ** 2 @ ((abs(G.conj().T @ W) ** 2).sum(axis=1) + noise) <= 0.01 + 1e-9
    powers = abs((h_d + h_r * x @ G.T).conj() @ W) ** 2
    rest = powers.sum(axis=1) - powers.diagonal() + noise * (1 + (abs(h_r * x) ** 2).sum(axis=1))
    assert np.log2(1 + powers.diagonal() / rest).sum() == pytest.approx(found.se)
    assert found.se > 39.2


@pytest.mark.slow
def test_doubling_the_surface_saves_six_db_of_power_without_a_direct_path():
    points = plan(read_toml(SHIPPED["power"]), SHIPPED["power"].parent).points
    sizes = {point.scenario.n_elements: point.scenario for point in points if point.experiment == "blocked"}
    small, large = (play("best", sizes[size], 24, 0).assessments[:, 0] for size in (64, 128))
    assert small[:, FEASIBLE].all()
    assert large[:, FEASIBLE].all()
    assert small[:, -1].mean() - large[:, -1].mean() == pytest.approx(20 * np.log10(2), abs=0.4)
