import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from risgym import Link, PracticalElement, draw_links
from risgym.angles import phasor, wrap
from risgym.links.kernels import gradient, quality


def snr_of_precoder(link, h, w):
    """The paper's received-signal model, term by term."""
    signal, at_bs = abs(h.conj() @ w) ** 2, link.rho_b * np.sum(abs(h * w) ** 2)
    return signal / (at_bs + link.rho_u * (signal + at_bs) + link.sigma2)


@pytest.mark.parametrize(("snr_db", "rho_b", "rho_u"), [(-10, 0.0025, 0.0025), (10, 0.2, 0.03), (0, 0, 0.1), (0, 0, 0)])
def test_se_matches_a_symbol_level_simulation(gaussian, snr_db, rho_b, rho_u):
    link = draw_links(1, seed=1, n_antennas=4, n_elements=9, snr_db=snr_db, rho_b=rho_b, rho_u=rho_u)[0]
    theta, count = np.linspace(-3, 3, 9), 400_000
    alpha = 0.8 * ((np.sin(theta - 0.43 * np.pi) + 1) / 2) ** 1.6 + 0.2
    h, w = link.h_d + link.H @ (alpha * np.exp(1j * theta)), link.precoder(theta)
    symbols = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(4, size=count))
    arriving = (symbols[:, None] * w + np.sqrt(rho_b) * abs(w) * gaussian(1, count, 4)) @ h.conj()
    received = arriving + np.sqrt(rho_u * np.mean(abs(arriving) ** 2)) * gaussian(2, count)
    received += 10 ** (-snr_db / 20) * gaussian(3, count)
    gain = np.mean(received * symbols.conj())
    measured = abs(gain) ** 2 / np.mean(abs(received - gain * symbols) ** 2)
    assert np.linalg.norm(w) == pytest.approx(1)
    assert link.snr(theta) == pytest.approx(measured, rel=0.01)
    assert link.spectral_efficiency(theta) == pytest.approx(np.log2(1 + measured), abs=0.015)


def test_no_precoder_does_better_and_mrt_does_worse():
    link, theta = draw_links(1, seed=2, n_antennas=4, snr_db=10, rho_b=0.05)[0], np.zeros(36)
    h = link.channel(theta)

    def loss(parts):
        return -snr_of_precoder(link, h, parts.view(complex) / np.linalg.norm(parts))

    found = max(-minimize(loss, start).fun for start in np.random.default_rng(0).standard_normal((5, 8)))
    assert snr_of_precoder(link, h, link.precoder(theta)) == pytest.approx(link.snr(theta))
    assert link.snr(theta) * (1 - 1e-4) < found <= link.snr(theta) * (1 + 1e-12)
    assert snr_of_precoder(link, h, h / np.linalg.norm(h)) < 0.95 * link.snr(theta)


def test_the_cap_is_the_papers_and_is_reached_at_infinite_power():
    link = draw_links(3, seed=0, snr_db=200, rho_b=0.01, rho_u=0.02)
    assert link.cap == pytest.approx(np.log2(1 + 10 / (0.01 + 0.02 * 10.01)))
    assert link.spectral_efficiency(np.zeros(36)) == pytest.approx(link.cap)
    assert draw_links(1, seed=0, rho_b=0, rho_u=0).cap == np.inf


def test_the_gradient_matches_finite_differences(gaussian):
    H, h_d, x, g = gaussian(0, 3, 5), gaussian(1, 3), gaussian(2, 5), np.empty(5, complex)
    gradient(H, h_d + H @ x, 0.1, 2.0, g)
    for step in 1e-6 * np.concatenate([np.eye(5), 1j * np.eye(5)]):
        change = quality(h_d + H @ (x + step), 0.1, 2.0) - quality(h_d + H @ (x - step), 0.1, 2.0)
        assert change / 2 == pytest.approx(2 * (g.conj() @ step).real, rel=1e-6)


@given(st.floats(-1e4, 1e4))
def test_phase_arithmetic(theta):
    assert -np.pi <= wrap(theta) < np.pi
    assert phasor(wrap(theta)) == pytest.approx(np.exp(1j * theta), abs=1e-11)


def test_batches_broadcast_and_index(gaussian):
    link = Link(gaussian(0, 2, 3, 4), gaussian(1, 2, 3, 4, 5), snr_db=np.arange(6.0).reshape(2, 3))
    se = link.spectral_efficiency(np.ones(5))
    assert se.shape == (2, 3)
    assert se[1, 2] == pytest.approx(Link(link.h_d[1, 2], link.H[1, 2], snr_db=5).spectral_efficiency(np.ones(5)))
    assert link[1].spectral_efficiency(np.ones(5)) == pytest.approx(se[1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h_d": np.ones(3)}, r"got \(3,\) and \(2, 4\)"),
        ({"H": np.full((2, 4), np.nan)}, "H must be finite"),
        ({"h_d": ["a", "b"]}, "h_d must hold numbers"),
        ({"H": np.full((2, 4), 1e40)}, "H must be at most"),
        ({"H": np.ones((2, 0))}, "elements N must be"),
        ({"snr_db": np.inf}, "snr_db must be finite"),
        ({"rho_b": -0.1}, "rho_b must be a finite number from 0 to 1, got -0.1"),
        ({"element": "ideal"}, "element must be a risgym.Element"),
    ],
)
def test_bad_links_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        Link(**{"h_d": np.ones(2), "H": np.ones((2, 4)), "element": PracticalElement()} | change)


@pytest.mark.parametrize("theta", [np.zeros(35), np.zeros((3, 36)), np.full(36, np.nan), np.ones(36) * 1j])
def test_bad_phases_are_named(theta):
    with pytest.raises(ValueError, match="theta must"):
        draw_links(2, seed=0).spectral_efficiency(theta)


def test_imports_go_one_way_and_stay_light():
    program = """
import sys, gymnasium
gymnasium.make("risgym:risgym/Link-v0").reset(seed=0)
assert not {"solvers", "agents"} & set(sys.modules)
import solvers
assert not {"torch", "matplotlib", "agents"} & set(sys.modules)
import agents
agents.evaluate
assert not {"torch", "risgym_scripts"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
