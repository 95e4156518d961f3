"""`best` on the systems where a local search fails most easily."""

import numpy as np
import pytest
import scipy.linalg
import torch

import risgym
import solvers
from risgym_scripts.benchmarks.random_systems import random_system
from risgym_scripts.benchmarks.reference import shortfall, values_on

SMALL = {"n_users": 2, "n_antennas": 2, "n_elements": 8, "snr_db": 0}


def scaled(link, factor, axis, **options):
    """With user 0, or subcarrier 0, scaled."""
    h_d, h_r = np.array(link.h_d), np.array(link.h_r)
    for hop in (h_d, h_r):
        np.moveaxis(hop, axis, 0)[0] *= factor
    return risgym.System(h_d, link.G, h_r, **options)


@pytest.mark.parametrize(
    ("axis", "options"),
    [(2, {}), (2, {"utility": "energy-efficiency", "noise_power_dbm": 30}), (1, {}), (2, {"precoding": "rzf"})],
    ids=str,
)
def test_a_channel_of_zero_is_worth_what_a_tiny_one_is(axis, options):
    link = risgym.draw_links(2, seed=0, n_users=3, n_antennas=3, n_elements=4, subcarriers=2, element="circuit")
    tiny, zero = (scaled(link, factor, axis, **options) for factor in (1e-9, 0))
    found = solvers.solve(zero, "ascent")
    assert found.value == pytest.approx(solvers.solve(tiny, "ascent").value, rel=1e-3)
    assert found.converged.all()
    assert np.isfinite(zero.gradient(found.theta)).all()


def test_a_plateau_is_crossed():
    excess = risgym.draw_links(2, seed=0, utility=lambda o: (o.rates - 5.0).clip(min=0).sum(-1), **SMALL)
    alone = solvers.solve(risgym.draw_links(2, seed=0, utility=lambda o: o.rates[:, 0], **SMALL), "ascent")
    assert solvers.solve(excess[1], "peak").value == 0
    assert alone.value[1] > 5.2
    assert solvers.solve(excess[1], "best").value > alone.value[1] - 5 - 1e-3


def test_a_search_that_saw_no_gradient_has_not_converged():
    link = risgym.draw_links(1, seed=0, utility=lambda o: (o.rates - 30).clip(min=0).sum(-1), **SMALL)
    assert not solvers.solve(link, "ascent").converged.any()


@pytest.mark.slow
def test_a_steep_sigmoid_is_climbed():
    link = risgym.draw_links(4, seed=0, utility=lambda o: torch.sigmoid(5 * (o.rates - 3)).sum(-1), **SMALL)
    balanced = solvers.solve(risgym.draw_links(4, seed=0, utility="min-rate", **SMALL), "best")
    assert (solvers.solve(link, "best").value > link.value(balanced.theta, balanced.precoder) - 1e-4).all()


def test_an_added_constant_changes_nothing():
    plain, shifted = (
        solvers.solve(
            risgym.draw_links(2, seed=0, utility=lambda o, c=c: o.rates.log1p().sum(-1) + c, **SMALL), "ascent"
        )
        for c in (0, 1e6)
    )
    assert shifted.value - 1e6 == pytest.approx(plain.value, abs=1e-4)


def test_an_eavesdropper_with_two_antennas_leaves_the_secrecy_capacity():
    rng = np.random.default_rng(0)
    h_d, G, h_r = (rng.normal(size=(4, 1, *shape, 2)) @ [1, 1j] / 2 for shape in ((2, 2, 2), (2, 8), (2, 2, 8)))
    one = np.array([[1, 0], [1, 1]])[..., None]  # the user's second antenna is off
    link = risgym.System(h_d * one, G, h_r * one, utility="secrecy", snr_db=10, rho_b=0, rho_u=0, element="ideal")

    def capacity(theta):  # of Khisti and Wornell
        h = link.channel(theta)[..., 0, :, :, :]
        pairs = (np.eye(2) + 10 * h.mT @ h.conj()).reshape(-1, 2, 2, 2)
        return np.log2([scipy.linalg.eigvalsh(*pair)[-1] for pair in pairs]).reshape(h.shape[:-3])

    found = solvers.solve(link, "best")
    assert found.value == pytest.approx(capacity(found.theta), abs=1e-3)
    assert (found.value > capacity(rng.uniform(-np.pi, np.pi, (300, 1, 8))).max(0)).all()


@pytest.mark.slow
@pytest.mark.parametrize("index", [9, 32, 64, 97])
def test_random_systems_against_the_plain_search(index):
    values = values_on(random_system(0, index))
    assert shortfall(values.best, values.plain) < 0.02
    assert shortfall(values.env_precoder, values.best_precoder) < 0.02
