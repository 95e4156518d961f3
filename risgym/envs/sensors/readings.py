"""For each pattern, 1 if it has been read; for each, tanh(its last SE / 10), or 0; that of the SE just read, and of the
SE at the reset; and the share of the episode that is left. With another utility, its value stands for the SE.
"""

from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.envs.sensors.base import COMMON, bounded_arctanh
from risgym.envs.sensors.feedback import Feedback
from risgym.envs.world import World


class Readings(Feedback):
    """Feedback on a codebook. All that has been read fits in one observation, so an agent needs no memory."""

    def high(self) -> Array:
        return np.ones(2 * len(self.sensing.codebook) + 3)

    def elements_of_entries(self) -> Array:
        return np.full(len(self.high()), COMMON)

    def record(self, world: World) -> None:
        self._level = np.tanh(self._reading(world) / 10)[:, None]
        now = self.sensing.codebook.likeness(world.theta) > 1 - 1e-9
        if world.steps == 0:
            self._first = self._level
            self._tried = now
            self._levels = np.zeros(now.shape)
        self._tried = self._tried | now
        self._levels = np.where(now, self._level, self._levels)

    def observe(self, world: World) -> Array:
        left = np.full((world.size, 1), max(1 - world.steps / self.sensing.episode_steps, 0))
        return world.concatenate([self._tried, self._levels, self._level, self._first, left])

    def decode(self, observation: Any) -> dict[str, Any]:
        count = len(self.sensing.codebook)
        values = 10 * bounded_arctanh(observation[..., count:-1])
        parts = {"tried": observation[..., :count] > 0.5, "readings": values[..., :count]}
        left = (observation[..., -1] * self.sensing.episode_steps).round()
        return parts | {"se": values[..., -2], "first_se": values[..., -1], "steps_left": left}
