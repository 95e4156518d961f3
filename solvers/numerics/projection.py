"""The table's nearest point to each of N complex numbers, found from the last answer.

From one step of a method to the next the nearest points move little, so Newton steps along the table find them. A
local minimum is the global one if the point is also the table's furthest in the direction of its number, for then no
other point lies on that side. The few elements without this proof get a search of the whole table.
"""

from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.jit import allocating, inner
from risgym.links.kernels import abs2
from solvers.numerics.table import Table, coarse_count, coarse_index, direction_bin, moved

_NEWTON_STEPS = 5


class Room(NamedTuple):
    """Working arrays, each (N,)."""

    elements: Array  # those still to be done
    z: Array
    k: Array
    distances: Array


@allocating
def new_room(N: int) -> Room:
    """Room to project N numbers."""
    return Room(np.empty(N, np.int64), np.empty(N, np.complex128), np.empty(N, np.int64), np.empty(N))


@inner
def project(table: Table, z: Array, k: Array, room: Room) -> None:
    """k[n] <- the index of the point nearest to z[n]. `k` must hold valid indices, the nearer the quicker."""
    if table.stride == 1:
        _search(table, z, k, room.distances)
        return
    _descend(table, z, k, room)
    elements, count, lap = room.elements, 0, len(table.points) * (1 if table.closed else 2)
    for n in range(len(z)):
        away = z[n] - table.points[np.uintp(k[n])]
        apart = abs(table.support[np.uintp(direction_bin(away if away != 0 else 1j))] - k[n])
        elements[np.uintp(count)], room.z[np.uintp(count)] = n, z[n]
        count += (room.k[n] != 0) | (min(apart, lap - apart) > table.stride // 4)
    if count:
        _search(table, room.z[:count], room.k, room.distances)
    for i in range(count):
        k[elements[i]] = room.k[i]


@inner
def _descend(table: Table, z: Array, k: Array, room: Room) -> None:
    """Newton steps on each distance. room.k[n] <- 0 where they reach a local minimum."""
    points, size, elements, count = table.points, len(table.points), room.elements, len(z)
    for n in range(count):
        elements[n] = n
    for _ in range(_NEWTON_STEPS):
        left = 0
        for i in range(count):
            at = np.uintp(elements[i])  # unsigned, which spares Numba the test for a negative index
            j, here = k[at], abs2(z[at] - points[np.uintp(k[at])])
            above = abs2(z[at] - points[np.uintp(moved(j, 1, size, table.closed))]) - here
            below = abs2(z[at] - points[np.uintp(moved(j, -1, size, table.closed))]) - here
            step = min(max((below - above) / max(2 * (above + below), 1e-200), -size / 16), size / 16)
            room.k[at] = going = min(above, below) < 0
            k[at] = moved(j, going * int(np.rint(step)), size, table.closed)
            elements[np.uintp(left)] = at
            left += going
        count = left


@inner
def _search(table: Table, z: Array, k: Array, nearest: Array) -> None:
    """A coarse scan of the whole table, then a line search with halving steps."""
    points, size = table.points, len(table.points)
    for n in range(len(z)):
        k[n], nearest[n] = 0, np.inf
    for i in range(coarse_count(table)):
        j = coarse_index(table, i)
        y = points[j]
        for n in range(len(z)):
            distance = abs2(z[n] - y)
            k[n] = j if distance < nearest[n] else k[n]
            nearest[n] = min(distance, nearest[n])
    step = table.stride // 2
    while step:
        for n in range(len(z)):
            up, down = moved(k[n], step, size, table.closed), moved(k[n], -step, size, table.closed)
            above, below = abs2(z[n] - points[np.uintp(up)]), abs2(z[n] - points[np.uintp(down)])
            j, distance = (up, above) if above < below else (down, below)
            k[n] = j if distance < nearest[n] else k[n]
            nearest[n] = min(distance, nearest[n])
        step //= 2
