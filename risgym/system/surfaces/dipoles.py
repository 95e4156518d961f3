"""The scattering matrix of a grid of thin, upright dipoles, by the induced EMF method."""

from functools import lru_cache

import numpy as np

from risgym.angles import TURN
from risgym.checks import Array

_NODES = 48
_LOSS = 0.01  # the wire's resistance over that of radiation, which keeps a dense grid's resonances finite


def mutual_impedance(beside: Array, above: Array, length: float) -> Array:
    """Ohms between two parallel dipoles with sinusoidal currents, whose centres are so many wavelengths apart."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    half = length / 2
    z, weights = np.concatenate([nodes - 1, nodes + 1]) * half / 2, np.tile(weights, 2) * half / 2

    def wave(source: float) -> Array:
        distance = np.hypot(beside[..., None], above[..., None] + z - source)
        return np.exp(-1j * TURN * distance) / distance

    field = wave(half) + wave(-half) - 2 * np.cos(TURN * half) * wave(0)
    return 30j / np.sin(TURN * half) ** 2 * (field @ (weights * np.sin(TURN * (half - np.abs(z)))))


@lru_cache(maxsize=8)
def dipole_scattering(shape: tuple[int, int], spacings: tuple[float, float]) -> Array:
    """(N, N) with each port matched to a lone dipole. They are half a wavelength long, or what the rows leave."""
    (up, along), (row, column) = spacings, np.indices(shape)
    Z = mutual_impedance(along * column, up * row, min(0.5, up) if shape[0] > 1 else 0.5)
    Z[0, 0] = Z[0, 0].real * (1 + _LOSS)  # its own reactance is tuned out
    row, column = row.ravel(), column.ravel()
    z, identity = Z[np.abs(row - row[:, None]), np.abs(column - column[:, None])] / Z[0, 0], np.eye(len(row))
    return np.linalg.solve(z + identity, z - identity)
