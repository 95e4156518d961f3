"""The mean and covariance of training channels, in a form that is cheap to filter with.

The covariance of all M D entries is too large to keep per env, and too large to estimate well from a few thousand
channels. It is fitted as rows that are independent and alike, plus the strongest directions that this leaves
unexplained, which may couple any entries: a fixed path from the base station, say, or the users' few directions.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from risgym.checks import Array
from risgym.links.kernels import abs2
from solvers.policies.estimators.statistics import antenna_basis, dagger, row_covariance, shrunk_mean

MAX_FACTORS = 128
_STANDS_OUT = 2.0  # a factor has at least this many times the variance that the rows give its direction
_FLOOR = 1e-6  # of the channels' own variance is always left to the rows
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Moments:
    """A Gaussian prior: basis^H P = mean + independent rows + the sum of z_i factors_i, with z_i ~ CN(0, 1).

    Attributes:
        basis: (M, M) unitary. mean: (M, D). factors: (rank, M, D), where the rank may be 0.
        groups: Slices of the rows, each with the (D, D) covariance E[p^H p] of its rows p.
    """

    basis: Array
    mean: Array
    groups: tuple[tuple[slice, Array], ...]
    factors: Array

    @cached_property
    def factor_spread(self) -> Array:
        """(D, D) what the factors add to the sum of the rows' covariances."""
        rows = self.factors.reshape(-1, self.factors.shape[2])
        return dagger(rows) @ rows

    @classmethod
    def fit(cls, channels: Array, arrays: object = None) -> "Moments":
        """The prior of channels that stand still, from a sample (T, M, D) of them in random order."""
        M = channels.shape[1]
        basis = antenna_basis(channels)[1]
        channels = dagger(basis) @ channels
        mean = shrunk_mean(channels)
        covariance, factors = _rows_and_factors(channels - mean)
        return cls(basis, mean, ((slice(0, M), covariance),), factors)

    @classmethod
    def fit_moving(cls, channels: Array, arrays: object = None) -> "Moments":
        """A prior in which all parts move alike: no mean or factors, and a group each for strong and weak beams."""
        _, M, D = channels.shape
        power, basis = antenna_basis(channels)
        channels, power = dagger(basis) @ channels, np.maximum(power, 1e-300)
        fits = [k * np.log(power[:k].mean()) + (M - k) * np.log(power[k:].mean()) for k in range(1, M)]
        split = 1 + int(np.argmin(fits)) if fits else M
        parts = [rows for rows in (slice(0, split), slice(split, M)) if rows.stop > rows.start]
        groups = tuple((rows, row_covariance(channels[:, rows])) for rows in parts)
        return cls(basis, np.zeros((M, D), complex), groups, np.zeros((0, M, D), complex))


def _rows_and_factors(channels: Array) -> tuple[Array, Array]:
    """Alternate between the rows' covariance and the directions that stand out once the rows are whitened.

    Directions come from three quarters of the sample and all variances from the rest, so that a direction which only
    looks strong by chance is dropped, and a small sample leaves the rows what it could not explain.
    """
    count, M, D = channels.shape
    whole = row_covariance(channels)
    if count < 8 or M == 1 or not whole.any():
        return whole, np.zeros((0, M, D), complex)
    floor = _FLOOR * np.diag(np.maximum(whole.diagonal().real, _FLOOR * whole.diagonal().real.max()))
    covariance, held = row_covariance(channels[:, M // 2 :]) + floor, count // 4
    for turn in range(_ROUNDS):
        root = dagger(np.linalg.cholesky(covariance))
        white = (channels.reshape(-1, D) @ np.linalg.inv(root)).reshape(count, -1)
        directions = _leading(white[held:], min(MAX_FACTORS, M * D, count - held))
        weights = white[:held] @ dagger(directions)
        variance = abs2(weights).mean(axis=0)
        kept = variance > _STANDS_OUT
        if not kept.any():
            return whole, np.zeros((0, M, D), complex)
        if turn < _ROUNDS - 1:
            rest = (white[:held] - weights[:, kept] @ directions[kept]).reshape(-1, D) @ root
            covariance = row_covariance(rest) * M * D / max(M * D - kept.sum(), 1) + floor
    return covariance, (directions[kept] * np.sqrt(variance[kept, None] - 1)).reshape(-1, M, D) @ root


def _leading(samples: Array, rank: int) -> Array:
    """(rank, length) orthonormal rows near the leading right singular vectors of `samples`, by subspace iteration."""
    rows = samples[:rank]
    for _ in range(2):
        rows = dagger(np.linalg.qr(dagger(dagger(samples @ dagger(rows)) @ samples))[0])
    weights = samples @ dagger(rows)
    return dagger(np.linalg.eigh(dagger(weights) @ weights)[1]) @ rows
