"""Model predictive control: plan on sampled futures, take the first action, and plan again from where that led."""

from dataclasses import replace
from typing import Any

import numpy as np

from risgym import Queues
from risgym.checks import Array
from risgym.dynamics.draws import Draws
from risgym.envs.core import Core
from risgym.tensors import torch
from solvers.planning.acting import planned_action
from solvers.planning.freezing import Freezer
from solvers.planning.links import each_tensor
from solvers.planning.model import Model, Plan, ascend
from solvers.planning.settings import StepSolver
from solvers.planning.starts import race, side_by_side, varied_starts

# These were tuned on validation episodes of Flight-v0 and Traffic-v0. More iterations still gain a little on the
# latter, but a report is to take less than five minutes.
_SAMPLES = 8  # futures, if the dynamics are random
_HORIZON = 64  # steps
_QUEUE_HORIZON = 18  # beyond which too little is known of the traffic
_FIRST_STARTS = 12
_FIRST_STAGES = [(3, 25), (1, 25)]
_FIRST_RATE = 0.2
_ITERATIONS = 12  # at each later step
_FEW_ITERATIONS = 3  # for built-in dynamics without random draws, whose first plan is nearly right
_RATE = 0.12


class Receding:
    """Controls the episodes that `core` has just begun. It knows the state and the coming step's channel, no more."""

    def __init__(self, core: Core, rng: np.random.Generator) -> None:
        self._task = task = core.scenario
        self._rng = rng
        self._freezer = Freezer(task)
        self._solver = StepSolver()
        self._plan: Plan | None = None
        self._seen: list[Any] = []
        self._horizon = _QUEUE_HORIZON if task.dynamics.find(Queues) else _HORIZON
        self._draws_of_a_step = _draws_of_a_step(core)
        predictable = not (self._draws_of_a_step or task.dynamics.has_own)
        self._iterations = _FEW_ITERATIONS if predictable else _ITERATIONS

    def action(self, core: Core) -> Array:
        """The coming step's."""
        setting = None if self._freezer.in_slots else self._solver.setting(core)
        model = self._futures(core, setting)
        if self._plan is None:
            starts = varied_starts(model, _FIRST_STARTS, self._rng)
            plan = race(model, starts, _FIRST_STAGES, _FIRST_RATE, lambda: None)
        elif self._draws_of_a_step:
            starts = side_by_side(core.size, self._shifted(len(model.links)), varied_starts(model, 2, self._rng))
            plan = race(model, starts, [(1, self._iterations)], _RATE, lambda: None)
        else:
            plan = ascend(model, self._shifted(len(model.links)), self._iterations, _RATE, lambda: None)[0]
        self._plan = plan
        if setting is not None:
            plan = plan._replace(setting=setting[:, None])
        return planned_action(core, self._solver, plan, 0)

    def _shifted(self, steps: int) -> Plan:
        """The last plan from its second step on, held at its end."""
        return each_tensor(self._plan, lambda part: torch.cat([part[:, 1:], part[:, -1:]], 1)[:, :steps])

    def _futures(self, core: Core, setting: Array | None) -> Model:
        """Later channels are like the coming one; if something moves, they have the mean fading of the steps so far."""
        steps = max(min(self._horizon, self._task.episode_steps - core.steps), 1)
        present = self._freezer.link(core, setting)
        later = present
        if self._freezer.in_slots and self._task.moves:
            self._seen.append(present.paths.mean(2, keepdim=True))
            later = present._replace(paths=torch.stack(self._seen).mean(0).expand_as(present.paths))
        model = self._freezer.model(core, [present] + [later] * (steps - 1), [])
        if not self._draws_of_a_step:
            return model
        model = model.take(np.arange(core.size).repeat(_SAMPLES))
        shapes = self._draws_of_a_step * steps
        draws = [getattr(self._rng, method)((model.size, count)) for method, count in shapes]
        return replace(model, draws=draws, samples=_SAMPLES)


def _draws_of_a_step(core: Core) -> list[tuple[str, int]]:
    """The kind and the size of each draw that the dynamics make in a step, found by taking one on the side."""
    made: list[tuple[str, int]] = []

    def noting(method: str, count: int) -> Array:
        made.append((method, count))
        return np.full((core.size, count), 0.5)

    dynamics = core.scenario.dynamics
    nothing = np.zeros((core.size, dynamics.action_size))
    dynamics.step(core.state, nothing, core.outcome(), core.result.value, Draws(core.size, noting, np.asarray))
    return made
