"""An element's reachable set as a table. Every solver works on indices into it, and so serves every element.

A curve is sampled at 4,096 phases plus its turning points, which costs under 1e-6 bit/s/Hz.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from risgym import Element
from risgym.angles import nearest_index, wrap
from risgym.checks import Array
from risgym.jit import inner, kernel
from risgym.links.kernels import abs2

CURVE_POINTS = 4096
_CURVE_STRIDE = 128
_DIRECTIONS = 8192


class Table(NamedTuple):
    """Reachable coefficients in order of rising phase."""

    phases: Array
    wrapped: Array  # the phases in [-pi, pi)
    points: Array
    closed: bool  # the last point neighbours the first
    stride: int  # a search scans every stride-th point, then refines; 1 for discrete states
    depth: float  # the largest amplitude minus the smallest
    support: Array  # for each `direction_bin`, the index of the point that lies furthest that way
    peak: int  # the index of the largest point

    def index_of(self, theta: Array) -> Array:
        """Index of the point nearest in phase to each `theta`."""
        return nearest_index(self.phases, theta)


@lru_cache(maxsize=32)
def table_of(element: Element, unit_modulus: bool = False) -> Table:
    """The table of `element`, or of a lossless element with the same phases."""
    phases = np.array(element.grid(CURVE_POINTS))
    points = np.exp(1j * phases) if unit_modulus else element.coefficient(phases)
    stride = _CURVE_STRIDE if element.states is None else 1
    depth, peak = float(np.ptp(np.abs(points))), int(np.hypot(points.real, points.imag).argmax())
    return Table(phases, wrap(phases), points, element.arc is None, stride, depth, _support(points), peak)


@inner
def direction_bin(z: complex) -> int:
    """A number below `_DIRECTIONS` that follows the angle of a nonzero z, found with one division."""
    along = z.real / (abs(z.real) + abs(z.imag))
    return min(int((1 - along if z.imag >= 0 else 3 + along) * (_DIRECTIONS / 4)), _DIRECTIONS - 1)


def _support(points: Array) -> Array:
    position = (np.arange(_DIRECTIONS) + 0.5) / (_DIRECTIONS / 4)  # the middle of each bin
    real = np.abs(position - 2) - 1
    directions = np.stack([real, (1 - np.abs(real)) * np.sign(2 - position)], axis=1)
    planes = np.stack([points.real, points.imag])
    return np.concatenate([(block @ planes).argmax(axis=1) for block in np.split(directions, 512)]).astype(np.int32)


@inner
def moved(k: int, offset: int, size: int, closed: bool) -> int:
    """Index k + offset, going round a closed table and stopping at the ends of an open one."""
    j = k + offset
    if j < 0:
        return j + size if closed else 0
    if j >= size:
        return j - size if closed else size - 1
    return j


@inner
def coarse_count(table: Table) -> int:
    """The number of points in a coarse scan: every stride-th, and the last."""
    return (len(table.points) - 2) // table.stride + 2


@inner
def coarse_index(table: Table, i: int) -> int:
    """The table index of point i of a coarse scan."""
    return min(i * table.stride, len(table.points) - 1)


@inner
def look_up(table: Table, k: Array, x: Array) -> None:
    """x <- the points at indices k."""
    for n in range(len(k)):
        x[n] = table.points[np.uintp(k[n])]


@inner
def align(table: Table, directions: Array, k: Array) -> None:
    """k[n] <- the index of the point that lies furthest along directions[n]. It stays where that is zero."""
    for n in range(len(k)):
        if directions[n] != 0:
            k[n] = table.support[np.uintp(direction_bin(directions[n]))]


@kernel
def furthest(table: Table, directions: Array) -> Array:
    """Index of the point that lies furthest along each direction; the largest point where a direction is zero."""
    k = np.empty(len(directions), np.int64)
    for n in range(len(k)):
        k[n] = table.support[direction_bin(directions[n])] if abs2(directions[n]) > 0 else table.peak
    return k
