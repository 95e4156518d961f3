"""Our agents always count an absolute action from the peak phase.

The envs do too, except on an arc, where the box spans the arc and its middle is often the amplitude's dip. An agent
that started there would learn badly, and one trained on another element would set the wrong phases.
"""

import numpy as np

from risgym.checks import Array
from risgym.envs.actions import Absolute, Actions
from risgym.envs.task import Task


class Centring:
    """The meaning of an agent's actions in a task, and their translation to and from the env's."""

    def __init__(self, task: Task) -> None:
        element, size = task.surface_element, task.n_phases
        self._env = task.actions
        differs = task.action == "absolute" and element.arc is not None and "phases" in task.action_layout
        self.own: Actions = Absolute(element, size, span_arc=False) if differs else self._env

    def to_env(self, action: Array) -> Array:
        """The env's action for the agent's, single or batched."""
        return _translate(action, self.own, self._env)

    def from_env(self, action: Array) -> Array:
        """The agent's action for the env's."""
        return _translate(action, self._env, self.own)


def _translate(action: Array, source: Actions, target: Actions) -> Array:
    if source is target:
        return action
    rows = action.reshape(-1, action.shape[-1])
    phases, rest = np.split(rows, [source.n_elements], axis=1)
    phases = phases.astype(float)
    translated = target.encode(source.decode(phases, phases), phases)
    return np.concatenate([translated, rest], axis=1).reshape(action.shape)
