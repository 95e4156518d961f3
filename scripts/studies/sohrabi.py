"""The channel of Sohrabi, Jiang, Cui and Yu, "Active Sensing for Communications by Learning", for `sohrabi.toml`."""

import numpy as np

from risgym.checks import Array

_ROW, _COLUMN = np.indices((8, 8)).reshape(2, -1)
_RICIAN = 10


def channel(rng: np.random.Generator, strong: bool = False) -> tuple[Array, Array]:
    """One antenna, no direct path, and two Rician hops whose lines of sight have Rayleigh amplitudes."""
    azimuth, elevation = (rng.random((2, 2, 1)) - [[[0], [1]], [[0.5], [0.5]]]) * [[[np.pi / 2]], [[np.pi]]]
    sight = np.exp(1j * np.pi * (np.cos(elevation) * np.sin(azimuth) * _COLUMN + np.sin(elevation) * _ROW))
    draws = rng.standard_normal((2, 2 * (len(_ROW) + 1))).view(complex) * (0.5 / (_RICIAN + 1)) ** 0.5
    if strong:
        draws[:, :1] *= (1 + rng.exponential(1 / (_RICIAN + 1), (2, 1)) / abs(draws[:, :1]) ** 2) ** 0.5
    first, second = _RICIAN**0.5 * draws[:, :1] * sight + draws[:, 1:]
    return np.zeros(1), (first * second)[None]


def strong_channel(rng: np.random.Generator) -> tuple[Array, Array]:
    """For training. Strong channels decide the mean gain, so each is drawn in proportion to its power."""
    return channel(rng, strong=True)
