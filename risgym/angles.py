"""Arithmetic on phases, in radians."""

import math
from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.jit import inner, ordered

TURN = 2 * np.pi
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))


@inner
def wrap(theta: Any) -> Any:
    """Bring phases into [-pi, pi), leaving those already inside untouched."""
    return np.maximum(theta - TURN * np.floor((theta + np.pi) / TURN), -np.pi)


@ordered
def phasor(theta: float) -> complex:
    """exp(j theta) for |theta| <= pi, to double precision: the Taylor series at theta / 2, squared.

    Loops over this vectorise, which loops over the C library's sine and cosine do not.
    """
    half = theta / 2
    cos = sin = 0.0
    for k in range(len(_COS)):
        cos = cos * (half * half) + _COS[k]
        sin = sin * (half * half) + _SIN[k]
    sin *= half
    return complex(cos * cos - sin * sin, 2 * sin * cos)


def nearest_index(phases: Array, theta: Array) -> Array:
    """Index of the entry of `phases` (rising, within one turn) that is closest to each `theta` round the circle."""
    borders = (phases + np.append(phases[1:], phases[0] + TURN)) / 2
    return np.searchsorted(borders, phases[0] + (theta - phases[0]) % TURN) % len(phases)
