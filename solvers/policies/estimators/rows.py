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
    It works in the precision of `covariance`.

    Attributes:
        count: Pilots so far, t.
        times: (capacity,) their steps; settings: (B, capacity, D) their v.
    """

    def __init__(self, covariance: Array, correlation: Correlation, size: int, capacity: int) -> None:
        self.covariance, self._correlation, self.count = covariance, correlation, 0
        self.times = np.zeros(capacity)
        self.settings = np.zeros((size, capacity, len(covariance)), covariance.dtype)
        self._cross = np.zeros_like(self.settings)  # v^H covariance
        self._whitener = np.zeros((size, capacity, capacity), covariance.dtype)  # conj(W)

    def add(self, time: float, v: Array) -> Array:
        """Take in settings v (B, D). Returns weights (B, 1, t) that turn the t pilots into the newest innovation."""
        t = self.count
        self.times[t], self.settings[:, t], self._cross[:, t] = time, v, v.conj() @ self.covariance
        shared = (self._cross[:, : t + 1] @ v[..., None])[..., 0] * self._fresh(time, t + 1)
        before = self._whitener[:, :t, :t]
        known = before @ shared[:, :t, None]
        variance = 1 + np.maximum(shared[:, t].real - abs2(known).sum(axis=(1, 2)), 0)
        weights = self._whitener[:, t : t + 1, : t + 1]
        weights[..., :t], weights[..., t] = -dagger(known) @ before, 1
        weights /= np.sqrt(variance)[:, None, None]
        self.count += 1
        return weights.conj()

    def gains(self, time: float) -> Array:
        """(B, t, D) G: a row's mean at `time` is its innovations times G, and its covariance loses G^H G."""
        t = self.count
        return self._whitener[:, :t, :t] @ (self._cross[:, :t] * self._fresh(time, t)[:, None])

    def spread(self, gains: Array, rows: int = 1) -> Array:
        """(B, D, D) the sum of so many `rows`' posterior covariances, given their `gains`."""
        spread = dagger(gains) @ gains
        np.subtract(self.covariance, spread, out=spread)
        if rows != 1:
            spread *= rows
        return spread

    def _fresh(self, time: float, count: int) -> Array:
        return self._correlation(time - self.times[:count]).astype(self.covariance.real.dtype)


def untaken(spread: Array, probes: Array, gains: Array) -> Array:
    """What a filter leaves of a further part b of the rows, whose `spread` (B, D, D) this overwrites.

    The filter takes b for a Gaussian row, and so leaves b L with L = I - `probes` `gains`. This gives L^H spread L.
    """
    if 2 * gains.shape[1] > gains.shape[2]:
        left = np.eye(gains.shape[2], dtype=gains.dtype) - probes @ gains
        return dagger(left) @ spread @ left
    spread -= (spread @ probes) @ gains
    spread -= dagger(gains) @ (dagger(probes) @ spread)
    return spread
