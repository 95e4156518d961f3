"""The LMMSE estimate of a channel: its posterior under a Gaussian prior with the training channels' two moments."""

import operator
from functools import reduce

import numpy as np

from risgym.checks import Array
from solvers.policies.estimators.moments import Moments
from solvers.policies.estimators.rows import Correlation, RowFilter, untaken
from solvers.policies.estimators.statistics import dagger


class GaussianBelief:
    """A batch of posteriors under the prior `moments`, whose groups of rows have `correlation` in time.

    The groups' filters turn the pilots into innovations. These are linear in the factors' weights z, plus white
    noise, so a Kalman filter of the factors' rank finishes the exact posterior.
    """

    def __init__(self, moments: Moments, correlation: Correlation, size: int, capacity: int) -> None:
        self._moments = moments
        self._groups = [
            (rows, RowFilter(covariance, correlation, size, capacity)) for rows, covariance in moments.groups
        ]
        (rank, M, D), kind = moments.factors.shape, np.result_type(moments.basis, np.complex64)
        self._pilots, self._innovations = np.zeros((2, size, capacity, M), kind)
        self._probes = np.zeros((size, capacity if rank else 0, D), kind)
        self._z = np.zeros((size, 1, rank), kind)
        self._z_spread = np.tile(np.eye(rank, dtype=kind), (size, 1, 1))  # E[z^H z] about the mean
        self._learned = np.zeros((size, 0, rank), kind)  # U with that = I - U^H U, while it has few rows

    def add(self, time: float, v: Array, y: Array) -> None:
        """Take in pilots y (B, M) = P v + CN(0, I) of step `time`."""
        moments, t = self._moments, self._groups[0][1].count
        self._pilots[:, t] = y @ moments.basis.conj() - v @ moments.mean.T
        for rows, group in self._groups:
            weights = group.add(time, v)
            self._innovations[:, t, rows] = (weights @ self._pilots[:, : t + 1, rows])[:, 0]
        if rank := len(moments.factors):  # there is then one group
            self._probes[:, t] = probe = (weights @ group.settings[:, : t + 1])[:, 0]
            response = (probe @ moments.factors.reshape(-1, v.shape[1]).T).reshape(len(v), rank, -1)
            shared = self._z_spread @ response
            whitener = np.linalg.inv(np.linalg.cholesky(np.eye(y.shape[1], dtype=y.dtype) + dagger(response) @ shared))
            learned = whitener @ dagger(shared)
            self._z += (self._innovations[:, t, None] - self._z @ response) @ dagger(whitener) @ learned
            self._z_spread -= dagger(learned) @ learned
            if self._learned.shape[1] < rank:
                self._learned = np.concatenate([self._learned, learned], axis=1)

    def posterior(self, time: float) -> tuple[Array, Array]:
        """The mean (B, M, D) of P at step `time`, and the (B, D, D) sum of its rows' covariances."""
        moments, t = self._moments, self._groups[0][1].count
        size, (rank, M, D) = len(self._z), moments.factors.shape
        mean, spreads = np.tile(moments.mean, (size, 1, 1)), []
        for rows, group in self._groups:
            gains = group.gains(time)
            mean[:, rows] += self._innovations[:, :t, rows].swapaxes(1, 2) @ gains
            spreads.append(group.spread(gains, rows.stop - rows.start))
        if rank:
            probes, fitted = self._probes[:, :t].swapaxes(1, 2), self._z[:, 0] @ moments.factors.reshape(rank, -1)
            fitted = fitted.reshape(size, M, D)
            mean += fitted - fitted @ probes @ gains
            spreads.append(untaken(self._factor_spread(), probes, gains))
        return moments.basis @ mean, reduce(operator.iadd, spreads)

    def _factor_spread(self) -> Array:
        """(B, D, D) the factors' part of the spread, from whichever of z's two descriptions has fewer rows."""
        factors, size = self._moments.factors, len(self._z)
        rank, _, D = factors.shape
        few = self._learned.shape[1] < rank
        rows = (self._learned if few else self._z_spread).reshape(-1, rank) @ factors.reshape(rank, -1)
        rows = rows.reshape(size, -1, D)
        return self._moments.factor_spread - dagger(rows) @ rows if few else dagger(factors.reshape(-1, D)) @ rows
