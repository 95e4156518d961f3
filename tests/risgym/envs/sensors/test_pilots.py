import gymnasium as gym
import numpy as np
import pytest

import risgym


def read(envs, observations):
    task = envs.unwrapped.task
    parts = task.decode(observations)
    return parts["pilot"].reshape(len(observations), task.n_users, -1), parts["coefficients"], parts["steps_left"]


@pytest.mark.parametrize("options", [{}, {"n_users": 3}, {"bits": 1}, {"speed_mps": 20, "mobility": "doppler"}])
def test_a_clean_pilot_is_the_channel_just_scored_and_the_observation_loses_none_of_it(options):
    envs = gym.make_vec("risgym/Pilot-v0", 2, pilot_snr_db=120, rho_b=0, rho_u=0, **options)
    envs.action_space.seed(0)
    observations, _ = envs.reset(seed=0)
    link, theta = envs.link, np.full((2, 36), envs.link.element.peak_phase)
    for step in range(3):
        y, x, left = read(envs, observations)
        assert y.ravel() / 1e6 == pytest.approx(link.channel(theta).ravel(), rel=1e-4, abs=1e-4)
        assert x == pytest.approx(link.element.coefficient(theta), abs=1e-6)
        assert left.tolist() == [16 - step] * 2
        link = envs.link
        observations, *_, info = envs.step(envs.action_space.sample())
        theta = info["phases"]


def test_the_pilots_noise_has_the_covariance_of_both_distortions_and_the_receiver():
    link = risgym.draw_links(1, seed=0, n_antennas=3, n_elements=2, rho_b=0.2, rho_u=0.1, snr_db=3)[0]
    envs = gym.make_vec("risgym/Pilot-v0", 8000, n_antennas=3, n_elements=2, rho_b=0.2, rho_u=0.1)
    y = read(envs, envs.reset(seed=0, options={"link": link})[0])[0][:, 0]
    h = link.channel(np.full(2, link.element.peak_phase)) * 10 ** (3 / 20)
    expected = 0.1 * np.outer(h, h.conj()) + np.diag(0.2 * 1.1 * np.abs(h) ** 2 + 1)
    assert y.mean(axis=0) == pytest.approx(h, abs=0.08)
    assert np.cov(y.T) == pytest.approx(expected, abs=0.05 * np.abs(expected).max())


def test_two_channels_that_give_the_same_pilots_give_the_same_observations(gaussian):
    link, action, played = risgym.draw_links(1, seed=0)[0], np.linspace(-1, 1, 36), []
    settings = link.element.coefficient(link.element.peak_phase + np.pi * np.stack([0 * action, action]))
    hidden = gaussian(0, 10, 36)
    hidden -= hidden @ settings.T @ np.linalg.pinv(settings.T)
    for H in (link.H, link.H + 3 * hidden):
        env = gym.make("risgym/Pilot-v0")
        first, _ = env.reset(seed=0, options={"link": risgym.Link(link.h_d, H)})
        played.append([first, env.step(action)[0], env.step(-action)[0]])
    assert np.array(played[0][:2]) == pytest.approx(np.array(played[1][:2]), abs=1e-6)
    assert np.abs(played[0][2] - played[1][2]).max() > 0.1


@pytest.mark.parametrize(
    "options",
    [
        {"observation": "pilots"},
        {"observation": "feedback", "feedback_noise_db": 2},
        {"phase_error": {"von_mises": 5}},
    ],
)
def test_new_noise_changes_no_channel(options):
    def channels(**options):
        env = gym.make("risgym/Link-v0", speed_mps=5, snr_db=[-10, 0], **options)
        env.reset(seed=0)
        env.step(np.zeros(36))
        env.reset()
        return env.unwrapped.link.H

    assert np.array_equal(channels(), channels(**options))


def test_a_noisy_reading_errs_by_its_decibels_and_leaves_the_reward_true():
    envs = gym.make_vec("risgym/Feedback-v0", 3000, n_antennas=2, n_elements=2, feedback_noise_db=2)
    envs.reset(seed=0)
    observations, rewards, *_, info = envs.step(np.zeros((3000, 2)))
    error_db = 10 * np.log10((2 ** (10 * np.arctanh(observations[:, 4])) - 1) / (2**rewards - 1))
    assert (error_db.mean(), error_db.std()) == pytest.approx((0, 2), abs=0.1)
    assert rewards == pytest.approx(envs.link.spectral_efficiency(info["phases"]))


@pytest.mark.parametrize(
    ("env_id", "option"), [("Link", "pilot_snr_db"), ("Pilot", "feedback_noise_db"), ("Pilot", "csi_nmse_db")]
)
def test_another_sensors_option_is_refused(env_id, option):
    with pytest.raises(ValueError, match=f"cannot use {option}"):
        gym.make(f"risgym/{env_id}-v0", **{option: 1})
