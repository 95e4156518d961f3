"""The LMMSE estimate of a channel: its posterior under a Gaussian prior with the training channels' two moments."""

import numpy as np

from risgym.checks import Array
from solvers.policies.estimators.moments import Moments
from solvers.policies.estimators.rows import Correlation, RowFilter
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
        rank, M, D = moments.factors.shape
        self._pilots, self._innovations = np.zeros((2, size, capacity, M), complex)
        self._probes = np.zeros((size, capacity if rank else 0, D), complex)
        self._z = np.zeros((size, 1, rank), complex)
        self._z_spread = np.tile(np.eye(rank, dtype=complex), (size, 1, 1))  # E[z^H z] about the mean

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
            gain = np.linalg.inv(np.eye(y.shape[1]) + dagger(response) @ shared) @ dagger(shared)
            self._z += (self._innovations[:, t, None] - self._z @ response) @ gain
            self._z_spread -= shared @ gain

    def posterior(self, time: float) -> tuple[Array, Array]:
        """The mean (B, M, D) of P at step `time`, and the (B, D, D) sum of its rows' covariances."""
        moments, t = self._moments, self._groups[0][1].count
        size, (rank, M, D) = len(self._z), moments.factors.shape
        mean, spread = np.tile(moments.mean, (size, 1, 1)), np.zeros((size, D, D), complex)
        for rows, group in self._groups:
            gains = group.gains(time)
            mean[:, rows] += self._innovations[:, :t, rows].swapaxes(1, 2) @ gains
            spread += (rows.stop - rows.start) * group.spread(gains)
        if rank:
            factors = moments.factors.reshape(rank, -1)
            left = np.eye(D) - self._probes[:, :t].swapaxes(1, 2) @ gains  # of a factor, what the filter has not taken
            mean += (self._z[:, 0] @ factors).reshape(size, M, D) @ left
            weighted = (self._z_spread.reshape(-1, rank) @ factors).reshape(size, -1, D)
            spread += dagger(left) @ (dagger(factors.reshape(-1, D)) @ weighted) @ left
        return moments.basis @ mean, spread
