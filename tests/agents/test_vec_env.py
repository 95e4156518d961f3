import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

import agents
import risgym

SMALL = {"n_antennas": 2, "n_elements": 3, "episode_steps": 3}


def assert_same_steps(ours, stock, steps, rounding=0):
    np.testing.assert_allclose(ours.reset(), stock.reset(), rtol=0, atol=rounding)
    ours.action_space.seed(0)
    for _ in range(steps):
        actions = np.array([ours.action_space.sample() for _ in range(ours.num_envs)])
        *mine, my_infos = ours.step(actions)
        *theirs, their_infos = stock.step(actions)
        for a, b in zip(mine, theirs, strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-6, atol=rounding)
        for a, b in zip(my_infos, their_infos, strict=True):
            assert ("terminal_observation" in a) == ("terminal_observation" in b)
            assert ("episode" in a) == ("episode" in b)
            if "episode" in a:
                assert a.pop("episode") | {"t": 0} == pytest.approx(b["episode"] | {"t": 0})
            for key in a:
                np.testing.assert_allclose(a[key], b[key], rtol=0, atol=rounding)


def test_it_steps_like_sb3s_own_vec_env(env_id):
    options = {"n_antennas": 2, "n_elements": 3}
    general = gym.make(env_id).unwrapped.task.kind == "a general link"  # where torch rounds by the batch's size
    options |= {"precoder": "rzf"} if general and "Flight" not in env_id else {}  # which no search magnifies
    steps = gym.make(env_id).unwrapped.core.scenario.episode_steps + 2
    stock = make_vec_env(env_id, 3, seed=7, env_kwargs=options)
    assert_same_steps(agents.make_vec_env(env_id, 3, seed=7, **options), stock, steps, 1e-6 * general)


@pytest.mark.slow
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


def test_an_agents_precoder_and_the_users_rates_pass_through():
    options = {"n_antennas": 2, "n_elements": 3, "n_users": 2, "precoder": "agent"}
    ours = agents.make_vec_env("MultiUser-v0", 2, seed=1, **options)
    assert_same_steps(ours, make_vec_env("risgym/MultiUser-v0", 2, seed=1, env_kwargs=options), 9)
    info = ours.step(np.ones((2, 3 + 8)))[3][1]
    assert info["rates"].sum() == pytest.approx(info["se"])


@pytest.mark.parametrize(
    "change", [lambda env: env.set_attr("snr_db", 30), lambda env: env.env_method("set_wrapper_attr", "snr_db", 30)]
)
def test_an_option_that_is_set_acts_from_the_next_episode(change):
    env, low, high = (agents.make_vec_env("Link-v0", 2, seed=0, snr_db=snr, **SMALL) for snr in (-10, -10, 30))
    env.reset(), low.reset(), high.reset()
    change(VecNormalize(env))
    for step in range(6):
        rewards = [e.step(np.zeros((2, 3)))[1] for e in (env, low, high)]
        np.testing.assert_array_equal(rewards[0], rewards[1 if step < 3 else 2])
    assert env.get_attr("snr_db") == [30, 30]


@pytest.mark.parametrize(
    ("name", "value", "indices"),
    [("snr", 0, None), ("n_elements", 5, None), ("snr_db", 0, [0]), ("snr_db", "x", None), ("link", None, None)],
)
def test_what_cannot_be_set_is_refused_by_name(name, value, indices):
    with pytest.raises(ValueError, match=name):
        agents.make_vec_env("Link-v0", 2, **SMALL).set_attr(name, value, indices)


def test_attributes_can_be_asked_for_before_a_reset():
    env = agents.make_vec_env("MultiUser-v0", 2, **SMALL)
    assert [env.has_attr(name) for name in ("link", "action_masks", "snr_db")] == [False, False, True]
    assert env.metadata["render_fps"] == gym.make("risgym/Link-v0").metadata["render_fps"]
    env.reset()
    np.testing.assert_array_equal(env.get_attr("link", 1)[0].H, env.link.H[1])


def test_a_given_link_is_played_once():
    env, link = agents.make_vec_env("Link-v0", 2, **SMALL), risgym.draw_links(2, seed=5, **SMALL)
    env.set_options({"link": link})
    env.reset()
    np.testing.assert_array_equal(env.link.H, link.H)
    env.reset()
    assert not np.allclose(env.link.H, link.H)
    env.set_options([{"link": link[0]}, {"link": link[1]}])
    with pytest.raises(ValueError, match="together"):
        env.reset()
