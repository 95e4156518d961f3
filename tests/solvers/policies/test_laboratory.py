import gymnasium as gym
import numpy as np
import pytest

from risgym import Channels
from risgym.envs.scenario import Scenario
from solvers.policies.registry import BASELINES, baselines_for, unsupported_baselines

NAMES = {"by-element", "rows-columns", "conditional-mean"}


def test_they_are_rivals_only_where_feedback_meets_a_few_states():
    assert set(baselines_for(Scenario.from_id("Feedback-v0", {"bits": 1}))) >= NAMES
    assert set(unsupported_baselines(Scenario.from_id("Feedback-v0", {"bits": 5}))) == NAMES
    for scenario in (Scenario.from_id("Feedback-v0"), Scenario.from_id("Discrete-v0")):
        assert not NAMES & {*baselines_for(scenario), *unsupported_baselines(scenario)}


@pytest.mark.parametrize("name", sorted(NAMES))
@pytest.mark.parametrize("options", [{"bits": 1}, {"bits": 2, "action": "discrete", "feedback_noise_db": 0.1}])
def test_they_end_above_their_start_and_begin_anew_in_each_episode(name, options, gaussian):
    channels = Channels(3 * np.exp(1j * np.arange(30))[:, None], 0.7 * gaussian(0, 30, 1, 6))  # with a direct path
    env = gym.make_vec(
        "risgym/Feedback-v0", 8, channels=channels, snr_db=0, element="ideal", episode_steps=100, **options
    )
    baseline = BASELINES[name](env)
    for seed in range(2):
        observation, _ = env.reset(seed=seed)
        first = env.unwrapped.task.decode(observation)["se"]
        for _ in range(100):
            observation, se, *_ = env.step(baseline.predict(observation)[0])
        assert np.mean(se - first) > 0.5
