"""The best actions that can be found for whole episodes whose random draws are known."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from risgym import Flight
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.task import Task
from risgym.links.base import ONE_USER
from risgym.tensors import host
from solvers.planning.acting import by_rule, planned_action
from solvers.planning.freezing import Freezer
from solvers.planning.links import Trend, each_tensor
from solvers.planning.model import Model, Plan, Tick, ascend
from solvers.planning.settings import StepSolver
from solvers.planning.starts import race, varied_starts

Act = Callable[[Core], Array]


class Effort(NamedTuple):
    """How hard to search.

    Attributes:
        starts: How many are tried for each episode.
        stages: For each stage of the race between them, how many go on, and for how many iterations.
        polish: The iterations of each later round, which freezes the links of the best plan so far anew.
        angles: The iterations of each round that also follows the links' `Trend`.
        phases: The iterations on the phases themselves, where the agent sets them.
    """

    starts: int
    stages: list[tuple[int, int]]
    polish: list[int]
    angles: list[int]
    phases: int


FULL = Effort(starts=16, stages=[(8, 25), (2, 90)], polish=[60, 40], angles=[20, 20], phases=40)
QUICK = Effort(starts=12, stages=[(3, 25)], polish=[25], angles=[], phases=15)
THOROUGH = Effort(starts=128, stages=[(64, 25), (6, 90)], polish=[60, 40], angles=[30, 30, 30], phases=40)
_RACE_RATE = 0.2
_POLISH_RATE = 0.1
_PHASE_RATE = 0.3
_TREND_RADIANS = 0.15  # the offset of a trend's finite differences, over the UAV's height
_MANY_ELEMENTS = 64  # with so many, a trend gains about 0.1% and takes a third more time
_NEGLIGIBLE_SHARE = 0.03  # of a step's largest


def batch_limit(task: Task) -> int:
    """The most episodes to plan at once, which keeps the memory to a few hundred megabytes."""
    most = 120_000 // (task.episode_steps * task.n_users)
    if not task.time_division:
        most = min(most, 2**23 // (task.episode_steps * task.entries), 250)
    return int(np.clip(most, 1, 500))


class _Played(NamedTuple):
    """The episodes under some actions."""

    actions: Array  # (B, T, A)
    positions: list[Any]  # (B, UAVs, 3) at each step, where there is a `Flight`
    plan: Plan  # the same actions
    model: Model


class Planner:
    """Plans the episodes that `core` has just begun, on copies of it. Every plan is judged by its return there.

    Attributes:
        actions: (B, T, A) the best so far, and `values` (B,) their mean reward of a step.
    """

    def __init__(self, core: Core, seed: Any, tick: Tick = lambda: None) -> None:
        self._core = core
        self._task = task = core.scenario
        self._rng = np.random.default_rng(seed)
        self._tick = tick
        self._freezer = Freezer(task)
        self._solver = StepSolver()
        self.actions = np.zeros((core.size, task.episode_steps, task.action_size), np.float32)
        self.values = np.full(core.size, -np.inf)

    @staticmethod
    def ticks(task: Task, effort: Effort) -> int:
        """About how often a search calls `tick`."""
        race = sum(iterations + 1 for _, iterations in effort.stages) if task.dynamics.action_size else 0
        angles = sum(iterations + 4 for iterations in effort.angles) if _angles_matter(task) else 0
        return race + sum(effort.polish) + angles + (effort.phases if _phases_matter(task) else 0) + 7

    def search(self, effort: Effort) -> None:
        """From the rules' actions and from varied starts."""
        task = self._task
        played = self._play(lambda core: by_rule(core, self._solver, False))
        if task.dynamics.find(Flight):
            played = self._play(lambda core: by_rule(core, self._solver, True))
        if task.dynamics.action_size:
            starts = varied_starts(played.model, effort.starts, self._rng)
            played = self._follow(race(played.model, starts, effort.stages, _RACE_RATE, self._tick))
        self.polish(effort, played)

    def polish(self, effort: Effort, played: _Played) -> None:
        """Ascend from a plan that was just played."""
        task = self._task
        for iterations in effort.polish:
            played = self._follow(ascend(played.model, played.plan, iterations, _POLISH_RATE, self._tick)[0])
        for number, iterations in enumerate(effort.angles if _angles_matter(task) else ()):
            model = self._with_trends(played, sign=(-1) ** number)
            played = self._follow(ascend(model, played.plan, iterations, _POLISH_RATE, self._tick)[0])
        if task.time_division:  # an ascent only ever shrinks a share that should be 0
            shares = host(played.plan.shares)
            negligible = shares < _NEGLIGIBLE_SHARE * shares.max(axis=-1, keepdims=True)
            self._follow(played.plan._replace(shares=np.where(negligible, 0.0, shares)))
        if _phases_matter(task):
            played = self.replay(self.actions, whole=True)
            free = ("setting",) if task.moves else ("setting", "further")
            self._follow(ascend(played.model, played.plan, effort.phases, _PHASE_RATE, self._tick, free)[0])

    def replay(self, actions: Array, whole: bool = False) -> _Played:
        """Play `actions` (B, T, A), and keep them for the episodes on which they are the best."""
        return self._play(lambda core: actions[:, core.steps], whole)

    def _follow(self, plan: Plan) -> _Played:
        """Play a plan, and leave what it does not give to the rules."""
        return self._play(lambda core: planned_action(core, self._solver, plan, core.steps))

    def _with_trends(self, played: _Played, sign: int) -> Model:
        """The model of `played`, with trends from flying the same moves a little along x, and then along y."""
        start = self._core.state["position"]
        links = [played.model.links]
        positions = [played.positions]
        for axis in np.eye(3)[:2]:
            core = _twin(self._core)
            core.state = core.state | {"position": start + sign * _TREND_RADIANS * start[..., 2:] * axis}
            links.append([])
            positions.append([])
            for action in played.actions.swapaxes(0, 1):
                links[-1].append(self._freezer.link(core, None))
                positions[-1].append(played.model.tensor(core.state["position"]))
                core.step(core.check(action))
            self._tick()
        steps = zip(zip(*links, strict=True), zip(*positions, strict=True), strict=True)
        return replace(played.model, trends=[Trend.between(self._task, *step) for step in steps])

    def _play(self, act: Act, whole: bool = False) -> _Played:
        """Play the episodes, and freeze their links. With `whole`, the surface's setting is a part of the plan."""
        task = self._task
        core = _twin(self._core)
        draws = _recorded_draws(core)
        links, positions, settings, shares, actions, rewards = [], [], [], [], [], []
        for _ in range(task.episode_steps):
            action = core.check(act(core).astype(np.float32))
            setting: Any = None if task.time_division else _setting_in(core, action)
            links.append(self._freezer.link(core, setting, whole))
            positions.append(core.state.get("position"))
            rewards.append(core.step(action)[1])
            actions.append(action)
            settings.append(setting)
            shares.append(_shares_in(core))
        self._tick()

        values = np.mean(rewards, axis=0)
        played = np.stack(actions, axis=1)
        better = values > self.values
        self.actions[better] = played[better]
        self.values[better] = values[better]

        model = self._freezer.model(self._core, links, draws)
        plan = Plan(model.tensor(task.action_layout.split(played).get("dynamics", played[..., :0]).clip(-1, 1)))
        if whole:
            plan = plan._replace(setting=model.tensor(np.stack(settings, axis=1)))
        elif self._freezer.in_slots:
            plan = plan._replace(shares=model.tensor(np.stack(shares, axis=1)))
        return _Played(played, each_tensor(positions, model.tensor), plan, model)


def _angles_matter(task: Task) -> bool:
    """Whether a `Trend` is wanted and can be had. The slots must be the env's own link, and not stand in for it."""
    if not (task.dynamics.find(Flight) and task.geometry.angles and task.n_elements < _MANY_ELEMENTS):
        return False
    return bool(task.time_division) or task.kind == ONE_USER


def _phases_matter(task: Task) -> bool:
    """Whether a setting that is not the best for its own step may be better for the episode."""
    parts = task.dynamics.parts
    if task.time_division or all(isinstance(part, Flight) for part in parts):
        return False
    return task.n_users > 1 or task.dynamics.has_own


def _shares_in(core: Core) -> Array:
    """(B, K) the last step's time shares. Where the users were served at once, these are their shares of the data."""
    if core.scenario.time_division:
        return core.shares
    rates = core.outcome().rates + 1e-12
    return rates / rates.sum(axis=1, keepdims=True)


def _setting_in(core: Core, action: Array) -> Array:
    parts = core.scenario.action_layout.split(action)
    theta = core.actions.decode(np.ascontiguousarray(parts["phases"]), core.theta)
    return np.hstack([theta, core.scenario.ris.project_controls(parts.get("controls", theta[:, :0]))])


def _twin(core: Core) -> Core:
    """A copy that plays on as `core` would. All that never changes is shared."""
    task = core.scenario
    constants = [task, core.link_model, core.actions, core.element, core.source.model, core.sensor.sensing, core.truth]
    constants += [task.channels, task.site, task.draw]
    return copy.deepcopy(core, {id(constant): constant for constant in constants})


def _recorded_draws(core: Core) -> list[Array]:
    """A list that gains each draw that the dynamics of `core` make from now on."""
    draws: list[Array] = []
    sampler = core.sampler()

    def recording(method: str, count: int) -> Array:
        draws.append(sampler(method, count))
        return draws[-1]

    core.sampler = lambda: recording  # type: ignore[method-assign]
    return draws
