"""The rival that shows what features give for free."""

import numpy as np

from risgym.checks import Array
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task
from solvers.numerics.table import furthest, table_of
from solvers.policies.observing import Episodes, ObservingPolicy, Parts


class GreedyPolicy(ObservingPolicy):
    """Moves each element to its furthest point along the gradient in the observation.

    Args:
        env: A risgym env with observation="features", single or vector, or its `task`.
    """

    observations = ("features",)
    prepares = False

    def _begin(self, scenario: Scenario, size: int) -> Episodes:
        return Following(scenario.task)


class Following(Episodes):
    """Turns each element towards a direction in the complex plane."""

    def __init__(self, task: Task) -> None:
        self._table, self._peak = table_of(task.planning_element), task.peak_phasor

    def choose(self, shown: Parts, theta: Array) -> Array:
        direction = self._direction(shown)
        return self._table.phases[furthest(self._table, direction.ravel()).reshape(direction.shape)]

    def _direction(self, shown: Parts) -> Array:
        return np.where(shown["gradient"] != 0, shown["gradient"], self._peak)
