"""The bound's parts, called as plain Python and checked against direct computations."""

import numpy as np
import pytest
from scipy.optimize import minimize

from risgym import PracticalElement
from solvers.bound import mesh
from solvers.bound.certificate import Certificate, Channel, Work, tighten
from solvers.bound.discs import best_disc, ceiling
from solvers.bound.outline import outline_of


def test_the_ceiling_holds_over_the_whole_element_whatever_the_guess(gaussian, element):
    outline = outline_of(element)
    y = element.coefficient(np.random.default_rng(0).uniform(-4, 4, 100_000)) - outline.origin
    for d, pull in zip(np.geomspace(1e-4, 100, 20), gaussian(0, 20), strict=True):
        highest = (d * np.abs(y) ** 2 + 2 * (pull.conjugate() * y).real).max()
        right = outline.corners[np.abs(d * outline.corners + pull).argmax()]
        assert highest <= ceiling(outline, d, pull, right) <= highest + 2e-4 * (d + abs(pull))
        assert highest <= ceiling(outline, d, pull, outline.corners[0])


def test_no_disc_near_the_best_one_is_better(gaussian, element):
    outline = outline_of(element)
    y = outline.corners
    for field, curvature, temperature in zip(gaussian(0, 6), [0, 1] * 3, np.geomspace(1e-3, 3, 6), strict=True):

        def worth(y, stiffness, mean, field=field, curvature=curvature):
            return curvature * np.abs(y) ** 2 + 2 * (field.conjugate() * y).real + stiffness * np.abs(y - mean) ** 2

        def cost(point, temperature=temperature, worth=worth):
            return worth(y, np.exp(point[0]), complex(*point[1:])).max() - temperature * point[0]

        stiffness, mean, rim = best_disc(outline, field, curvature, temperature)
        found = [np.log(stiffness), mean.real, mean.imag]
        assert cost(found) <= minimize(cost, found, method="Nelder-Mead").fun + 1e-7
        assert worth(rim, stiffness, mean) == pytest.approx(worth(y, stiffness, mean).max(), abs=1e-7)


def test_the_search_tree_is_shallow_and_holds_every_triangle():
    beyond = outline_of(PracticalElement()).beyond
    levels = [np.zeros(1, int)]
    while len(levels[-1]):
        children = beyond[levels[-1]]
        levels.append(children[children >= 0])
    assert sorted(np.concatenate(levels)) == list(range(len(beyond)))
    assert len(levels) <= np.log2(len(beyond)) + 3


@pytest.mark.parametrize("sweeps", [0, 1, 5])
@pytest.mark.parametrize("seed", range(6))
def test_any_certificate_bounds_the_penalised_problem(gaussian, seed, sweeps):
    element, (m, n), rng = PracticalElement().quantize(2), (3, 5), np.random.default_rng(seed)
    h_d, H, axis, z0 = gaussian(seed, m), gaussian(seed + 10, m, n), gaussian(seed + 20, m), 3 * gaussian(seed + 30)
    v = H @ (element.coefficient(element.states) - outline_of(element).origin)[np.indices([4] * n).reshape(n, -1)]
    a = np.abs(h_d[:, None] + v) ** 2
    optimum = ((a / (0.05 * a + 1)).sum(axis=0) - np.abs(axis.conj() @ v - z0) ** 2).max()
    certificate = Certificate(10 * rng.random(m), rng.random(n), gaussian(seed + 40, n))
    work = Work(*(np.zeros(size, complex) for size in ((m, m), m, m, n, n)))
    value = tighten(Channel(h_d, H.T, 0.05), outline_of(element), certificate, axis, z0, 0.3, sweeps, work)
    assert optimum <= value < np.inf


def test_a_triangles_peak_is_that_of_the_plane_less_the_paraboloid():
    s, t = np.indices((201, 201)).reshape(2, -1) / 200
    s, t = s[s + t <= 1], t[s + t <= 1]
    nodes = np.array([2 + 1j, 2.5 + 1.5j, 1.5 + 1.5j])
    for values in np.random.default_rng(0).normal(0, 0.5, (100, 3)):
        weights = np.stack([1 - s - t, s, t], axis=1)
        sampled = (weights @ (values + np.abs(nodes) ** 2) - np.abs(weights @ nodes) ** 2).max()
        assert mesh.peak(*values, 0.5) == pytest.approx(sampled, abs=1e-4)


def test_halving_keeps_the_square_covered_by_right_triangles():
    cover, rng = mesh.Mesh.with_room(200), np.random.default_rng(0)
    mesh.cover_square(cover, 1.0)
    while cover.counts[0] < 200:
        mesh.halve(cover, rng.integers(cover.counts[1]))
    right, first, second = cover.places[cover.triangles[: cover.counts[1]]].T
    assert set((first - right) / (second - right)) <= {1j, -1j}
    points = rng.uniform(-1, 1, (1000, 2)).view(complex)
    s, t = (((points - right) / (end - right)).real for end in (first, second))
    assert (((s > 0) & (t > 0) & (s + t < 1)).sum(axis=1) == 1).all()
    assert len(set(cover.places[1:])) == 199
