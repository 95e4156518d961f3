import gymnasium as gym
import numpy as np
import pytest

import risgym

SMALL = {"n_antennas": 3, "n_elements": 4, "n_users": 2}


def make(**options):
    env = gym.make("risgym/MultiUser-v0", **SMALL | options)
    env.action_space.seed(0)
    return env


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"precoder": "rzf"},
        {"n_users": 5, "user_weights": [1, 0, 2, 0.5, 1]},
        {"bits": 2, "action": "discrete"},
        {"csi_nmse_db": -5, "csi_delay": 2, "speed_mps": 5, "observation": "csi"},
        {"observation": "feedback", "feedback_noise_db": 1, "element": "circuit"},
        {"observation": "pilots", "speed_mps": 5, "mobility": "doppler", "spatial_correlation": True},
        {"phase_error": {"uniform": 0.4}, "bits": 1, "snr_db": [-10, 5]},
    ],
    ids=str,
)
def test_the_reward_is_the_weighted_sum_of_the_links_rates(options):
    env = make(**options)
    env.reset(seed=0)
    for _ in range(3):
        link = env.unwrapped.link
        observation, reward, _, _, info = env.step(env.action_space.sample())
        assert info["rates"] == pytest.approx(link.rates(info["phases"]), rel=1e-9)
        assert reward == info["se"] == pytest.approx(np.sum(info["rates"] * options.get("user_weights", 1)))
        assert observation in env.observation_space


def test_the_reward_does_not_depend_on_the_steps_before():
    env, action, rewards = make(), np.linspace(-1, 1, 4), []
    for detours in (0, 3):
        env.reset(seed=0)
        for _ in range(detours):
            env.step(env.action_space.sample())
        rewards.append(env.step(action)[1])
    assert rewards[0] == rewards[1]


def test_one_user_plays_as_the_single_user_env():
    envs = [gym.make("risgym/Link-v0"), gym.make("risgym/MultiUser-v0", n_users=1, user_weights=[1])]
    assert envs[0].reset(seed=0)[0] == pytest.approx(envs[1].reset(seed=0)[0], abs=1e-5)
    assert envs[0].step(np.ones(36) / 3)[1] == pytest.approx(envs[1].step(np.ones(36) / 3)[1], rel=1e-12)


def test_the_agents_precoder_counts_by_its_direction_alone():
    env, action = make(precoder="agent"), np.random.default_rng(0).uniform(-1, 1, 4 + 2 * 3 * 2)
    env.reset(seed=0)
    link, W = env.unwrapped.link, (action[4::2] + 1j * action[5::2]).reshape(3, 2)
    for scale in (1, 1e-200):
        _, reward, _, _, info = env.step(np.concatenate([action[:4], scale * action[4:]]))
        assert reward == pytest.approx(link.spectral_efficiency(info["phases"], W))
    assert env.step(np.zeros(16))[1] == 0


def test_features_are_the_gradient_of_the_sum_rate():
    env = make(element="ideal", user_weights=[1, 3])
    env.reset(seed=0)
    observation, *_, info = env.step(np.linspace(-0.9, 0.8, 4))
    cos, sin, _, strength, real, imag = observation.reshape(4, 6).T
    link, theta = env.unwrapped.link, info["phases"]
    above, below = (link.spectral_efficiency(theta + step * np.eye(4), link.precoder(theta)) for step in (1e-6, -1e-6))
    implied = strength * (sin * real - cos * imag)
    assert implied / np.linalg.norm(implied) == pytest.approx((above - below) / np.linalg.norm(above - below), abs=1e-5)


def test_users_share_g_and_nothing_else():
    links = risgym.draw_links(3000, seed=0, **SMALL)
    ratio = links.H[:, 0] / links.H[:, 1]
    assert ratio == pytest.approx(np.broadcast_to(ratio[:, :1], ratio.shape))
    assert np.mean(np.abs(links.H) ** 2, axis=(0, 2, 3)) == pytest.approx([1, 1], abs=0.06)
    for channel in (links.h_d, links.H[..., 0]):
        assert abs(np.mean(channel[:, 0] * channel[:, 1].conj())) < 0.06


def test_each_users_estimate_errs_in_proportion_to_its_own_power():
    geometry = {"users": [[498, 2], [400, 50]]}
    envs = gym.make_vec("risgym/Link-v0", 300, csi_nmse_db=-10, geometry=geometry, snr_db=130)
    envs.reset(seed=0)
    H, estimate = envs.link.H, envs.core.sensor.known[1]
    error, power = (np.mean(np.abs(values) ** 2, axis=(0, 2, 3)) for values in (estimate - H, H))
    assert power[0] > 1000 * power[1]
    assert error / power == pytest.approx([0.1, 0.1], rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_users": 1000}, "n_users must be an integer from 1 to 64"),
        ({"user_weights": [1, 2, 3]}, "user_weights"),
        ({"precoder": "zf"}, "did you mean 'rzf'"),
        ({"precoder": "agent", "bits": 1, "action": "discrete"}, "continuous action"),
        ({"channels": risgym.Channels(np.ones((3, 3)), np.ones((3, 3, 4)))}, "set n_users=1"),
        ({"geometry": {"users": [[1, 2]] * 3}, "snr_db": 100}, "set n_users=3"),
    ],
)
def test_senseless_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make(**options)
