import gymnasium as gym
import numpy as np
import pytest
from scipy.special import j0


def walk(count, steps, **options):
    envs = gym.make_vec("risgym/Tracking-v0", count, n_antennas=2, n_elements=4, **options)
    envs.reset(seed=0)
    links = []
    for _ in range(steps):
        links.append(envs.link)
        envs.step(np.zeros((count, 4)))
    return np.array([link.h_d for link in links]), np.array([link.H for link in links])


@pytest.mark.parametrize("options", [{}, {"rician_factor": 0}, {"rician_factor": 100, "n_users": 2}])
def test_the_autocorrelation_is_j0_at_every_lag(options):
    expected = j0(2 * np.pi * 3 * 2.4e9 / 299_792_458 * 1e-3 * np.arange(64))
    assert expected.min() < -0.4
    for channel in walk(1500, 64, speed_mps=3, **options):
        channel = channel.reshape(64, -1)
        assert (channel * channel[0].conj()).mean(axis=1) == pytest.approx(expected, abs=0.06)
        assert (np.abs(channel) ** 2).mean(axis=1) == pytest.approx(1, abs=0.06)


def test_g_stands_still_and_the_line_of_sight_turns():
    h_d, H = walk(3, 20, rician_factor=1e12)
    assert np.abs(h_d[-1] - h_d[0]).max() > 0.3
    assert np.abs(h_d) == pytest.approx(1, abs=1e-4)
    _, H = walk(3, 20)
    assert H[-1, :, 0] / H[-1, :, 1] == pytest.approx(H[0, :, 0] / H[0, :, 1])
    assert np.abs(H[-1] - H[0]).max() > 0.3


def test_the_surfaces_correlation_holds_while_walking():
    _, H = walk(2000, 10, rician_factor=0, spatial_correlation=True, element_spacing=0.2)
    assert np.mean(H[-1, ..., 0] * H[-1, ..., 1].conj()) == pytest.approx(np.sinc(0.4) ** 2, abs=0.06)
