"""The surface's setting for one step on its own, where the agent sets the phases."""

from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.envs.core import Core
from risgym.links.base import GENERAL, ONE_USER, SEVERAL_USERS
from risgym.links.slots import Alignment
from solvers.dispatch import solve

QUICK = {ONE_USER: "fp", SEVERAL_USERS: "joint", GENERAL: "ascent"}  # `best` at every step would take too long
_ROUNDS = 24
_MEMORY = 0.6  # of the mean gradient with which the elements are aligned
_CONTROL_STEP = 0.3


class StepSolver:
    """Solves an env's coming step: for the link's utility, or for the sum of the rates times the users' priorities."""

    def __init__(self) -> None:
        self._solved: Any = None
        self._alignment: Alignment | None = None

    def setting(self, core: Core, priorities: Array | None = None) -> Array:
        """(B, n + C N) the phases in radians, and then any further controls.

        `priorities` (B, K) take the place of those that the dynamics give the users, if they give any.
        """
        task = core.scenario
        prioritised = core.priorities is not None and task.n_users > 1 and task.link_utility.weighted
        priorities = core.priorities if priorities is None else priorities
        if prioritised and task.time_varying:
            return self._for_priorities(core, priorities, [])
        if self._solved is not core.truth:
            solution: Any = solve(core.planning_link(), QUICK[task.kind], threads=1)
            self._unweighted = np.hstack([solution.theta, solution.controls]) if task.ris.controls else solution.theta
            self._solved = core.truth
        return self._for_priorities(core, priorities, [self._unweighted]) if prioritised else self._unweighted

    def _for_priorities(self, core: Core, priorities: Any, starts: list[Array]) -> Array:
        """The solvers take one set of weights for a whole batch, and here each env has its own."""
        task = core.scenario
        self._alignment = self._alignment or Alignment.of(task.planning_element)
        at_peak = np.full((core.size, task.n_phases), task.surface_element.peak_phase)
        best = np.hstack([at_peak, np.tile(task.blind_controls, (core.size, 1))])
        highest = np.full(core.size, -np.inf)
        for start in [best.copy(), *starts]:
            theta, controls = np.split(start, [task.n_phases], axis=1)
            mean: Any = 0
            for done in range(_ROUNDS):
                x = task.planning_element.coefficient(theta)
                result = core.link_model.evaluate(core.truth, x, core.sigma2, None, controls, None, priorities)
                value = (priorities * result.rates).sum(axis=1)
                better = value > highest
                best[better] = np.hstack([theta, controls])[better]
                highest[better] = value[better]

                gradient = core.link_model.gradient(core.truth, result, core.sigma2)
                gradient = gradient / (np.abs(gradient).mean(axis=1, keepdims=True) + 1e-300)
                mean = _MEMORY * mean + gradient
                theta = self._alignment.phases_along(mean[:, : task.n_phases])
                step = _CONTROL_STEP * (1 - done / _ROUNDS) * np.tanh(mean[:, task.n_phases :].real)
                controls = task.ris.project_controls(controls + step)
        return best
