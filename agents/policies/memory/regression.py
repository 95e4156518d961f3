"""The memory of an agent that is not told the channel: recursive linear regression of its readings on its settings."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np

from agents.policies import kalman
from agents.policies.memory.base import COMPLEX, REAL, TINY, Fields, Memory
from risgym import Task
from risgym.checks import Array
from risgym.links.kernels import abs2

MAX_GAINS = 128  # readings that the covariance remembers, so that a step's cost does not grow with the episode
_DRIFT = 1.5  # tuned on Tracking-v0
_MAX_DRIFT = 0.5
_LASTING_RATE = 0.05


class Regression(Memory):
    """A Kalman filter for reading = regressor^H weights + noise, whose prior is white: it knows nothing of angles.

    The regressor is the setting, then 1 for the direct path. It has D complex entries, or their 2 D real and imaginary
    parts. The fields are:

        weights  (outputs, D)  the posterior mean
        gains    (kept, D)     in a ring, of which `count` have been filled
        probed   (bins,)       how far the variance of a plane wave from each direction has fallen, from 0 to 1
        lasting  (bins,)       on a moving channel, a slow running mean of the estimate's power from each direction
        dither   (N,)          this step's random numbers
        unit     ()            the size of a reading that counts as 1, which the first reading sets

    The facts are the first reading's size beside that of channels with unit variance, the time, and the mean `probed`.
    """

    n_vectors = 1
    n_facts = 3

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_normal((count, 2 * self.task.n_elements), REAL).view(COMPLEX) / REAL(math.sqrt(2))

    def probe_sizes(self) -> Array:
        """How far the plain rule strays from its estimate, at four evenly spaced times from first probe to last."""
        states = self.task.surface_element.states
        gap = 0 if states is None else 2 / len(states)  # in half turns; a smaller probe would change no state
        return np.maximum(self._sizes_on_curve(), gap * np.array([0.8, 0.6, 0.45, 0.25]))

    @abstractmethod
    def _sizes_on_curve(self) -> Array:
        """`probe_sizes` for an element whose phase is continuous, tuned for `score` with no learning."""

    def _filter_fields(self, kind: type, outputs: int) -> Fields:
        n, by_direction = self.task.n_elements, (REAL, (self.surface.count,))
        size = (n + 1) * (2 if kind is REAL else 1)
        # A gain that has faded for 3 / drift steps no longer counts.
        kept = min(self.task.episode_steps + 2, MAX_GAINS, math.ceil(3 / max(self._drift, TINY)))
        return {
            "weights": (kind, (outputs, size)),
            "gains": (kind, (kept, size)),
            "count": (REAL, ()),
            "probed": by_direction,
            "lasting": by_direction,
            "dither": (COMPLEX, (n,)),
            "unit": (REAL, ()),
        }

    @cached_property
    def _drift(self) -> float:
        return drift_of(self.task)

    @cached_property
    def _shaking(self) -> float:
        """The variance that a phase error adds to a reading, in units of the prior."""
        element, mean = self.task.surface_element, self.task.planning_element
        kept = abs(mean.coefficient(element.peak_phase) / element.coefficient(element.peak_phase)) ** 2
        return max(1 - float(kept), 0.0) * self.task.n_elements / 2

    def _regress(self, now: Array, regressor: Array, readings: Array, noise: Array) -> None:
        """Absorb `readings` (B, outputs) of the complex `regressor` (B, N + 1), with noise of variance `noise` (B,)."""
        weights, gains, count = now["weights"], now["gains"], now["count"].astype(int)
        keep, v = 1 - self._drift, regressor.view(weights.dtype).conj()
        filled, y = gains[:, : count.max()], readings.astype(weights.dtype)
        gain, weights[:], _ = kalman.absorb(filled, weights, v, y, noise.astype(REAL)[:, None])
        gains[np.arange(len(v)), count % gains.shape[1]] = gain = gain[:, 0]
        if keep < 1:
            weights *= math.sqrt(keep)
            gains *= math.sqrt(keep)
        learned = self._power(gain.view(COMPLEX)[:, :-1]) * (weights.itemsize / COMPLEX().itemsize)
        now["probed"], now["count"] = np.minimum(now["probed"] + learned, 1) * keep, now["count"] + 1

    def _conclude(self, now: Array, estimate: Array, dither: Array) -> None:
        """Keep the new `estimate` (B, N), and what follows from it."""
        now["estimate"], now["dither"] = estimate, dither
        now["facts"][:, 1], now["facts"][:, 2] = 1 / (1 + now["steps"]), 2 * now["probed"].mean(axis=1)
        if self._drift:  # on a still channel the last estimate holds all that the earlier ones did
            power = self._power(estimate)
            now["lasting"] += _LASTING_RATE * (power / (power.mean(axis=1, keepdims=True) + TINY) - now["lasting"])

    def _power(self, values: Array) -> Array:
        return abs2(self.surface.spectrum(values))


def drift_of(task: Task) -> float:
    """The share of the channel's power that the filter takes to be new at each step."""
    if not task.time_varying:
        return 0.0
    fresh = 1 - float(task.jakes_correlation()) ** 2
    if task.mobility == "doppler":  # paths that turn steadily part faster than their first step shows
        return min(_DRIFT * math.sqrt(fresh), _MAX_DRIFT)
    return fresh / 2  # the line of sight stands still


def with_direct(x: Array) -> Array:
    """(B, N + 1) the regressor of the settings x (B, N)."""
    return np.concatenate([x, np.ones((len(x), 1))], axis=1, dtype=COMPLEX)
