"""The simplest rival that needs measured SE alone."""

import numpy as np

from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.sensors.feedback import Feedback
from solvers.policies.base import CorePolicy

# Tuned for mean SE on validation episodes of Feedback-v0.
_SHARE = 0.25  # of the elements that move; on discrete states, two elements move on average
_RADIANS = 0.4


class PerturbPolicy(CorePolicy):
    """Perturb-and-keep search: try a random change to the phases with the episode's highest measured SE.

    Args:
        env: A risgym env with observation="feedback", single or vector.
        seed: For the random changes.
    """

    observations = ("feedback",)

    def _action(self, core: Core, observation: Array) -> Array:
        assert isinstance(core.sensor, Feedback)
        best, states = core.sensor.best_theta, core.element.states
        size = _RADIANS if states is None else max(_RADIANS, 2 * np.pi / len(states))
        share = _SHARE if size == _RADIANS else 2 / best.shape[1]
        change = (self._rng.random(best.shape) < share) * self._rng.choice([-size, size], best.shape)
        return core.action_for(core.element.nearest(best + change))
