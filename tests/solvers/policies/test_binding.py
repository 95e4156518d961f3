import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from solvers import GreedyPolicy, OraclePolicy

ID = "risgym/Link-v0"


def last_reward(env, rule):
    policy, (observation, _) = rule(env), env.reset(seed=0)
    for _ in range(3):
        observation, reward, *_ = env.step(policy.predict(observation)[0])
    return np.ravel(reward)[0]


@pytest.mark.parametrize("rule", [OraclePolicy, GreedyPolicy])
@pytest.mark.parametrize(
    "make",
    [
        lambda: wrappers.RescaleAction(gym.make(ID), np.float32(0), np.float32(5)),
        lambda: wrappers.ClipAction(wrappers.RescaleAction(gym.make(ID), np.float32(-0.5), np.float32(0.5))),
        lambda: wrappers.FlattenObservation(wrappers.RecordEpisodeStatistics(gym.make(ID))),
        lambda: wrappers.vector.RescaleAction(gym.make_vec(ID, 2), np.float32(0), np.float32(1)),
    ],
)
def test_policies_work_through_wrappers_that_they_can_undo(make, rule):
    assert last_reward(make(), rule) == pytest.approx(last_reward(gym.make(ID), rule), abs=1e-4)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: wrappers.NormalizeObservation(gym.make(ID)), "NormalizeObservation"),
        (lambda: wrappers.FrameStackObservation(gym.make(ID), 2), "FrameStackObservation"),
        (lambda: wrappers.vector.NormalizeObservation(gym.make_vec(ID, 2)), "NormalizeObservation"),
        (lambda: gym.make_vec(ID, 2, "sync", wrappers=[wrappers.NormalizeObservation]), "NormalizeObservation"),
        (lambda: VecNormalize(DummyVecEnv([lambda: gym.make(ID)])), "VecNormalize"),
        (lambda: wrappers.TransformAction(gym.make(ID), np.sin, None), "TransformAction"),
    ],
)
def test_other_wrappers_are_refused_by_name(make, name):
    with pytest.raises(ValueError, match=f"the wrapper {name} changes"):
        GreedyPolicy(make())


def test_the_oracle_needs_no_plain_observations():
    normalised = wrappers.NormalizeObservation(gym.make(ID))
    assert last_reward(normalised, OraclePolicy) == last_reward(gym.make(ID), OraclePolicy)
