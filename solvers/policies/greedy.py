"""The baseline that shows what features give for free."""

import numpy as np

from risgym.checks import Array
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task
from risgym.links.base import KINDS
from solvers.numerics.table import furthest, table_of
from solvers.policies.observing import Episodes, ObservingPolicy, Parts

_STRIDE = 0.2


class GreedyPolicy(ObservingPolicy):
    """Moves each element to its furthest point along the gradient in the observation.

    Any further control takes a step along its gradient, and a switch goes the way that its gradient points.

    Args:
        env: A risgym env with observation="features", single or vector, or its `task`.
    """

    observations = ("features",)
    kinds = KINDS
    prepares = False

    def _begin(self, scenario: Scenario, size: int) -> Episodes:
        return Following(scenario.task)


class Following(Episodes):
    """Turns each element towards a direction in the complex plane."""

    def __init__(self, task: Task) -> None:
        self._table, self._peak, self._surface = table_of(task.planning_element), task.peak_phasor, task.ris

    def choose(self, shown: Parts, theta: Array) -> Array:
        direction = self._direction(shown)
        theta = self._table.phases[furthest(self._table, direction.ravel()).reshape(direction.shape)]
        return (
            np.hstack([theta, self._surface.project_controls(self._controls(shown))]) if "controls" in shown else theta
        )

    def _controls(self, shown: Parts) -> Array:
        return shown["control_gradient"] * _STRIDE + shown["controls"] * (not self._surface.binary_controls)

    def _direction(self, shown: Parts) -> Array:
        return np.where(shown["gradient"] != 0, shown["gradient"], self._peak)
