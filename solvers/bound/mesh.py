"""Triangles that cover the plane of z0, each with a value that G(z0) = max_x Q(x) - |z(x) - z0|^2 stays below.

G(z0) + |z0|^2 is convex, so bounds on G at a triangle's three nodes bound it over the whole triangle. The triangles
are right-angled with equal legs, and are halved through the middle of the long side, which keeps them so.
"""

from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.jit import inner
from risgym.links.kernels import abs2

FIRST_NODES = 5
_SQUARE = (0, 1 - 1j, -1 - 1j, 1 + 1j, -1 + 1j)


class Mesh(NamedTuple):
    """The cover of a square, in units of half its side. Node 0 is in no triangle: it is the problem with no penalty."""

    places: Array  # (nodes,) complex
    values: Array  # (nodes,) a bound on G there
    triangles: Array  # (triangles, 3) nodes, the right angle first
    heights: Array  # (triangles,) a bound on G over each
    counts: Array  # (2,) nodes and triangles in use

    @classmethod
    def with_room(cls, nodes: int) -> "Mesh":
        """An empty mesh for up to `nodes` nodes. A node halves at most two triangles."""
        places = np.zeros(nodes, complex)
        places[:FIRST_NODES] = _SQUARE
        return cls(
            places, np.empty(nodes), np.empty((2 * nodes, 3), np.int64), np.empty(2 * nodes), np.zeros(2, np.int64)
        )


@inner
def cover_square(mesh: Mesh, height: float) -> None:
    """Begin with the square's two halves, over which G is known to be at most `height`."""
    for t in range(2):
        mesh.triangles[t, 0], mesh.triangles[t, 1], mesh.triangles[t, 2], mesh.heights[t] = 1 + 3 * t, 2, 3, height
    mesh.counts[0], mesh.counts[1] = FIRST_NODES, 2


@inner
def highest(mesh: Mesh) -> int:
    """The triangle with the largest bound."""
    top = 0
    for t in range(mesh.counts[1]):
        if mesh.heights[t] > mesh.heights[top]:
            top = t
    return top


@inner
def peak(right: float, first: float, second: float, leg2: float) -> float:
    """The most that G can be on a triangle with legs of squared length `leg2`, given its values at the nodes.

    At shares s and t along the legs, G is at most the plane through those values plus leg2 [s (1 - s) + t (1 - t)].
    """
    s, t = _share(first - right, leg2), _share(second - right, leg2)
    if s + t > 1:  # the peak is on the long side
        s = _share(first - second, 2 * leg2)
        t = 1 - s
    return right * (1 - s - t) + first * s + second * t + leg2 * (s * (1 - s) + t * (1 - t))


@inner
def _share(rise: float, length2: float) -> float:
    """The s from 0 to 1 that maximises rise s + length2 s (1 - s)."""
    return min(max(0.5 + rise / (2 * length2), 0.0), 1.0)


@inner
def squared_leg(mesh: Mesh, t: int) -> float:
    """The squared length of a leg of triangle t."""
    return abs2(mesh.places[mesh.triangles[t, 1]] - mesh.places[mesh.triangles[t, 0]])


@inner
def halve(mesh: Mesh, t: int) -> bool:
    """Cut triangle t in two, each with its height. True if that adds a node, which a neighbour may already have."""
    right, first, second = mesh.triangles[t, 0], mesh.triangles[t, 1], mesh.triangles[t, 2]
    nodes, other = mesh.counts[0], mesh.counts[1]
    mesh.places[nodes] = 0.5 * (mesh.places[first] + mesh.places[second])  # exact: places are short binary fractions
    middle = 1
    while mesh.places[middle] != mesh.places[nodes]:
        middle += 1
    mesh.triangles[t, 0], mesh.triangles[t, 1], mesh.triangles[t, 2] = middle, right, first
    mesh.triangles[other, 0], mesh.triangles[other, 1], mesh.triangles[other, 2] = middle, right, second
    mesh.heights[other] = mesh.heights[t]
    mesh.counts[0], mesh.counts[1] = max(nodes, middle + 1), other + 1
    return middle == nodes
