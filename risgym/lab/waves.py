"""Waves across a surface. A room's channel is nearly a sum of a few, so they are the atoms of a sparse prior."""

import math

import numpy as np

from risgym.checks import Array

_OVERSAMPLING = 1.5  # directions along a side, per element
_CURVATURES = (0.0, 0.1, 0.2)  # the phase at the surface's edge, in radians per element of its longer side
_SHARING = 0.25  # of a direction's evidence, with each of its neighbours


class Waves:
    """exp(j (p r + q c + a (r^2 + c^2))) / N at row r and column c, on a grid of directions p, q and curvatures a.

    An antenna a few widths from the surface sends a curved wave, which would smear over many plane ones.

    Args:
        shape: The surface's rows and columns.
        mirrored: Whether to include the conjugates, for states whose phase may run either way.
    """

    def __init__(self, shape: tuple[int, int], mirrored: bool) -> None:
        edge = np.array(sorted({*_CURVATURES, *(-value for value in _CURVATURES if mirrored)}))
        self._rows, self._columns = (_along(side, 4 * edge / max(shape)) for side in shape)
        self._shape, self._grid = shape, (self._rows.shape[2], len(edge), self._columns.shape[2])
        self.count = math.prod(self._grid)

    def responses(self, x: Array, chosen: Array | None = None) -> Array:
        """(T, ...) the field that each wave, or each `chosen` one, gives with reflection coefficients x (T, N)."""
        if chosen is not None and len(chosen) < self.count:
            p, bend, q = np.unravel_index(chosen, self._grid)
            waves = self._rows[bend, :, p][:, :, None] * self._columns[bend, :, q][:, None]
            return x @ waves.reshape(len(chosen), -1).T
        x = x.astype(np.complex64).reshape(-1, *self._shape)
        out = np.empty((len(x), *self._grid), np.complex64)
        for curvature, (rows, columns) in enumerate(zip(self._rows, self._columns, strict=True)):
            out[:, :, curvature] = ((rows.T @ x).reshape(-1, len(columns)) @ columns).reshape(len(x), len(rows.T), -1)
        return out.reshape(len(x), -1)

    def gains(self, sizes: Array, chosen: Array) -> Array:
        """(N,) the sum of the `chosen` waves, with these complex `sizes`."""
        every = np.zeros(self.count, complex)
        every[chosen] = sizes
        by_curvature = every.reshape(self._grid).swapaxes(0, 1)
        return (self._rows @ by_curvature @ self._columns.swapaxes(1, 2)).sum(axis=0).ravel()

    def blurred(self, values: Array) -> Array:
        """`values` (count,), with a share of those of the neighbouring directions added."""
        grid = values.reshape(self._grid)
        for axis in (0, 2):
            grid = grid + _SHARING * (np.roll(grid, 1, axis) + np.roll(grid, -1, axis))
        return grid.ravel()


def _along(side: int, curvatures: Array) -> Array:
    """(curvatures, side, directions) one side's factor of the waves."""
    count = math.ceil(_OVERSAMPLING * side) if side > 1 else 1
    place = (np.arange(side) - (side - 1) / 2)[:, None]
    phase = 2 * np.pi * place * np.arange(count) / count + curvatures[:, None, None] * place**2
    return (np.exp(1j * phase) / side).astype(np.complex64)
