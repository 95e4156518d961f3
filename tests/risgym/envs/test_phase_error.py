import gymnasium as gym
import numpy as np
import pytest
from scipy.special import i0, i1

import risgym
import solvers
from risgym.angles import wrap
from risgym.envs.scenario import Scenario

KEPT = [({"uniform": 1.0}, np.sin(1.0)), ({"von_mises": 2.0}, i1(2) / i0(2)), ({"von_mises": 300}, i1(300) / i0(300))]


@pytest.mark.parametrize(("error", "kept"), KEPT)
def test_the_mean_loss_on_an_ideal_element_is_the_closed_form(error, kept):
    options = {"n_antennas": 1, "n_elements": 16, "element": "ideal", "rho_b": 0, "rho_u": 0, "phase_error": error}
    link = risgym.Link([0], np.ones((1, 16)), snr_db=0, rho_b=0, rho_u=0, element=risgym.PracticalElement(alpha_min=1))
    envs = gym.make_vec("risgym/Link-v0", 1000, **options)
    envs.reset(seed=0, options={"link": link})
    snr = [2 ** envs.step(np.zeros((1000, 16)))[1] - 1 for _ in range(4)]
    assert np.mean(snr) == pytest.approx(16 + 16 * 15 * kept**2, rel=0.015)
    assert abs(np.corrcoef(snr[0], snr[1])[0, 1]) < 0.1
    assert Scenario.from_options(options).planning_element.coefficient(2.0) == pytest.approx(kept * np.exp(2j), 1e-4)


@pytest.mark.parametrize("options", [{}, {"bits": 2}, {"element": "circuit"}, {"element": "circuit", "bits": 1}])
def test_info_has_the_phases_that_took_effect_and_the_oracle_plans_for_their_mean(options):
    envs = gym.make_vec("risgym/Link-v0", 4000, n_antennas=1, n_elements=3, phase_error={"uniform": 0.8}, **options)
    envs.reset(seed=0)
    _, rewards, *_, info = envs.step(np.tile([-1, 0.3, 1], (4000, 1)))
    link, asked = envs.link, envs.core.theta[0]
    assert rewards == pytest.approx(link.spectral_efficiency(info["phases"]))
    assert link.element.nearest(info["phases"]) == pytest.approx(info["phases"])
    mean = link.element.coefficient(info["phases"]).mean(axis=0)
    assert envs.core.planning_link().element.coefficient(asked) == pytest.approx(mean, abs=0.03)
    if "element" not in options:
        assert 0.79 < np.abs(wrap(info["phases"] - asked)).max() <= 0.8


def test_the_bound_holds_for_what_is_scored():
    envs = gym.make_vec("risgym/Link-v0", 30, n_antennas=2, n_elements=3, bits=1, phase_error={"uniform": 1.5})
    observations, _ = envs.reset(seed=0)
    rewards = np.array([envs.step(solvers.OraclePolicy(envs, "ao").predict(observations)[0])[1] for _ in range(8)])
    assert (rewards <= solvers.upper_bound(envs.link)).all()


def test_the_agent_is_not_told_the_error():
    seen = []
    for options in ({}, {"phase_error": {"uniform": 1}}):
        env = gym.make("risgym/Link-v0", action="increment", **options)
        env.reset(seed=0)
        seen.append([env.step(np.full(36, 0.1))[0] for _ in range(2)])
    assert np.array_equal(*seen)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phase_error": 0.1}, "phase_error must be"),
        ({"phase_error": {"uniform": 10}}, "from 0 to 3.14"),
        ({"phase_error": {"vonmises": 1}}, "von_mises"),
        ({"phase_error": {"uniform": 1}, "element": risgym.PracticalElement().quantize(1)}, "between the states"),
    ],
)
def test_senseless_errors_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make("risgym/Link-v0", **options)
