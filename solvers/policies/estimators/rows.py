"""The recursive LMMSE estimate of rows of P that are independent and share one covariance."""

from collections.abc import Callable

import numpy as np

from risgym.checks import Array
from risgym.links.kernels import abs2
from solvers.policies.estimators.statistics import dagger

Correlation = Callable[[Array], Array]  # lags in steps -> the channel's correlation with itself


class RowFilter:
    """A batch of filters for rows p with E[p(t)^H p(s)] = correlation(t - s) covariance, measured as p v + CN(0, 1).

    It keeps the inverse W of the Cholesky factor of the pilots' covariance, which grows by one row a pilot. W turns
    the pilots into independent innovations, whatever the correlation in time, and is the same for all the rows.

    Attributes:
        count: Pilots so far, t.
        times: (capacity,) their steps; settings: (B, capacity, D) their v.
    """

    def __init__(self, covariance: Array, correlation: Correlation, size: int, capacity: int) -> None:
        self.covariance, self._correlation, self.count = covariance, correlation, 0
        self.times = np.zeros(capacity)
        self.settings = np.zeros((size, capacity, len(covariance)), complex)
        self._cross = np.zeros_like(self.settings)  # v^H covariance
        self._whitener = np.zeros((size, capacity, capacity), complex)

    def add(self, time: float, v: Array) -> Array:
        """Take in settings v (B, D). Returns weights (B, 1, t) that turn the t pilots into the newest innovation."""
        t = self.count
        self.times[t], self.settings[:, t], self._cross[:, t] = time, v, v.conj() @ self.covariance
        shared = (self._cross[:, : t + 1] @ v[..., None])[..., 0] * self._correlation(time - self.times[: t + 1])
        before = self._whitener[:, :t, :t]
        known = (before @ shared[:, :t, None].conj()).conj().swapaxes(1, 2)
        variance = 1 + np.maximum(shared[:, t].real - abs2(known).sum(axis=(1, 2)), 0)
        weights = self._whitener[:, t : t + 1, : t + 1]
        weights[..., :t], weights[..., t] = -known @ before, 1
        weights /= np.sqrt(variance)[:, None, None]
        self.count += 1
        return weights

    def gains(self, time: float) -> Array:
        """(B, t, D) G: a row's mean at `time` is its innovations times G, and its covariance loses G^H G."""
        t = self.count
        cross = self._cross[:, :t].conj() * self._correlation(time - self.times[:t])[:, None]
        return (self._whitener[:, :t, :t] @ cross).conj()

    def spread(self, gains: Array) -> Array:
        """(B, D, D) a row's posterior covariance, given its `gains`."""
        return self.covariance - dagger(gains) @ gains
