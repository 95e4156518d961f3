import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from risgym import Link, MeasuredElement, draw_links
from solvers import solve, upper_bound


@settings(max_examples=15)
@given(
    seed=st.integers(0, 10**6),
    m=st.integers(1, 4),
    n=st.integers(1, 3),
    snr_db=st.floats(-40, 40),
    scale=st.integers(-9, 6),
    rho=st.sampled_from([0, 0.0025, 0.3]),
    direct=st.sampled_from([0, 1, 30]),
    good_reference=st.booleans(),
)
def test_no_point_of_an_exhaustive_search_is_above_it(
    gaussian, element, seed, m, n, snr_db, scale, rho, direct, good_reference
):
    h_d, H = 10.0**scale * direct * gaussian(seed, m), 10.0**scale * gaussian(seed + 1, m, n)
    link = Link(h_d, H, snr_db=snr_db - 20 * scale, rho_b=rho, rho_u=rho, element=element)
    reachable = np.unique(element.nearest(np.linspace(-np.pi, np.pi, {1: 50_001, 2: 151, 3: 25}[n])))
    searched = link.spectral_efficiency(np.array(list(itertools.product(reachable, repeat=n)))).max()
    bound = upper_bound(link, solve(link, "best" if good_reference else "random", seed=seed).theta)
    assert max(searched, solve(link, "best").se) <= bound <= link.cap


def test_it_covers_a_spike_between_the_grid_points():
    spike = MeasuredElement([0, 1, 1 + 1e-7, 1 + 2e-7, 3], [0.1, 0.1, 1, 0.1, 0.1])
    link = Link([0], [[1, 1]], snr_db=0, element=spike)
    assert upper_bound(link, np.zeros(2)) >= link.spectral_efficiency(np.full(2, 1 + 1e-7))


@pytest.mark.parametrize(("options", "limit"), [({}, 0.002), ({"rician_factor": 0}, 0.03)])
def test_it_is_tight(options, limit):
    link = draw_links(100, seed=0, **options)
    best = solve(link, "best")
    gaps = upper_bound(link, best.theta) - best.se
    assert gaps.min() >= 0
    assert gaps.mean() <= limit


def test_without_a_surface_it_is_the_se():
    link = Link([1, 2j], np.zeros((2, 3)))
    assert upper_bound(link) == pytest.approx(link.spectral_efficiency(np.zeros(3)))
