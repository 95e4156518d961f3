"""Where an episode begins, for a policy that keeps a memory and is not told."""

from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.envs.task import Task

_EXACT = 1e-5  # a reset's setting, to an observation's rounding
_ASKED = 1e-3  # a setting that an action gave


def shows_phases(task: Task, shown: dict[str, Array], theta: Any, tolerance: float = _ASKED) -> Array:
    """(B,) whether the decoded observations show the phases `theta`. Those that show no setting pass."""
    if "coefficients" not in shown:
        return np.ones(len(shown["steps_left"]), bool)
    return np.abs(shown["coefficients"] - task.surface_element.coefficient(theta)).max(axis=1) < tolerance


def begins_episode(task: Task, shown: dict[str, Array], expected: Any, steps: Any) -> Array:
    """(B,) whether each decoded observation is a reset's.

    A reset shows the blind setting, and on feedback no better one. Unless the observation counts the steps, that is
    taken for a reset if it was not `expected` of the last action, or if the episode's `steps` are used up.
    """
    blind = shows_phases(task, shown, task.surface_element.peak_phase, _EXACT)
    if "controls" in shown:
        blind &= np.abs(shown["controls"] - task.blind_controls).max(axis=1) < _EXACT
    if "best_se" in shown:
        blind &= shown["best_se"] == shown["se"]
    if "steps_left" in shown:
        return blind & (shown["steps_left"] == task.episode_steps)
    return blind & (np.logical_not(expected) | (steps >= task.episode_steps))
