"""The plain search against optima that are known without it."""

import itertools

import numpy as np
import pytest

import risgym
from solvers.methods.plain import plain_search

SHORT = {"starts": 8, "steps": 60}


def rayleigh(S=1, K=1, M=1, N=4, batch=2, **options):
    rng = np.random.default_rng(0)
    hops = (rng.normal(size=(batch, S, *shape, 2)) @ [1, 1j] / 2 for shape in ((K, 1, M), (M, N), (K, 1, N)))
    return risgym.System(*hops, **{"snr_db": 0, "rho_b": 0, "rho_u": 0, "element": "ideal"} | options)


def aligned_gains(system):
    """(batch, users) of one antenna, with every path in phase."""
    reflected = np.abs(system.G[:, 0] * system.h_r[:, 0, :, 0]).sum(-1)
    return (np.abs(system.h_d[:, 0, :, 0, 0]) + reflected) ** 2


def test_it_crosses_a_plateau_and_serves_the_strongest_user_alone():
    best_rates = np.log2(1 + 100 * aligned_gains(rayleigh(K=2, batch=1)).max())
    system = rayleigh(K=2, batch=1, snr_db=20, utility=lambda o: (o.rates - (best_rates - 1)).clip(min=0).sum(-1))
    assert plain_search(system, **SHORT).value == pytest.approx([1], abs=1e-3)


def test_states_and_switches_end_feasible_and_as_good_as_an_exhaustive_search():
    element = risgym.PracticalElement().quantize(2)
    system = rayleigh(N=3, element=element, ris=risgym.StarSurface(switching=True, behind=[0]))
    found = plain_search(system, **SHORT)
    settings = np.array(list(itertools.product(*[element.states] * 3, *[(-1, 1)] * 3)))[:, None]
    assert found.value == pytest.approx(system.value(settings[..., :3], "rzf", controls=settings[..., 3:]).max(axis=0))
    assert np.isin(found.theta, element.states).all()
    assert np.isin(found.controls, (-1, 1)).all()
    assert found.value == pytest.approx(system.value(found.theta, found.precoder, controls=found.controls))


def test_at_given_phases_it_finds_water_filling():
    system, theta = rayleigh(S=4, M=2, snr_db=-3), np.array([0.3, -1, 2, 0.1])
    h = system.h_d[:, :, 0, 0] + np.einsum("bsmn,bsn,n->bsm", system.G, system.h_r[:, :, 0, 0], np.exp(1j * theta))
    floors = np.sort(10**0.3 / np.square(np.abs(h)).sum(-1))
    level = ((4 + floors.cumsum(1)) / np.arange(1, 5)).min(axis=1, keepdims=True)
    found = plain_search(system, theta=theta, **SHORT)
    assert found.value == pytest.approx(np.log2(level / floors).clip(0).mean(1), rel=1e-5)
    assert found.theta == pytest.approx(np.tile(theta, (2, 1)))


def test_it_chooses_the_power_where_the_utility_does():
    system = rayleigh(utility="energy-efficiency", snr_db=None, tx_power_dbm=50, noise_power_dbm=10)
    watts = np.geomspace(1e-3, 100, 20_000)
    efficiency = np.log2(1 + watts / 0.01 * aligned_gains(system)) / (watts / 0.8 + 2 + 0.01 + 4 * 0.01)
    assert plain_search(system, **SHORT).value == pytest.approx(efficiency.max(axis=1), rel=1e-4)
