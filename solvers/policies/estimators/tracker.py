"""Follow one user's channel through an episode of pilots, of any length and at a power that may be unknown."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from risgym.checks import Array
from risgym.envs.task import Task
from risgym.links.kernels import abs2
from solvers.policies.estimators import dynamics
from solvers.policies.estimators.statistics import dagger, softmax
from solvers.policies.estimators.training import Prior

_ROUNDING = 1e-7  # noise, as a share of the pilot's power, that keeps the filters well conditioned at any SNR
_POWER_STEPS = (1, 2, 4, 8, 16)  # after this many pilots, an unknown power is estimated again
_SINGLE_SNR = 1e5  # summed over an episode of blind pilots; below it single precision will do, and is quicker
_DEVIATIONS = np.linspace(-3, 3, 49)


class Belief(Protocol):
    """A batch of posteriors of a matrix P (M, D), with room for a fixed number of pilots."""

    def add(self, time: float, v: Array, y: Array) -> None:
        """Take in pilots y (B, M) = P v + CN(0, I) of step `time`."""

    def posterior(self, time: float) -> tuple[Array, Array]:
        """The mean (B, M, D) of P at step `time`, and the (B, D, D) sum of its rows' covariances."""


NewBelief = Callable[[Any, Task, int], Belief]  # from a prior's shape, the task and the batch size


class Tracker:
    """A batch of estimates of one user's P = [H, h_d], in units of the pilot noise's amplitude.

    It keeps a window of pilots, so that it can start its belief again when the window is full or the power's
    estimate has changed.

    Attributes:
        prior: The user's prior, in those units.
    """

    def __init__(self, task: Task, prior: Prior[Any], new_belief: NewBelief, size: int) -> None:
        self._task, self._new_belief = task, new_belief
        self.prior = prior.at_snr(dynamics.pilot_snr_db(task))
        self._power = np.full((size, 1), np.exp(self.prior.log_power))
        self._distortion = dynamics.distortion(task) + _ROUNDING
        along_beam = prior.covariance[0, 0].real * task.n_antennas * prior.in_beam
        self._jitter = dynamics.WHITE_SHARE * dynamics.setting_variance(task) * along_beam
        self._window, self._seen = dynamics.window(task), 0
        strongest = math.exp(self.prior.log_power + _DEVIATIONS[-1] * self.prior.log_spread)
        self._single = strongest * task.n_antennas * prior.covariance.trace().real * task.episode_steps < _SINGLE_SNR
        self._pilots: list[tuple[float, Array, Array]] = []
        self._start_again()

    def update(self, time: float, v: Array, y: Array) -> None:
        """Take in the pilots y (B, M) that came through the mean settings v (B, D) at step `time`."""
        noise = np.sqrt(1 + self._distortion * abs2(y).sum(axis=1, keepdims=True) + self._jitter * self._power)
        v, y = v / noise, y / noise
        self._pilots.append((time, v, y))
        self._seen += 1
        if len(self._pilots) > self._window:
            self._make_room()
        elif self.prior.log_spread and self._seen in _POWER_STEPS:
            self._power = self._likely_power()
        else:
            return self._add(time, v, y)
        self._start_again()

    def posterior(self, time: float) -> tuple[Array, Array]:
        """The mean (B, M, D) of P at step `time`, and the (B, D, D) sum of its rows' covariances."""
        mean, spread = self._belief.posterior(time)
        spread = spread.astype(complex, copy=False)
        spread.view(float)[:] *= self._power[..., None]
        return mean * np.sqrt(self._power)[..., None], spread

    def _add(self, time: float, v: Array, y: Array) -> None:
        kind = np.complex64 if self._single else complex
        self._belief.add(time, (v * np.sqrt(self._power)).astype(kind), y.astype(kind))

    def _start_again(self) -> None:
        shape = self.prior.single_shape if self._single else self.prior.shape
        self._belief = self._new_belief(shape, self._task, len(self._power))
        for time, v, y in self._pilots:
            self._add(time, v, y)

    def _stacked(self) -> tuple[Array, Array, Array]:
        times, v, y = zip(*self._pilots, strict=True)
        return np.array(times), np.stack(v, axis=1), np.stack(y, axis=1)

    def _make_room(self) -> None:
        """Rotate a still channel's pilots so that all but D hold only noise; else forget the oldest third."""
        _, v, y = self._stacked()
        if self._task.time_varying or v.shape[2] >= self._window:
            del self._pilots[: len(self._pilots) // 3]
        else:
            rotation, v = np.linalg.qr(v)
            y = dagger(rotation) @ y
            self._pilots = [(0.0, v[:, i], y[:, i]) for i in range(v.shape[1])]

    def _likely_power(self) -> Array:
        """(B, 1) the power at the posterior mean of its logarithm, were the rows Gaussian and alike."""
        (times, v, y), prior = self._stacked(), self.prior
        in_time = dynamics.correlation(self._task, True)(np.abs(times - times[:, None]))
        strengths, axes = np.linalg.eigh((v @ prior.covariance.T @ dagger(v)) * in_time)
        logs = prior.log_power + prior.log_spread * _DEVIATIONS
        variance = 1 + np.exp(logs)[:, None] * strengths[:, None].clip(0)
        misfit = (np.log(variance) + abs2(dagger(axes) @ y).mean(axis=2)[:, None] / variance).sum(axis=2)
        # The antennas share a line of sight, so they count as fewer than M independent witnesses.
        return np.exp(softmax(-np.sqrt(y.shape[2]) * misfit - _DEVIATIONS**2 / 2) @ logs)[:, None]
