import gymnasium as gym
import numpy as np
import pytest

import solvers


@pytest.mark.parametrize(
    ("options", "least"),
    [({}, 0.995), ({"direct_link": True, "rho_b": 0.1}, 0.995), ({"bits": 2}, 0.96), ({"rician_factor": 0}, 0.95)],
)
def test_each_user_gets_its_share_of_a_nearly_optimal_link_of_its_own(options, least):
    envs = gym.make_vec("risgym/Flight-v0", 4, **options)
    shown = envs.task.decode(envs.reset(seed=0)[0])["rates"]
    link = envs.link
    shares = np.random.default_rng(0).dirichlet(np.ones(5), 4)
    info = envs.step(envs.task.encode(shares=shares))[4]
    assert shown == pytest.approx(link.spectral_efficiency(info["phases"]), rel=1e-5)
    assert info["rates"] == pytest.approx(shares * shown, abs=1e-5)
    assert (shown / solvers.solve(link, "fp").se).mean() > least


def test_an_action_that_claims_no_time_shares_it_equally():
    env = gym.make("risgym/Flight-v0")
    env.reset(seed=0)
    assert env.step(-np.ones(7))[4]["shares"] == pytest.approx(np.full(5, 0.2))
