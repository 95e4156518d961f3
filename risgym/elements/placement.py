"""Where on a curve to put a few states.

Each element of a large surface takes the state x that adds most along the direction d that its channel asks for. The
surface's amplitude then goes as the `reach` of the states: the mean over d of the largest Re(x conj(d)), which is the
perimeter of their convex hull over 2 pi.
"""

from collections.abc import Iterable

import numpy as np

from risgym.angles import TURN
from risgym.checks import Array

_DIRECTIONS = np.exp(-1j * TURN * np.arange(360) / 360)
_GAIN = 1e-4  # relative: a move must bring more than the directions' spacing can feign


def reach(x: Array) -> float:
    """Of the reflection coefficients `x`."""
    return float(_along(x).max(axis=0).mean())


def best_of(x: Array, starts: Iterable[Array]) -> Array:
    """Positions in `x` whose reach no single move improves: the best found from each start, and the first in a tie."""
    along, best, furthest = _along(x).astype(np.float32), np.array([]), -np.inf
    for chosen in map(np.array, starts):
        now, moved = along[chosen].max(axis=0).mean(), True
        while moved:
            moved = False
            for i in range(len(chosen)):
                reaches = np.maximum(along, along[np.delete(chosen, i)].max(axis=0)).mean(axis=1)
                reaches[chosen] = -np.inf
                if reaches.max() > now + _GAIN * abs(now):
                    chosen[i], now, moved = reaches.argmax(), reaches.max(), True
        if now * (1 - _GAIN) > furthest:
            best, furthest = chosen, now
    return best


def _along(x: Array) -> Array:
    return (x[:, None] * _DIRECTIONS).real
