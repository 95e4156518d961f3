import gymnasium as gym
import numpy as np
import pytest

from solvers import OraclePolicy, RegretWrapper


def infos(method, played, options):
    env = gym.make("risgym/Link-v0", n_antennas=2, n_elements=8, phase_error={"uniform": 2}, **options)
    env = RegretWrapper(env, method)
    policy, observation, found = OraclePolicy(env, played), env.reset(seed=0)[0], []
    for _ in range(8):
        observation, *_, info = env.step(policy.predict(observation)[0])
        found.append(info)
    return {key: np.array([info[key] for info in found]) for key in ("se", "oracle_se", "regret")}


@pytest.mark.parametrize(
    "options", [{}, {"speed_mps": 20}, {"element": "circuit", "bits": 2}, {"n_users": 2, "precoder": "agent"}]
)
def test_under_phase_error_the_oracle_has_no_regret_and_is_everyones_measure(options):
    method = "joint" if "n_users" in options else "fp"
    own, blind = infos(method, method, options), infos(method, "peak", options)
    assert own["regret"] == pytest.approx(np.zeros(8), abs=1e-5)
    assert blind["regret"] == pytest.approx(own["se"] - blind["se"], abs=1e-5)
