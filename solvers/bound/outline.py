"""An element's reachable set as a convex polygon, cut into triangles whose circumcircles each hold all of it.

Those circles, and the ones between two neighbours, are the tightest discs round the set. `discs.py` chooses among
them. The triangles only guide the search, and do not bear on the bound's validity.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from risgym import Element
from risgym.checks import Array

_SAMPLES = 1024
_SECTORS = 2**18
_FAINTEST = 1e-30
_BITS = 25  # corners are rounded to this many, which makes the cross products of their differences exact


class Outline(NamedTuple):
    """Every reachable coefficient, less `origin`, lies within `slack` of the polygon.

    The triangles form a search tree that starts at row 0. Side i of a triangle runs from its vertex i to the next,
    anticlockwise.
    """

    origin: complex  # the set's middle, so that the polygon's numbers are no larger than the set is wide
    corners: Array  # (K,) complex, anticlockwise
    slack: float
    radius: float  # no reachable coefficient is further from the origin
    vertices: Array  # (K - 2, 3) complex
    centres: Array  # (K - 2,) complex, of the circumcircles
    beyond: Array  # (K - 2, 3) the triangle to try next when the answer lies past a side; -1 if there is none left


@lru_cache(maxsize=32)
def outline_of(element: Element) -> Outline:
    """The outline of `element`."""
    phases = element.grid(_SAMPLES)
    points = element.coefficient(phases)
    quantum = 2.0 ** (math.frexp(max(abs(points).max(), _FAINTEST))[1] - _BITS)
    corners: Array = quantum * _hull((points / quantum).round())
    origin = complex(corners.real.min() + corners.real.max(), corners.imag.min() + corners.imag.max()) / 2
    corners -= origin
    slack = quantum + (_straying(element, phases) if element.states is None else 0.0)
    triangles = _triangulate(corners)
    order, beyond = _search_tree(triangles)
    vertices = corners[triangles[order]]
    b, c = (vertices[:, 1:] - vertices[:, :1]).T
    centres = vertices[:, 0] + (abs(b) ** 2 * c - abs(c) ** 2 * b) / (2j * (b.conj() * c).imag)
    return Outline(origin, corners, slack, float(abs(corners).max()) + slack, vertices, centres, beyond)


def _straying(element: Element, phases: Array) -> float:
    """A limit on how far the curve strays from the straight lines between its points at `phases`.

    The amplitude is monotone across each fine sector, so that piece of the curve lies in a trapezoid whose outer
    corners have radius high / cos(width / 2). The distance to a line segment is convex, and peaks at a corner.
    """
    fine = np.union1d(phases, element.grid(_SECTORS))
    if element.arc is None:
        phases, fine = np.append(phases, np.pi), np.append(fine, np.pi)
    amplitude, unit, points = element.amplitude(fine), np.exp(1j * fine), element.coefficient(phases)
    piece = np.searchsorted(phases, fine[:-1], side="right").clip(1, len(phases) - 1) - 1
    start, step = points[piece], np.diff(points)[piece]
    inverse = step.conj() / np.maximum(abs(step) ** 2, 1e-200)
    low = np.minimum(amplitude[:-1], amplitude[1:])
    high = np.maximum(amplitude[:-1], amplitude[1:]) / np.cos(np.diff(fine) / 2)
    offsets = (radius * direction - start for radius in (low, high) for direction in (unit[:-1], unit[1:]))
    return float(max(abs(offset - step * (offset * inverse).real.clip(0, 1)).max() for offset in offsets))


def _hull(points: Array) -> Array:
    """At least two corners round whole-numbered points, by Andrew's monotone chain. Qhull refuses a straight line."""
    ordered = np.unique(points).tolist()
    corners: list[complex] = []
    for sweep in (ordered, ordered[::-1]):
        chain: list[complex] = []
        for point in sweep:
            while len(chain) > 1 and ((chain[-1] - chain[-2]).conjugate() * (point - chain[-2])).imag <= 0:
                chain.pop()
            chain.append(point)
        corners += chain[:-1]
    return np.array(corners or [ordered[0], ordered[0] + 1])


def _triangulate(corners: Array) -> Array:
    """(K - 2, 3) rising indices of the farthest-point Delaunay triangles.

    Of the corners past a chord, the one that sees it at the smallest angle gives the circle that holds the others.
    """
    triangles, chords = [], [(0, len(corners) - 1)]
    while chords:
        first, last = chords.pop()
        if last - first > 1:
            between = corners[first + 1 : last]
            angles = abs(np.angle((corners[first] - between) * (corners[last] - between).conj()))
            apex = first + 1 + int(angles.argmin())
            triangles.append((first, apex, last))
            chords += [(first, apex), (apex, last)]
    return np.array(triangles, np.int64).reshape(-1, 3)


def _search_tree(triangles: Array) -> tuple[Array, Array]:
    """An order for the triangles, and `Outline.beyond` in that order. Each step halves the triangles that remain."""
    order: list[int] = []
    beyond = np.full(triangles.shape, -1, np.int64)

    def add(group: Array) -> int:
        if not len(group):
            return -1
        first, apex, last = triangles[group].T
        # `_triangulate` lists a triangle just before all that lie past its two inner sides.
        below = np.searchsorted(group, group + (last - first - 1)) - np.arange(len(group))
        middle = np.where(2 * below >= len(group), below, len(group) + 1).argmin()
        row, inside = len(order), (first >= first[middle]) & (last <= last[middle])
        order.append(group[middle])
        for side, part in enumerate((inside & (last <= apex[middle]), inside & (first >= apex[middle]), ~inside)):
            beyond[row, side] = add(group[part])
        return row

    add(np.arange(len(triangles)))
    return np.array(order, np.int64), beyond
