"""The channels of the `active` study."""

import numpy as np

from risgym.checks import Array

_BS, _RIS, _CENTRE, _RADIUS = -60j, 300 + 10j, 300, 5  # the plane as complex numbers, in metres
_K, _M, _N = 4, 4, 512


def draw(rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """h_d, G and h_r. G has random phases, and the others are Rician with factor 1, independently in each entry."""

    def phases(*shape: int) -> Array:
        return np.exp(2j * np.pi * rng.random(shape))

    def rician(*shape: int) -> Array:
        return phases(*shape) / np.sqrt(2) + rng.standard_normal((*shape, 2)) @ [1, 1j] / 2

    def amplitude(way: Array | complex) -> Array:
        return np.sqrt(10**-3.73 * np.abs(way) ** -2.2)

    users = _CENTRE + _RADIUS * np.sqrt(rng.random((_K, 1))) * phases(_K, 1)
    h_d = amplitude(users - _BS) * rician(_K, _M)
    return h_d, 2 * amplitude(_RIS - _BS) * phases(_M, _N), 2 * amplitude(users - _RIS) * rician(_K, _N)
