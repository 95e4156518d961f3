import gymnasium as gym
import numpy as np
import pytest

from risgym import load_element
from risgym.files.elements.touchstone import scattering_matrix

LOADS = {0: 2 - 200j, 1: 2 - 60j, 2: 2 + 0j, 3: 2 + 60j, 4: 2 + 200j}  # ohm, by bias


def reflection(load, ohms):
    return (load - ohms) / (load + ohms)


def hfss(load, ohms, comment=""):
    """A one-port that was not renormalised. `ohms` has its port's impedance at 3.4 and at 3.5 GHz."""
    rows = [
        f"{ghz} {x.real} {x.imag}\n! Gamma ! 0 73.3\n! Port Impedance{z.real} {z.imag}\n\n"
        for ghz, z, x in zip((3.4, 3.5), map(complex, ohms), reflection(load, np.array(ohms)), strict=True)
    ]
    return f"! Exported from HFSS 2023.1\n!Data is not renormalized\n{comment}# GHZ S RI\n{''.join(rows)}"


def assert_reflects(folder, ohms, tolerance=1e-6):
    element = load_element(folder, frequency_hz=3.5e9, discrete=True)
    expected = reflection(np.array([*LOADS.values()]), ohms)
    assert element.coefficient(np.angle(expected)) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("mark", [".", ","])
@pytest.mark.parametrize("odd", [(377, 377), (50, 377), (300, 377 + 40j)])
def test_hfss_port_impedances_are_renormalised_at_the_carrier(tmp_path, caplog, odd, mark):
    for bias, load in LOADS.items():
        text = hfss(load, odd if bias == 3 else (50, 50))
        (tmp_path / f"{bias}V.s1p").write_text(text.replace(".", mark).replace("2023,1", "2023.1"))
    assert_reflects(tmp_path, 50)
    assert "50 ohm: 3V.s1p" in caplog.text


def test_a_waveguides_own_impedance_is_kept_though_it_varies(tmp_path):
    for bias, load in LOADS.items():
        ohms = (50, 50) if bias == 0 else (520 + bias / 100, 500 + bias / 100)
        (tmp_path / f"{bias}V.s1p").write_text(hfss(load, ohms))
    assert_reflects(tmp_path, 500, 1e-4)


@pytest.mark.parametrize(
    "comment", ["! Gamma at 3 V", "! Port impedance is 50 ohm", "! Port Impedance 50", "! Port[2] = b"]
)
def test_a_persons_comment_is_not_taken_for_hfss(tmp_path, comment):
    for bias, load in LOADS.items():
        x = reflection(load, 50)
        text = f"{comment}\n! [Matrix Format] none\n# GHz S RI R 50 ! ohm\n3.5 {x.real} {x.imag} ! {bias} V\n"
        (tmp_path / f"{bias}V.s1p").write_text(text)
    assert_reflects(tmp_path, 50)


def test_port_impedances_must_cover_every_frequency(tmp_path):
    for bias, load in LOADS.items():
        (tmp_path / f"{bias}V.s1p").write_text(hfss(load, (50, 50)) + "3.6 0 0\n")
    with pytest.raises(ValueError, match=r"0V.s1p: .*Port Impedance.* at 2 frequencies"):
        load_element(tmp_path, frequency_hz=3.5e9)


@pytest.mark.parametrize("ports", [2, 3, 6])
def test_a_scattering_matrix_is_that_of_the_impedances_it_was_made_from(tmp_path, ports):
    """The network is not reciprocal, so that a transposed matrix would show."""
    rng, identity = np.random.default_rng(0), np.eye(ports)
    Z = (73 + 42j) * identity + rng.uniform(-8, 8, (ports, ports)) + 1j * rng.uniform(-8, 8, (ports, ports))
    S = np.linalg.solve(Z + 50 * identity, Z - 50 * identity)
    text = "# MHz S DB R 50\n"
    for mhz, matrix in ((3400, S.T / 2), (3500, S)):
        # Version 1 lists a two-port by columns on one line, and others by rows with four entries on a line.
        lines = [matrix.T.ravel()] if ports == 2 else [row[k : k + 4] for row in matrix for k in range(0, ports, 4)]
        pairs = (" ".join(f"{20 * np.log10(abs(s))} {np.angle(s, deg=True)}" for s in line) for line in lines)
        text += f"{mhz} " + "\n".join(pairs) + "\n"
    (path := tmp_path / f"surface.s{ports}p").write_text(text)
    assert scattering_matrix(path, "3.5GHz") == pytest.approx(S)
    with pytest.raises(ValueError, match="2 frequencies"):
        scattering_matrix(path, None)

    rewards = []
    for given in ({"scattering": str(path), "frequency_hz": 3.5e9}, {"scattering": S}):
        env = gym.make("risgym/Link-v0", n_elements=ports, n_antennas=1, ris={"type": "coupled"} | given)
        env.reset(seed=0)
        rewards.append(env.step(np.linspace(-0.8, 0.8, ports))[1])
    assert rewards[0] == pytest.approx(rewards[1])
