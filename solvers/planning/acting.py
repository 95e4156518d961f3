"""The env's action for one step, from the rules or from a plan."""

from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.envs.core import Core
from risgym.tensors import host
from solvers.planning.model import Plan
from solvers.planning.rules import chase, chasing_for, schedule
from solvers.planning.settings import StepSolver


def by_rule(core: Core, solver: StepSolver, flies: bool) -> Array:
    """The action of `chase` if it `flies`, and else of `myopic`."""
    task = core.scenario
    further = np.zeros((core.size, task.dynamics.action_size))
    credit = 0.0
    if flies:
        further = chase(task, core.state, core.users(), chasing_for(task))
        credit = chasing_for(task).credit * (task.episode_steps - core.steps - 1)
    if not task.time_division:
        return _action_of(core, further, setting=solver.setting(core))
    slots: Any = core.truth
    return _action_of(core, further, schedule(task, core.state, slots.rates, credit))


def planned_action(core: Core, solver: StepSolver, plan: Plan, step: int) -> Array:
    """The action for a `step` of a plan. What the plan does not give is left to the rules.

    Where the agent sets the phases, a plan's time shares say which users the surface is set for.
    """
    further, shares, setting = (None if part is None else host(part)[:, step].astype(float) for part in plan)
    task = core.scenario
    if not task.time_division:
        return _action_of(core, further, setting=solver.setting(core, shares) if setting is None else setting)
    slots: Any = core.truth
    return _action_of(core, further, schedule(task, core.state, slots.rates) if shares is None else shares)


def _action_of(core: Core, further: Any, shares: Array | None = None, setting: Array | None = None) -> Array:
    """The action for the dynamics' entries, with the time `shares` or the surface's `setting`."""
    task = core.scenario
    further = further if task.dynamics.action_size else None
    if setting is None:
        return task.encode(shares=shares, dynamics=further)
    action = core.action_for(setting)
    if further is not None:
        action[:, task.action_layout.slices["dynamics"]] = further
    return action
