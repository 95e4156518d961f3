"""Per element: Re, Im of x_n and of its best value so far, tanh(SE / 10), and tanh(best SE - SE)."""

import math
from typing import TYPE_CHECKING

import numpy as np

from risgym.channels.streams import complex_noise
from risgym.checks import Array
from risgym.envs.sensors.base import FEATURES, MAX_COEFFICIENT, Sensor

if TYPE_CHECKING:
    from risgym.envs.core import Core


class Feedback(Sensor):
    """The SE that the users report, and the setting with the highest report of the episode.

    Attributes:
        best_theta: (B, N) the phases of that setting.
    """

    options = ("feedback_noise_db",)
    summary = "shows no channel, only measured SE"

    def high(self) -> Array:
        return np.tile([*[MAX_COEFFICIENT] * 4, 1, 1], self.scenario.n_elements)

    def record(self, core: "Core") -> None:
        self._se = self._reading(core)
        if core.steps == 0:
            self.best_theta, self._best_x, self._best_se = core.theta, core.x, self._se
        else:
            better = (self._se > self._best_se)[:, None]
            self.best_theta = np.where(better, core.theta, self.best_theta)
            self._best_x, self._best_se = np.where(better, core.x, self._best_x), np.maximum(self._se, self._best_se)

    def observe(self, core: "Core") -> Array:
        out = np.empty((*core.x.shape, FEATURES), np.float32)
        out[..., :4] = (np.stack([core.x, self._best_x], axis=-1) / self.peak).view(float)
        out[..., 4] = np.tanh(self._se / 10)[:, None]
        out[..., 5] = np.tanh(self._best_se - self._se)[:, None]
        return out.reshape(len(out), -1)

    def _reading(self, core: "Core") -> Array:
        """(B,) the SE that follows from each user's reading of its SINR, which errs by a normal number of dB."""
        if not (spread := self.scenario.feedback_noise_db):
            return core.se
        rates = core.se[:, None] if core.served.rates is None else core.served.rates
        error_db = spread * math.sqrt(2) * complex_noise(core.streams.of("feedback"), rates.shape[1]).real
        read = np.log1p(np.expm1(rates * math.log(2)) * 10 ** (error_db / 10)) / math.log(2)
        return (read * self.scenario.weights).sum(axis=1)
