"""The simplest baseline that needs measured SE alone."""

from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task
from risgym.links.base import KINDS
from solvers.policies.binding import bind
from solvers.policies.observing import Episodes, ObservingPolicy, Parts

# Tuned for mean SE on validation episodes of Feedback-v0.
_SHARE = 0.25  # of the elements that move; on discrete states, two elements move on average
_RADIANS = 0.4


class PerturbPolicy(ObservingPolicy):
    """Perturb-and-keep search: try a random change to the phases with the episode's highest measured SE.

    Args:
        env: A risgym env with observation="feedback", single or vector, or its `task`.
        seed: For the random changes.
    """

    observations = ("feedback",)
    kinds = KINDS
    prepares = False

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        if self._cores:  # an env's own observations, so that it also plays under wrappers that change them
            for core in self._cores:
                core.require_episode()
            own = np.concatenate([core.observe() for core in self._cores])
            observation = own[0] if len(own) == np.ndim(observation) == 1 else own
        return super().predict(observation)

    def _bind(self, env: Any, seed: Any) -> None:
        self._cores = [binding.core for binding in bind(env, reads_observations=False) if binding.core]
        self._seat(bind(env, reads_observations=not self._cores), seed)

    def _begin(self, scenario: Scenario, size: int) -> Episodes:
        return _Trials(scenario.task, self._rng)


class _Trials(Episodes):
    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        self._element, self._surface, self._rng = task.surface_element, task.ris, rng

    def choose(self, shown: Parts, theta: Array) -> Array:
        best, states = self._element.nearest(np.angle(shown["best_coefficients"])), self._element.states
        size = _RADIANS if states is None else max(_RADIANS, 2 * np.pi / len(states))
        share = _SHARE if size == _RADIANS else 2 / best.shape[1]
        change = (self._rng.random(best.shape) < share) * self._rng.choice([-size, size], best.shape)
        theta = self._element.nearest(best + change)
        if (controls := shown.get("best_controls")) is None:
            return theta
        share, size = (1 / controls.shape[1], 2.0) if self._surface.binary_controls else (_SHARE, _RADIANS / 2)
        change = (self._rng.random(controls.shape) < share) * self._rng.choice([-size, size], controls.shape)
        return np.hstack([theta, self._surface.project_controls(controls + change)])
