"""The line of sight, as training channels show it: a beam at the base station and a direction at the surface."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from risgym.channels.arrays import Arrays
from risgym.channels.plane_waves import PlaneWaves
from risgym.checks import Array
from risgym.links.kernels import abs2
from solvers.policies.estimators.statistics import row_covariance

_BEAMS_PER_ANTENNA = 8
_DIRECTIONS_PER_ELEMENT = 3  # along each side of the surface
_DENSE = 2  # channels for each direction, from which on their counts need little smoothing
_PASSES = (1, 3, 9, 27, 81)


class Directions(PlaneWaves):
    """The plane waves b_d across the surface, as rows of length D that end in 0 for h_d."""

    def __init__(self, surface: tuple[int, int]) -> None:
        super().__init__(surface, _DIRECTIONS_PER_ELEMENT)
        row, column = np.indices(surface).reshape(2, -1)
        lags = (row - row[:, None]) % self.shape[0] * self.shape[1] + (column - column[:, None]) % self.shape[1]
        self._lags = np.pad(lags, (0, 1), constant_values=self.count)  # h_d takes a zero from past the grid's end

    def responses(self, v: Array) -> Array:
        return super().responses(v[..., :-1])

    def combine(self, weights: Array) -> Array:
        rows = super().combine(weights)
        return np.concatenate([rows, np.zeros_like(rows[..., :1])], axis=-1)

    def covariance(self, weights: Array) -> Array:
        """(B, D, D) the sum of weights_d b_d^H b_d, whose entries depend only on the offset between two elements."""
        by_offset = np.fft.fft2(weights.reshape(-1, *self.shape)).reshape(len(weights), -1)
        return np.concatenate([by_offset, np.zeros_like(by_offset[:, :1])], axis=1).take(self._lags, axis=1)


@dataclass(frozen=True, eq=False)
class LineOfSightPrior:
    """A prior on the channel P = [H, h_d], of shape (M, D) with D = N + 1.

    Along one of `beams` it is `size` times a plane wave of unknown phase, and the rest is Gaussian.

    Attributes:
        beams: (beams, M) unit steering vectors of the base station's array.
        beam_log_prior: (beams,) their log prior probabilities.
        directions: The plane waves.
        direction_log_prior: Their log prior probabilities.
        on_beam: (D, D) covariance of what the plane wave leaves of the row along the beam.
        off_beam: (D, D) covariance of each of the M - 1 rows across the beam.
    """

    beams: Array
    beam_log_prior: Array
    directions: Directions
    direction_log_prior: Array
    size: float
    on_beam: Array
    off_beam: Array

    @cached_property
    def rest(self) -> Array:
        """(D, D) the sum of all the Gaussian rows' covariances, kept positive."""
        return self.on_beam + (self.beams.shape[1] - 1) * self.off_beam + 1e-6 * np.eye(len(self.on_beam))

    @classmethod
    def fit(cls, channels: Array, arrays: Arrays) -> "LineOfSightPrior":
        """Find the strongest beam and plane wave of each of `channels` (T, M, D), and pool what they show."""
        _, M, D = channels.shape
        per_side = _BEAMS_PER_ANTENNA // (2 if min(arrays.bs_array) > 1 else 1)  # a plane has their square
        grid, directions = PlaneWaves(arrays.bs_array, per_side), Directions(arrays.surface)
        beams = grid.rows() / np.sqrt(M)
        beam = np.array([abs2(beams.conj() @ P[:, :-1]).sum(axis=1).argmax() for P in channels])
        row = (beams[beam, None].conj() @ channels)[:, 0]
        across = channels - beams[beam, :, None] * row[:, None]
        correlations = directions.responses(row.conj()).conj() / (D - 1)
        chosen = np.arange(directions.count) == abs2(correlations).argmax(axis=1)[:, None]
        size = np.abs(correlations[chosen])
        rest = row - directions.combine(correlations * chosen) * (size.mean() / np.maximum(size, 1e-300))[:, None]
        return cls(
            beams,
            _log_probabilities(np.bincount(beam, minlength=len(beams)).reshape(grid.shape)),
            directions,
            _direction_log_prior(chosen.reshape(-1, *directions.shape)),
            float(size.mean()),
            row_covariance(rest),
            row_covariance(across) * M / max(M - 1, 1),
        )


def _direction_log_prior(chosen: Array) -> Array:
    """`_log_probabilities` of the cells `chosen` (T, rows, columns). A sparse sample chooses its own smoothing."""
    halves = chosen[::2].sum(axis=0), chosen[1::2].sum(axis=0)
    widths = _PASSES if len(chosen) < _DENSE * halves[0].size else _PASSES[:1]
    best = max(widths, key=lambda passes: _log_probabilities(halves[0], passes) @ halves[1].ravel())
    return _log_probabilities(halves[0] + halves[1], best)


def _log_probabilities(counts: Array, passes: int = 1) -> Array:
    """Log probabilities, flat, from counts on a periodic grid: smoothed, and with a little left for every cell."""
    for _ in range(passes):
        for axis in range(counts.ndim):
            counts = (np.roll(counts, 1, axis) + 4 * counts + np.roll(counts, -1, axis)) / 6
    counts = counts.ravel() + (1 + counts.sum() / 100) / counts.size
    return np.log(counts / counts.sum())
