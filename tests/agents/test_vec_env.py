import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

import agents
from agents import GroupBaseline

SMALL = {"n_antennas": 2, "n_elements": 3, "episode_steps": 3}


def assert_same_steps(ours, stock, steps):
    np.testing.assert_array_equal(ours.reset(), stock.reset())
    ours.action_space.seed(0)
    for _ in range(steps):
        actions = np.array([ours.action_space.sample() for _ in range(ours.num_envs)])
        *mine, my_infos = ours.step(actions)
        *theirs, their_infos = stock.step(actions)
        for a, b in zip(mine, theirs, strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-6)
        for a, b in zip(my_infos, their_infos, strict=True):
            assert ("terminal_observation" in a) == ("terminal_observation" in b)
            assert ("episode" in a) == ("episode" in b)
            if "episode" in a:
                assert a.pop("episode") | {"t": 0} == pytest.approx(b["episode"] | {"t": 0})
            for key in a:
                np.testing.assert_array_equal(a[key], b[key])


def test_it_steps_like_sb3s_own_vec_env(env_id):
    options = {"n_antennas": 2, "n_elements": 3}
    steps = gym.make(env_id).unwrapped.core.scenario.episode_steps + 2
    stock = make_vec_env(env_id, 3, seed=7, env_kwargs=options)
    assert_same_steps(agents.make_vec_env(env_id, 3, seed=7, **options), stock, steps)


def test_spawned_processes_find_the_ids():
    spawn = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "spawn"}}
    stock = make_vec_env("risgym:risgym/Mobile-v0", 2, seed=7, env_kwargs=SMALL, **spawn)
    try:
        assert_same_steps(agents.make_vec_env("Mobile-v0", 2, seed=7, **SMALL), stock, 5)
    finally:
        stock.close()


def test_a_bad_action_leaves_the_batch_as_it_was():
    env, twin = (agents.make_vec_env("Link-v0", 2, seed=0, **SMALL) for _ in "ab")
    env.reset(), twin.reset()
    with pytest.raises(ValueError, match="action"):
        env.step(np.array([[0, 0, 0], [0, np.nan, 0]]))
    np.testing.assert_array_equal(env.step(np.ones((2, 3)))[0], twin.step(np.ones((2, 3)))[0])


def test_a_pair_shares_its_channel_and_is_rewarded_by_its_difference():
    env = GroupBaseline(agents.make_vec_env("Link-v0", 4, **SMALL), 2, same_state=False)
    env.seed(0)
    first = env.reset()
    assert np.array_equal(first[0], first[1])
    assert not np.array_equal(first[1], first[2])
    _, rewards, _, infos = env.step(np.random.default_rng(0).uniform(-1, 1, (4, 3)))
    se = np.array([info["se"] for info in infos])
    np.testing.assert_allclose(rewards, se - se[[1, 0, 3, 2]], atol=1e-6)
