import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from risgym import DiscreteElement, Link, MeasuredElement, PracticalElement, draw_links
from risgym.links.multi import MultiUserLink
from solvers import solve, upper_bound

EFFORTS = (0, 1e-9, 0.02, 0.05, 0.1, 0.2, 1, 3)


def exhaustive(link, settings=20_000):
    """The best SE of one channel over all states, or over as fine a grid as `settings` allows."""
    element, n = link.element, link.n_elements
    phases = np.unique(element.nearest(np.linspace(-np.pi, np.pi, round(settings ** (1 / n)))))
    if element.states is not None and len(element.states) ** n <= settings:
        phases = element.states
    x = element.coefficient(phases)[np.indices([len(phases)] * n).reshape(n, -1)]
    a = np.abs(link.h_d[:, None] + link.H @ x) ** 2
    q = (a / (link.rho * a + link.sigma2)).sum(axis=0).max()
    return np.log1p(q / (1 + link.rho_u * q)) / np.log(2)


def awkward_channel(gaussian, seed, m, n, rank, flaw):
    H = gaussian(seed, m, rank) @ gaussian(seed + 1, rank, n)
    if flaw == "zero columns":
        H[:, ::2] = 0
    elif flaw == "zero row":
        H[0] = 0
    elif flaw == "equal columns":
        H[:] = H[:, :1]
    elif flaw == "whole numbers":  # many settings tie
        H = H.real.round()
    elif flaw == "uneven":
        H *= 10.0 ** -np.arange(0, 3 * n, 3)
    return H


CHANNELS = {
    "seed": st.integers(0, 10**6),
    "m": st.integers(1, 5),
    "rank": st.integers(1, 5),
    "flaw": st.sampled_from([None, None, "zero columns", "zero row", "equal columns", "whole numbers", "uneven"]),
    "snr_db": st.floats(-60, 60),
    "rho": st.sampled_from([0, 0.0025, 0.3]),
    "direct": st.sampled_from([0, 0.1, 1, 30]),
}


@settings(max_examples=25)
@given(n=st.integers(1, 4), scale=st.integers(-9, 6), **CHANNELS)
def test_no_setting_is_above_it_at_any_effort(gaussian, element, n, scale, seed, m, rank, flaw, snr_db, rho, direct):
    h_d, H = direct * gaussian(seed + 2, m), awkward_channel(gaussian, seed, m, n, rank, flaw)
    link = Link(10.0**scale * h_d, 10.0**scale * H, snr_db=snr_db - 20 * scale, rho_b=rho, rho_u=rho, element=element)
    poor = solve(link, "random", seed=seed).theta
    bounds = [upper_bound(link, poor, effort=effort) for effort in EFFORTS]
    assert bounds == sorted(bounds, reverse=True)
    assert max(exhaustive(link), solve(link, "best").se) <= bounds[-1] <= bounds[0] <= link.cap


@settings(max_examples=150)
@given(states=st.integers(2, 5), lossless=st.booleans(), **CHANNELS)
def test_no_setting_of_few_states_is_above_it(gaussian, states, lossless, seed, m, rank, flaw, snr_db, rho, direct):
    n, rng = {2: 14, 3: 9, 4: 7, 5: 6}[states], np.random.default_rng(seed)
    even = np.linspace(0, 2 * np.pi, states, endpoint=False)
    element = (
        DiscreteElement(even, np.ones(states)) if lossless else DiscreteElement(*rng.random((2, states)) * [[6], [1]])
    )
    h_d, H = direct * gaussian(seed + 2, m), awkward_channel(gaussian, seed, m, n, rank, flaw)
    link = Link(h_d, H, snr_db=snr_db, rho_b=rho, rho_u=rho, element=element)
    optimum = exhaustive(link)
    assert all(upper_bound(link, effort=effort) >= optimum for effort in EFFORTS)


@pytest.mark.parametrize(("bits", "n"), [(1, 14), (2, 7)])
def test_it_meets_the_exhaustive_optimum_when_one_direction_is_strongest(bits, n):
    link = draw_links(30, seed=0, n_elements=n, bits=bits, rician_factor=10)
    gaps = upper_bound(link) - [exhaustive(link[i]) for i in range(30)]
    assert 0 <= gaps.min() <= np.quantile(gaps, 0.9) <= 1e-4


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({}, 0.0002),
        ({"bits": 1}, 0.0002),
        ({"bits": 2}, 0.0002),
        ({"bits": 3}, 0.0002),
        ({"element": "circuit"}, 0.0005),
        ({"rician_factor": 0}, 0.015),
        ({"bits": 1, "n_elements": 256, "snr_db": -27}, 0.001),
        ({"bits": 2, "n_elements": 256}, 0.001),
    ],
)
def test_it_is_tight_even_from_random_phases(options, limit):
    link = draw_links(8 if "n_elements" in options else 50, seed=0, **options)
    gaps = upper_bound(link, solve(link, "random").theta) - solve(link, "best").se
    assert gaps.min() >= 0
    assert gaps.mean() <= limit


def test_one_antenna_and_an_ideal_element_give_the_aligned_sum(gaussian):
    link = Link(gaussian(0, 1), gaussian(1, 1, 20), snr_db=0, rho_b=0, rho_u=0, element=PracticalElement(1))
    aligned = np.log2(1 + (np.abs(link.h_d).sum() + np.abs(link.H).sum()) ** 2)
    assert aligned <= upper_bound(link) <= aligned + 1e-4


def test_it_covers_a_spike_between_the_grid_points():
    spike = MeasuredElement([0, 1, 1 + 1e-7, 1 + 2e-7, 3], [0.1, 0.1, 1, 0.1, 0.1])
    link = Link([0.1], [[1, 1]], snr_db=0, element=spike)
    assert upper_bound(link, np.zeros(2)) >= link.spectral_efficiency(np.full(2, 1 + 1e-7))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "element",
    [
        PracticalElement(alpha_min=0, gamma=100),
        DiscreteElement([0, 1], [0, 0]),
        DiscreteElement([0, 1, np.pi], [1, 0, 1]),
        MeasuredElement([1, 1 + 1e-12], [1, 1]),
        DiscreteElement([1, 1.001], [1, 1]),
    ],
    ids=["needle", "absorbing", "in line", "one point", "close states"],
)
def test_degenerate_elements(gaussian, element):
    link = Link(gaussian(0, 2), gaussian(1, 2, 2), snr_db=0, element=element)
    reached = max(exhaustive(link), solve(link, "best").se)
    assert reached <= upper_bound(link) <= reached + 1e-3


@pytest.mark.filterwarnings("error")
def test_the_ends_of_the_allowed_range(gaussian):
    gains = (1e-130, 1e-40, 1, 1e29)
    for direct, reflected, snr_db, rho in itertools.product((0, *gains), gains, (-300, 0, 300), (0, 1)):
        h_d, H = direct * gaussian(0, 2), reflected * gaussian(1, 2, 4)
        link = Link(h_d, H, snr_db=snr_db, rho_b=rho, rho_u=rho, element=PracticalElement().quantize(2))
        optimum = min(exhaustive(link), link.cap)
        assert optimum <= upper_bound(link) <= optimum + 0.5


def test_without_a_surface_it_is_the_se():
    link = Link([1, 2j], np.zeros((2, 3)))
    assert upper_bound(link) == pytest.approx(link.spectral_efficiency(np.zeros(3)))


def test_a_faint_element_is_bounded_like_a_strong_one_on_a_weaker_channel():
    link = draw_links(10, seed=0, bits=1)
    faint = DiscreteElement(link.element.states, 1e-6 * link.element.amplitude(link.element.states))
    assert upper_bound(replace(link, H=1e6 * link.H, element=faint)) == pytest.approx(upper_bound(link), abs=1e-4)


def test_unused_elements_cost_no_tightness():
    link = draw_links(10, seed=0, bits=2)
    padded = replace(link, H=np.pad(link.H, [(0, 0), (0, 0), (0, 100)]))
    assert np.abs(upper_bound(padded) - upper_bound(link)).mean() < 1e-4


def test_a_channel_has_one_bound_whatever_the_batch_and_threads():
    link = draw_links(12, seed=0, bits=2, rician_factor=0)
    bounds = upper_bound(link, threads=1)
    assert np.array_equal(upper_bound(link, threads=3), bounds)
    assert [upper_bound(link[i]) for i in range(12)] == bounds.tolist()
    grid = replace(link, h_d=link.h_d.reshape(3, 4, 10), H=link.H.reshape(3, 4, 10, 36))
    assert np.array_equal(upper_bound(grid), bounds.reshape(3, 4))
    assert upper_bound(link[:0]).shape == (0,)


def test_one_weighted_user_is_accepted_and_two_are_refused(gaussian):
    h_d, H = gaussian(0, 2, 3), gaussian(1, 2, 3, 4)
    assert upper_bound(MultiUserLink(h_d[:1], H[:1], weights=[2.5])) == 2.5 * upper_bound(Link(h_d[0], H[0]))
    with pytest.raises(ValueError, match="upper bound is for one user"):
        upper_bound(MultiUserLink(h_d, H))


@pytest.mark.parametrize(
    "arguments",
    [
        {"effort": -1},
        {"effort": 101},
        {"effort": np.nan},
        {"effort": "high"},
        {"threads": 0},
        {"theta": np.zeros(2)},
        {"theta": np.zeros((5, 3))},
        {"theta": [0, 0, np.inf]},
    ],
)
def test_bad_arguments_are_refused_by_name(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        upper_bound(Link([1], [[1, 2, 3]]), **arguments)
