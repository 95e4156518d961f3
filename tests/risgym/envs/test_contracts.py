"""What Gymnasium promises of any env."""

import gc
from functools import partial
from unittest.mock import Mock

import gymnasium as gym
import numpy as np
import pytest

import risgym
from risgym.envs.vector import RISVectorEnv

ID = "risgym/Link-v0"


def length(env):
    env.reset(seed=0)
    return next(step for step in range(1, 99) if np.any(env.step(env.action_space.sample())[2:4]))


MAKES = [gym.make, lambda *a, **k: gym.make_vec(*a, 2, **k), lambda *a, **k: gym.make_vec(*a, 2, "sync", **k)]


@pytest.mark.parametrize("make", MAKES)
@pytest.mark.parametrize(("options", "steps"), [({"max_episode_steps": n}, n) for n in (1, 3, 20)] + [({}, 8)])
@pytest.mark.filterwarnings("error")
def test_episodes_end_when_the_spec_says(make, options, steps):
    env = make(ID, **options)
    assert length(env) == steps == getattr(env, "envs", [env])[0].spec.max_episode_steps


@pytest.mark.parametrize("options", [{"max_episode_steps": 20}, {"episode_steps": 20}])
def test_the_length_survives_the_spec_and_time_can_be_observed(options):
    env = gym.make(ID, **options)
    assert length(gym.make(env.spec)) == length(gym.make(env.unwrapped.spec)) == 20
    timed = gym.wrappers.TimeAwareObservation(env, normalize_time=True)
    timed.reset(seed=0)
    assert timed.step(np.zeros(36))[0][-1] == pytest.approx(1 / 20)


@pytest.mark.parametrize("limit", [1, 3, 20])
@pytest.mark.filterwarnings("error")
def test_a_limit_gives_one_episode_however_the_env_is_made(limit):
    def play(env):
        env.reset(seed=0)
        steps = [env.step(np.zeros(env.action_space.shape))[:4] for _ in range(limit)]
        assert np.ravel(steps[-1][2:]).tolist() == [False, True]
        return np.concatenate([np.ravel(part) for step in steps for part in step])

    env_id, given = "risgym/Pilot-v0", {"max_episode_steps": limit}
    assert play(gym.make(env_id, **given)) == pytest.approx(play(gym.make_vec(env_id, **given)))
    assert play(gym.make(ID, **given)) == pytest.approx(play(RISVectorEnv(**given)))


@pytest.mark.parametrize("make", [*MAKES, lambda _, **options: RISVectorEnv(**options)])
def test_two_lengths_are_not_reconciled_in_silence(make):
    with pytest.warns(UserWarning, match="episodes end after 12"):
        assert length(make(ID, episode_steps=12, max_episode_steps=20)) == 12


@pytest.mark.parametrize("wrap", [partial, lambda make: Mock(wraps=make), lambda make: lambda *a, **k: make(*a, **k)])
@pytest.mark.filterwarnings("error")
def test_the_limit_survives_a_wrapped_make(wrap, monkeypatch):
    for module in (gym, gym.envs.registration):
        monkeypatch.setattr(module, "make", wrap(module.make))
    assert length(gym.make(ID, max_episode_steps=20)) == length(MAKES[2](ID, max_episode_steps=20)) == 20
    assert length(gym.make(ID)) == 8


def test_a_make_that_cannot_be_read_gets_a_warning(monkeypatch):
    monkeypatch.setattr("risgym.envs.time_limit.registration", gc)
    with pytest.warns(UserWarning, match="can only shorten"):
        assert length(gym.make(ID, max_episode_steps=3)) == 3


def test_a_batch_tells_its_seed_and_takes_an_array_of_them():
    envs = gym.make_vec(ID, 2)
    seed, first = envs.np_random_seed, envs.reset()[0]
    assert np.array_equal(envs.reset(seed=seed)[0], first)
    first = envs.reset(seed=np.int64(5))[0]
    assert envs.np_random_seed == 5
    assert np.array_equal(envs.reset(seed=np.array([6, 5]))[0], first[::-1])
    assert envs.np_random_seed == (6, 5)
    played = []
    for _ in "ab":
        envs.np_random = np.random.default_rng(1)
        played.append(envs.reset()[0])
    assert np.array_equal(*played)


def test_seeding_one_member_leaves_the_others_running():
    ours, theirs = (gym.make_vec("risgym/Pilot-v0", 2, mode) for mode in (None, "sync"))
    for seed in (0, [None, 9], None):
        assert np.array_equal(ours.reset(seed=seed)[0], theirs.reset(seed=seed)[0])


@pytest.mark.filterwarnings("error")
def test_a_batch_that_fails_to_build_fails_once():
    with pytest.raises(ValueError, match="n_elements"):
        gym.make_vec(ID, 2, n_elements=0)
    gc.collect()


def test_a_set_option_acts_from_the_next_reset():
    env, wanted = gym.make(ID), gym.make(ID, snr_db=30)
    assert not env.has_wrapper_attr("link")
    env.reset(seed=0)
    env.set_wrapper_attr("snr_db", 30)
    assert (env.get_wrapper_attr("snr_db"), env.unwrapped.link.snr_db) == (30, -10)
    env.reset(seed=1), wanted.reset(seed=1)
    assert env.step(np.zeros(36))[1] == wanted.step(np.zeros(36))[1]
    for name, value in (("n_elements", 4), ("tx_power_dbm", 3), ("gamma", 1), ("rho_b", 7)):
        with pytest.raises(ValueError, match=name):
            env.set_wrapper_attr(name, value)


@pytest.mark.parametrize("options", [{}, {"n_users": 2, "user_weights": [1, 2]}, {"bits": 2}])
def test_reset_plays_a_given_link_for_one_episode(options):
    links, envs = risgym.draw_links(2, seed=9, snr_db=[0, 5], **options), gym.make_vec(ID, 2, **options)
    envs.reset(seed=0, options={"link": links})
    _, rewards, *_, info = envs.step(np.zeros((2, 36)))
    assert rewards == pytest.approx(links.spectral_efficiency(info["phases"]))
    env = gym.make(ID, **options)
    env.reset(options={"link": links[1]})
    assert env.step(np.zeros(36))[1] == rewards[1]
    env.reset()
    assert env.unwrapped.link.snr_db == -10


@pytest.mark.parametrize(
    ("theirs", "ours", "message"),
    [
        ({"n_elements": 4}, {}, "n_elements=4"),
        ({"rho_b": 0}, {}, "rho_b=0"),
        ({"element": "ideal"}, {}, "element"),
        ({"n_users": 2}, {}, "risgym.Link"),
        ({"n_users": 2}, {"n_users": 2, "user_weights": [1, 2]}, "user_weights"),
        ({"n_users": 2}, {"n_users": 2, "precoder": "rzf"}, "precoding"),
        ({}, {"speed_mps": 1}, "cannot move"),
        ({}, {"direct_link": False}, "direct path"),
    ],
)
def test_a_link_that_does_not_fit_is_refused(theirs, ours, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, **ours).reset(options={"link": risgym.draw_links(1, seed=0, **theirs)[0]})
