"""Per element: Re, Im of x_n and of its best value so far, tanh(SE / 10), and tanh(best SE - SE).

With another utility, its value stands for the SE.
"""

import math
from typing import Any, ClassVar

import numpy as np

from risgym.channels.streams import complex_noise
from risgym.checks import Array
from risgym.envs.sensors.base import FEATURES, MAX_COEFFICIENT, Sensor, bounded_arctanh, element_pair
from risgym.envs.world import World
from risgym.tensors import as_pairs, library


class Feedback(Sensor):
    """The SE that the users report, and the setting with the highest report of the episode."""

    options = ("feedback_noise_db",)
    summary = "shows no channel, only measured SE"
    control_limits: ClassVar[dict[str, float]] = {"controls": 1.0, "best_controls": 1.0}

    def high(self) -> Array:
        return np.tile([*[MAX_COEFFICIENT] * 4, 1, 1], self.sensing.n_phases)

    def elements_of_entries(self) -> Array:
        return self._elements_of_phases(FEATURES)

    def record(self, world: World) -> None:
        self._se = self._reading(world)
        xp = library(world.se)
        if world.steps == 0:
            self._best_x = world.x
            self._best_se = self._se
            self._best_controls = world.controls
        better = self._se > self._best_se
        self._best_x = xp.where(better[:, None], world.x, self._best_x)
        self._best_se = xp.where(better, self._se, self._best_se)
        if self.sensing.ris.controls:
            self._best_controls = xp.where(better[:, None], world.controls, self._best_controls)

    def observe(self, world: World) -> Array:
        xp = library(self._se)
        levels = xp.tanh(xp.stack([self._se / 10, self._best_se - self._se], 1))[:, None]
        settings = as_pairs(xp.stack([world.x, self._best_x], 2) / self.peak)
        return world.concatenate([settings, xp.broadcast_to(levels, (*world.x.shape, 2))]).reshape(world.size, -1)

    def observe_controls(self, world: World) -> list[Any]:
        return [world.controls, self._best_controls]

    def decode(self, observation: Any) -> dict[str, Any]:
        x, best_x = (element_pair(observation, first) * self.peak for first in (0, 2))
        se = 10 * bounded_arctanh(observation[..., 4])
        return {
            "coefficients": x,
            "se": se,
            "best_coefficients": best_x,
            "best_se": se + bounded_arctanh(observation[..., 5]),
        }

    def _reading(self, world: World) -> Array:
        """(B,) the value that follows from each user's reading of its SINR, which errs by a normal number of dB."""
        if not (spread := self.sensing.feedback_noise_db):
            return world.result.value
        rates = world.link_model.rates(world.result, world.sigma2)
        error_db = spread * math.sqrt(2) * complex_noise(world.streams.of("feedback"), rates.shape[1]).real
        xp = library(rates)
        measured_sinr = xp.expm1(rates * math.log(2)) * world.to_backend(10 ** (error_db / 10))
        return world.link_model.value_at(world.result, xp.log1p(measured_sinr) / math.log(2))
