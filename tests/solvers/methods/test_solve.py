import itertools

import numpy as np
import pytest
from scipy.optimize import check_grad

from risgym import Link, PracticalElement, draw_links
from risgym_scripts.benchmarks.peers import lbfgs, loss_and_gradient
from solvers import METHODS, solve

ASCENDING = ("fp", "ao", "pga", "best")


def test_the_reference_optimiser_has_the_links_value_and_an_exact_gradient():
    link, theta = draw_links(1, seed=0, rho_b=0.02, snr_db=0)[0], np.linspace(-3, 3, 36)
    function = loss_and_gradient(link)
    assert function(theta)[0] == pytest.approx(-link.spectral_efficiency(theta))
    assert check_grad(lambda t: function(t)[0], lambda t: function(t)[1], theta) < 1e-5


@pytest.mark.parametrize("snr_db", [-20, -10, 0, 10, 25])
@pytest.mark.slow
def test_solvers_match_multi_start_lbfgs(snr_db):
    links = draw_links(30, seed=0, snr_db=snr_db)
    starts = [None, *np.random.default_rng(0).uniform(-np.pi, np.pi, (3, 36))]
    reference = np.mean(
        [links[i].spectral_efficiency([lbfgs(links[i], s, gtol=1e-9) for s in starts]).max() for i in range(30)]
    )
    for method, margin in {"fp": 0.005, "pga": 0.005, "ao": 0.002, "best": 1e-5}.items():
        assert solve(links, method).se.mean() > reference - margin, method


@pytest.mark.parametrize("method", [*ASCENDING, "mm", "ideal"])
def test_one_antenna_and_an_ideal_element_reach_the_known_optimum(method):
    link = draw_links(50, seed=0, n_antennas=1, n_elements=13, element="ideal")
    aligned = np.angle(link.h_d / link.H[:, 0])
    assert solve(link, method).se == pytest.approx(link.spectral_efficiency(aligned), abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_answers_are_feasible_and_scored_on_the_real_element(method, element):
    link = draw_links(6, seed=0, n_antennas=3, n_elements=7, element=element)
    solution = solve(link, method, history=True)
    assert np.exp(1j * element.nearest(solution.theta)) == pytest.approx(np.exp(1j * solution.theta))
    assert solution.se == pytest.approx(link.spectral_efficiency(solution.theta))
    assert solution.history[:, -1] == pytest.approx(solution.se)
    if method in ASCENDING:
        assert (np.diff(solution.history) > -1e-12).all()
        assert solution.se.mean() > solve(link, "peak").se.mean() + 0.2


@pytest.mark.parametrize("method", METHODS)
def test_scale_threads_and_repeating_change_nothing(method):
    link = draw_links(12, seed=0)
    one = solve(link, method, threads=1)
    scaled = solve(Link(link.h_d * 1e-7, link.H * 1e-7, snr_db=130), method)
    assert np.array_equal(one.theta, solve(link, method, threads=3).theta)
    assert scaled.theta == pytest.approx(one.theta)
    assert np.array_equal(scaled.iterations, one.iterations)


@pytest.mark.parametrize("method", ASCENDING)
def test_a_warm_start_is_never_made_worse(method, element):
    link = draw_links(6, seed=1, n_elements=9, element=element, rician_factor=0)
    best = solve(link, "best")
    assert (solve(link, method, start=best.theta).se >= best.se - 1e-12).all()


@pytest.mark.parametrize("method", [*ASCENDING, "mm", "ideal"])
@pytest.mark.parametrize("dead", ["element", "antenna", "direct", "surface", "all"])
@pytest.mark.parametrize("element", [PracticalElement(0, 1, 0.5), PracticalElement(0.2, 1, 0)])
def test_dead_parts_do_no_harm(gaussian, method, dead, element):
    h_d, H = gaussian(0, 3) * (dead not in ("direct", "all")), gaussian(1, 3, 5) * (dead not in ("surface", "all"))
    H[:, -1] *= dead != "element"
    H[0], h_d[0] = (0, 0) if dead == "antenna" else (H[0], h_d[0])
    link = Link(h_d, H, rho_b=0, rho_u=0, element=element)
    se = solve(link, method).se
    antennas, elements = slice(dead == "antenna", None), slice(5 - (dead == "element"))
    without = Link(h_d[antennas], H[antennas, elements], rho_b=0, rho_u=0, element=element)
    assert se == pytest.approx(solve(without, method).se, abs=5e-3)
    if method == "best":  # the others may stop at a local optimum
        assert se >= link.spectral_efficiency(np.random.default_rng(0).uniform(-4, 4, (200, 5))).max() - 1e-9


@pytest.mark.parametrize("method", ASCENDING)
def test_one_element_matches_a_fine_scan(method):
    link = draw_links(40, seed=0, n_elements=1)
    scan = link.spectral_efficiency(np.linspace(-np.pi, np.pi, 2000)[:, None, None]).max(axis=0)
    assert np.mean(scan - solve(link, method).se) < (1e-5 if method == "best" else 0.01)


@pytest.mark.parametrize(("n", "count"), [(4, 200), (6, 200), (8, 100)])
def test_best_matches_exhaustive_search(n, count):
    links = draw_links(count, seed=0, n_elements=n, bits=2)
    x = np.array(list(itertools.product(links.element.coefficient(links.element.states), repeat=n)))
    quality = [
        (1 / (links.rho + 10 / abs(h_d + x @ H.T) ** 2)).sum(axis=1).max()
        for h_d, H in zip(links.h_d, links.H, strict=True)
    ]
    optimum = np.log2(1 + 1 / (1 / np.array(quality) + links.rho_u))
    assert np.mean(np.isclose(solve(links, "best").se, optimum, rtol=1e-10)) >= 0.99


def test_mm_is_monotone_and_competitive_on_the_hardware_it_assumes():
    link = draw_links(30, seed=0, element="ideal", snr_db=0, rho_b=0.03)
    solution = solve(link, "mm", history=True)
    assert (np.diff(solution.history) > -1e-5).all()
    assert solution.se.mean() > solve(link, "best").se.mean() - 0.005


@pytest.mark.parametrize(("n", "published"), [(10, 0.64), (20, 1.23), (30, 1.78), (40, 2.27), (50, 2.73)])
def test_abeywickramas_figure_6(n, published):
    hardware = {"rho_b": 0, "rho_u": 0, "tx_power_dbm": 36, "noise_power_dbm": -94}
    link = draw_links(1000, seed=0, n_antennas=2, n_elements=n, rician_factor=0, geometry={}, **hardware)
    assert solve(link, "ao").se.mean() == pytest.approx(published, abs=0.08)
    without = Link(link.h_d, 0 * link.H, snr_db=130, rho_b=0, rho_u=0)
    assert solve(without, "peak").se.mean() == pytest.approx(0.15, abs=0.08)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "pgd"}, "did you mean 'pga'"),
        ({"start": np.zeros(3)}, "start must have shape"),
        ({"method": "peak", "start": np.zeros(36)}, "takes no start"),
        ({"seed": -1}, "seed"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(draw_links(2, seed=0), **arguments)


@pytest.mark.parametrize(("size", "snr_db"), [((10, 36), 40), ((19, 256), 15)])
def test_ao_stops_once_the_cap_certifies_it(size, snr_db):
    link = draw_links(20, seed=0, n_antennas=size[0], n_elements=size[1], snr_db=snr_db)
    quick = solve(link, "ao")
    assert quick.iterations.min() == 1
    assert (solve(link, "best").se - quick.se).max() < 1e-6 * link.n_elements


def test_fp_is_as_near_the_optimum_at_high_snr_as_below_it():
    gaps = {}
    for snr_db in (15, 25):
        link = draw_links(30, seed=0, snr_db=snr_db)
        gaps[snr_db] = (solve(link, "best").se - solve(link, "fp").se).mean()
    assert gaps[25] < gaps[15] < 1e-4


def test_fp_and_best_stop_early_on_a_large_surface_and_lose_nothing():
    for snr_db, margin in ((-33, 1e-3), (15, 4e-4)):
        link = draw_links(3, seed=0, n_antennas=8, n_elements=400, snr_db=snr_db)
        reference = link.spectral_efficiency([lbfgs(link[i], ftol=1e-14, gtol=1e-9) for i in range(3)])
        fp = solve(link, "fp")
        assert fp.iterations.max() < 30
        assert (fp.se > reference - margin).all()
        assert (solve(link, "best").se > reference - 1e-5).all()


@pytest.mark.parametrize("method", ["joint", "wmmse"])
def test_the_methods_for_several_users_also_solve_one(method, element):
    link = draw_links(10, seed=0, element=element)
    assert solve(link, method).se.mean() > solve(link, "best").se.mean() - 0.1  # one start each
