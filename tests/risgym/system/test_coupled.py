import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import risgym
import solvers
from risgym.envs.advice import OptionWarning
from risgym.system.surfaces.dipoles import dipole_scattering

pytestmark = pytest.mark.filterwarnings("ignore:the received SNR")
LOSSLESS = {"n_antennas": 1, "element": "ideal", "rho_b": 0, "rho_u": 0, "direct_link": False, "snr_db": -30}
BROADSIDE = {"bs": [0, 0], "ris": [1, 0], "user": [0, 0.011], "loss_at_1m_db": 0, "angles": True}


def impedances(S):
    identity = np.eye(len(S))
    return (identity + S) @ np.linalg.inv(identity - S)


def best_gain_db(link, method):
    """The mean power over that of N uncoupled elements in phase, each with hops of unit size."""
    power = (2 ** solvers.solve(link, method).se - 1) / 10 ** (link.snr_db / 10)
    return 10 * np.log10(power.mean() / link.n_elements**2)


@pytest.mark.parametrize(
    "options",
    [
        {"element_spacing": 0.2, "spatial_correlation": True},
        {"element_spacing": 0.3, "spatial_correlation": True, "n_users": 2, "subcarriers": 3, "user_antennas": 2},
        {"element_spacing": 0.3, "site": "square"},
        {"own": True, "spatial_correlation": True},
    ],
    ids=str,
)
def test_the_loads_change_the_channel_as_in_the_impedance_model(options, gaussian):
    options = {"surface": (2, 3), "n_antennas": 2, "element": "ideal"} | options
    if options.pop("own", False):
        S = 0.2 * gaussian(0, 6, 6)  # not even reciprocal, so that a transposed factor would show
        ris = risgym.CoupledSurface(S)
    else:
        S = dipole_scattering((2, 3), (options["element_spacing"],) * 2)
        ris = "coupled"
    isolated = risgym.draw_links(1, seed=3, ris={"type": "connected", "group": 2}, **options)[0]
    coupled = risgym.draw_links(1, seed=3, ris=ris, **options)[0]
    theta = np.random.default_rng(0).uniform(-3, 3, 6)

    def scattered(x):
        admittance = np.linalg.inv(impedances(S) + np.diag((1 + x) / (1 - x)))
        return -2 * np.einsum("smn,np,skrp->skrm", isolated.G, admittance, isolated.h_r)

    expected = scattered(np.exp(1j * theta)) - scattered(np.zeros(6))  # matched loads leave the structural scattering
    np.testing.assert_allclose(coupled.channel(theta) - isolated.h_d, expected, rtol=1e-7)


@pytest.mark.parametrize(("spacing", "gain_db"), [(0.5, 0.4), (0.3, -4.1), (0.1, -12.0)])
@pytest.mark.slow
def test_a_smaller_aperture_has_less_broadside_gain(spacing, gain_db):
    options = LOSSLESS | {"surface": (6, 6), "rician_factor": 1e9, "geometry": BROADSIDE}
    link = risgym.draw_links(1, seed=0, ris="coupled", element_spacing=spacing, **options)
    found = best_gain_db(link, "best" if spacing > 0.2 else "ascent")
    # Very close dipoles resonate, with many local optima. -12 dB is one of them, and a long search gains 0.5 dB more.
    assert gain_db - 0.2 < found < gain_db + (0.2 if spacing > 0.2 else 0.7)


@given(
    shape=st.tuples(st.integers(1, 4), st.integers(2, 4)),
    spacings=st.tuples(st.floats(0.01, 2), st.floats(0.01, 2)),
    seed=st.integers(0, 1000),
)
def test_no_loads_at_any_spacing_send_out_more_power_than_arrives(shape, spacings, seed):
    """Currents i radiate at most i^H Re(z) i, and a wave with the voltages v can give at most v^H Re(z)^-1 v / 4.

    So the loads can change the scattered field by at most twice the product of the two hops' norms in Re(z)^-1.
    """
    options = LOSSLESS | {"surface": shape, "element_spacing": spacings, "spatial_correlation": True}
    with warnings.catch_warnings(action="ignore", category=OptionWarning):
        isolated = risgym.draw_links(1, seed=seed, ris={"type": "connected", "group": shape[1]}, **options)[0]
        coupled = risgym.draw_links(1, seed=seed, ris="coupled", **options)[0]
    resistance = impedances(dipole_scattering(shape, spacings)).real
    norms = [np.vdot(hop, np.linalg.solve(resistance, hop.ravel())).real for hop in (isolated.G, isolated.h_r)]
    rng = np.random.default_rng(seed)
    # Loads that are all alike excite the array's resonances.
    theta = rng.uniform(-np.pi, np.pi, (256, 1)) + rng.normal(size=(256, 1)) ** 3 * rng.normal(size=coupled.n_elements)
    assert np.abs(coupled.channel(theta)).max() <= 2 * np.sqrt(np.prod(norms))


@pytest.mark.parametrize("spacing", [0.1, 0.3, 0.5])
@pytest.mark.slow
def test_scattering_from_all_sides_gives_a_dense_array_no_more_than_its_elements_can_gather(spacing):
    """An array's gain averages to at most N over all directions, and loads reflect at most twice the matched field."""
    link = risgym.draw_links(6, seed=0, ris="coupled", element_spacing=spacing, rician_factor=0, **LOSSLESS)
    assert best_gain_db(link, "ascent") < 10 * np.log10(4)


def test_independent_scattering_is_played_if_asked_for_but_with_a_warning():
    with pytest.warns(OptionWarning, match="No real field is like that"):
        env = gym.make("risgym/Link-v0", ris="coupled", element_spacing=0.3, spatial_correlation=False)
    assert not env.unwrapped.task.spatial_correlation
    with warnings.catch_warnings(action="error", category=OptionWarning):
        gym.make("risgym/Link-v0", ris="coupled", element_spacing=0.3)
        gym.make("risgym/Link-v0", ris="coupled", element_spacing=1, spatial_correlation=False)


def test_hops_that_the_user_gives_stay_as_they_are(gaussian):
    h_d, G, h_r = gaussian(0, 2), gaussian(1, 2, 4), gaussian(2, 4)
    stored = risgym.Channels.from_hops(*(np.stack([hop] * 3) for hop in (h_d, G, h_r)))
    for channels in (stored, lambda rng: (h_d, G, h_r)):
        link = risgym.draw_links(1, seed=0, ris="coupled", channels=channels)[0]
        np.testing.assert_allclose(link.G[0], G, rtol=1e-6)
        np.testing.assert_allclose(link.h_r.ravel(), h_r, rtol=1e-6)


@pytest.mark.parametrize("speed_mps", [0, 20])
def test_a_system_made_from_an_envs_link_agrees_with_the_env(speed_mps):
    options = {"ris": "coupled", "surface": (2, 3), "n_antennas": 2, "element_spacing": 0.2}
    env = gym.make("risgym/Link-v0", speed_mps=speed_mps, **options)
    env.reset(seed=0)
    env.step(action := np.linspace(-1, 1, 6))
    link = env.unwrapped.link
    info = env.step(action)[4]
    rebuilt = risgym.System(link.h_d, link.G, link.h_r, ris=link.ris)
    assert link.spectral_efficiency(info["phases"]) == pytest.approx(info["se"])
    assert rebuilt.spectral_efficiency(info["phases"]) == pytest.approx(info["se"])

    replay = gym.make("risgym/Link-v0", **options)
    replay.reset(options={"link": rebuilt})
    assert replay.step(action)[4]["se"] == pytest.approx(info["se"])
    with pytest.raises(ValueError, match="dipoles lie otherwise"):
        gym.make("risgym/Link-v0", **options | {"element_spacing": 0.4}).reset(options={"link": rebuilt})
