import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

from risgym import draw_links

RAYLEIGH = {"rician_factor": 0, "n_antennas": 2}


@pytest.mark.parametrize("factor", [0, 1, 10])
def test_the_direct_path_is_rician_with_a_uniform_phase(factor):
    h = draw_links(4000, seed=0, n_antennas=2, n_elements=1, rician_factor={"direct": factor}).h_d[:, 1]
    theory = stats.rice(np.sqrt(2 * factor), scale=np.sqrt(0.5 / (factor + 1)))
    assert stats.kstest(abs(h), theory.cdf).pvalue > 0.01
    assert stats.kstest(np.angle(h), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01


def test_the_cascade_has_the_moments_of_a_product():
    power = abs(draw_links(4000, seed=0, rician_factor={"bs_ris": 3, "ris_user": 0}).H) ** 2
    assert power.mean() == pytest.approx(1, rel=0.01)
    assert (power**2).mean() == pytest.approx(2 * (3**2 + 4 * 3 + 2) / 4**2, rel=0.02)


def test_line_of_sight_is_a_plane_wave_from_a_uniform_azimuth():
    link = draw_links(2000, seed=0, n_antennas=4, n_elements=12, rician_factor=1e12)
    steps = link.h_d[:, 1:] / link.h_d[:, :-1]
    assert np.allclose(steps, steps[:, :1], atol=1e-4)
    assert stats.kstest(np.arcsin(np.angle(steps[:, 0]) / np.pi), stats.uniform(-np.pi / 2, np.pi).cdf).pvalue > 0.01
    for matrices in (link.H, link.H[:, 0].reshape(-1, 3, 4)):
        assert np.linalg.svd(matrices, compute_uv=False)[:, 1].max() < 1e-4


def test_a_geometry_gives_its_path_loss():
    geometry = {"bs": [0, 0], "ris": [30, 40], "user": [30, 30], "loss_at_1m_db": 30, "direct_exponent": 3}
    link = draw_links(2000, seed=0, geometry=geometry, tx_power_dbm=30, noise_power_dbm=-90)
    assert link.snr_db == 120
    assert np.mean(abs(link.h_d) ** 2) / (1e-3 * np.hypot(30, 30) ** -3) == pytest.approx(1, rel=0.03)
    assert np.mean(abs(link.H) ** 2) / (1e-6 * 50**-2.2 * 10**-2.8) == pytest.approx(1, rel=0.03)


def test_spatial_correlation_is_the_sinc():
    H = draw_links(30_000, seed=0, n_elements=6, spatial_correlation=True, element_spacing=0.2, **RAYLEIGH).H[:, 0]
    places = 0.2 * np.array([(row, column) for row in range(2) for column in range(3)])
    sinc = np.sinc(2 * np.linalg.norm(places[:, None] - places, axis=-1))
    assert H.T @ H.conj() / len(H) == pytest.approx(sinc**2, abs=0.03)  # one factor from G and one from h_r


@pytest.mark.parametrize("speed", [10, 30, 70])
def test_mobility_has_the_jakes_correlation_and_keeps_its_variance(speed):
    envs = gym.make_vec("risgym/Mobile-v0", 2000, speed_mps=speed, n_elements=4, **RAYLEIGH)
    envs.reset(seed=0)
    links = []
    for _ in range(20):
        links.append(envs.link)
        envs.step(np.zeros((2000, 4)))
    h_d, H = np.array([link.h_d for link in links]), np.array([link.H for link in links])
    jakes = j0(2 * np.pi * speed * 2.4e9 / 299_792_458 * 1e-3)
    assert np.mean(h_d[1:] * h_d[:-1].conj()) / np.mean(abs(h_d) ** 2) == pytest.approx(jakes, abs=0.01)
    assert np.mean(H[1:] * H[:-1].conj()) / np.mean(abs(H) ** 2) == pytest.approx(jakes**2, abs=0.015)
    assert np.mean(abs(h_d[-1]) ** 2) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("options", [{}, {"geometry": {}, "snr_db": 130}])
@pytest.mark.parametrize("nmse_db", [-10, 0])
def test_estimates_have_the_stated_nmse_and_are_fresh_each_step(nmse_db, options):
    envs = gym.make_vec("risgym/NoisyCSI-v0", 1000, csi_nmse_db=nmse_db, **options)
    envs.reset(seed=0)
    first = envs.core.sensor.known
    envs.step(np.zeros((1000, 36)))
    for truth, one, two in zip(envs.core.truth, first, envs.core.sensor.known, strict=True):
        power = np.mean(abs(truth) ** 2) * 10 ** (nmse_db / 10)
        assert np.mean(abs(one - truth) ** 2) / power == pytest.approx(1, abs=0.04)
        assert abs(np.mean((one - truth) * (two - truth).conj())) / power < 0.03


def test_snr_is_drawn_uniformly_from_a_range():
    snr_db = draw_links(1000, seed=0, n_elements=1, snr_db=[-5, 15]).snr_db
    assert stats.kstest(snr_db, stats.uniform(-5, 20).cdf).pvalue > 0.01
