"""The best actions that can be found for whole episodes whose random draws are known."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from risgym import Flight
from risgym.checks import Array
from risgym.dynamics.own import OwnDynamics
from risgym.envs.core import Core
from risgym.envs.general import GeneralLinkModel
from risgym.envs.task import Task
from risgym.tensors import host
from solvers.planning.links import FrozenBeams, FrozenSlots, WholeLink
from solvers.planning.model import Model, Plan, Tick, ascend
from solvers.planning.rules import chase, chasing_for, schedule
from solvers.planning.settings import StepSolver
from solvers.planning.starts import race, varied_starts

Act = Callable[[Core], Array]


class Effort(NamedTuple):
    """How hard to search.

    Attributes:
        starts: How many are tried for each episode.
        stages: For each stage of the race between them, how many go on, and for how many iterations.
        polish: The iterations of each later round, which freezes the links of the best plan so far anew.
        phases: The iterations on the phases themselves, where the agent sets them.
    """

    starts: int
    stages: list[tuple[int, int]]
    polish: list[int]
    phases: int


FULL = Effort(starts=16, stages=[(6, 30), (2, 40)], polish=[60], phases=40)
QUICK = Effort(starts=12, stages=[(3, 25)], polish=[25], phases=15)
THOROUGH = Effort(starts=128, stages=[(64, 30), (8, 40)], polish=[60], phases=40)
_RACE_RATE = 0.2
_POLISH_RATE = 0.1
_PHASE_RATE = 0.3
_NEGLIGIBLE_SHARE = 0.03  # of a step's largest


def batch_limit(task: Task) -> int:
    """The most episodes to plan at once, which keeps the memory to a few hundred megabytes."""
    most = 120_000 // (task.episode_steps * task.n_users)
    if not task.time_division:
        most = min(most, 2**23 // (task.episode_steps * task.entries), 250)
    return int(np.clip(most, 1, 500))


def general_model(task: Task) -> GeneralLinkModel | None:
    """What a plan's links are worked out with, where the agent sets the phases."""
    if task.time_division:
        return None
    model = task.link_model
    return model if isinstance(model, GeneralLinkModel) else GeneralLinkModel(task._chain(), task.precoder)


def action_of(core: Core, further: Array, shares: Array | None = None, setting: Array | None = None) -> Array:
    """The action for the dynamics' entries, with the time `shares` or the surface's `setting`."""
    task = core.scenario
    further = further if task.dynamics.action_size else None  # type: ignore[assignment]
    if setting is None:
        return task.encode(shares=shares, dynamics=further)
    action = core.action_for(setting)
    if further is not None:
        action[:, task.action_layout.slices["dynamics"]] = further
    return action


def by_rule(core: Core, solver: StepSolver, flies: bool) -> Array:
    """The action of `chase` if it `flies`, and else of `myopic`."""
    task = core.scenario
    further = np.zeros((core.size, task.dynamics.action_size))
    credit = 0.0
    if flies:
        further = chase(task, core.state, core.users(), chasing_for(task))
        credit = chasing_for(task).credit * (task.episode_steps - core.steps - 1)
    if not task.time_division:
        return action_of(core, further, setting=solver.setting(core))
    slots: Any = core.truth
    return action_of(core, further, schedule(task, core.state, slots.rates, credit))


class _Played(NamedTuple):
    """The episodes under some actions."""

    actions: Array  # (B, T, A)
    values: Array  # (B,) the mean reward of a step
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
        self._link_model = general_model(task)
        self._solver = StepSolver()
        self.actions = np.zeros((core.size, task.episode_steps, task.action_size), np.float32)
        self.values = np.full(core.size, -np.inf)

    @staticmethod
    def ticks(task: Task, effort: Effort) -> int:
        """About how often a search calls `tick`."""
        race = sum(iterations + 1 for _, iterations in effort.stages) if task.dynamics.action_size else 0
        return race + sum(effort.polish) + (effort.phases if _phases_matter(task) else 0) + 7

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

    def polish(self, effort: Effort, played: _Played | None = None) -> None:
        """Ascend from a plan that was just played, or else from the best."""
        for iterations in effort.polish:
            played = played or self.replay(self.actions)
            played = self._follow(ascend(played.model, played.plan, iterations, _POLISH_RATE, self._tick)[0])
        if played and self._task.time_division:  # an ascent only ever shrinks a share that should be 0
            shares = host(played.plan.shares)
            negligible = shares < _NEGLIGIBLE_SHARE * shares.max(axis=-1, keepdims=True)
            self._follow(played.plan._replace(shares=np.where(negligible, 0.0, shares)))
        if _phases_matter(self._task):
            played = self.replay(self.actions, whole=True)
            free = ("setting",) if self._task.moves else ("setting", "further")
            self._follow(ascend(played.model, played.plan, effort.phases, _PHASE_RATE, self._tick, free)[0])

    def replay(self, actions: Array, whole: bool = False) -> _Played:
        """Play `actions` (B, T, A), and keep them for the episodes on which they are the best."""
        return self._play(lambda core: actions[:, core.steps], whole)

    def _follow(self, plan: Plan) -> _Played:
        """Play a plan, and leave what it does not give to the rules."""
        further, shares, settings = map(host, plan)

        def act(core: Core) -> Array:
            step = core.steps
            if not self._task.time_division:
                setting = self._solver.setting(core) if settings is None else settings[:, step]
                return action_of(core, further[:, step], setting=setting)
            slots: Any = core.truth
            own = schedule(self._task, core.state, slots.rates) if shares is None else shares[:, step]
            return action_of(core, further[:, step], own)

        return self._play(act)

    def _play(self, act: Act, whole: bool = False) -> _Played:
        task = self._task
        core = _twin(self._core)
        draws = _recorded_draws(core)
        links: list[Any] = []
        settings: list[Any] = []
        actions = []
        rewards = []
        for _ in range(task.episode_steps):
            action = core.check(act(core).astype(np.float32))
            actions.append(action)
            settings.append(None if task.time_division else _setting_in(core, action))
            if self._link_model is None:
                links.append(FrozenSlots.of(core))
            elif whole:
                links.append(WholeLink.of(core, self._link_model))
            else:
                links.append(FrozenBeams.of(core, self._link_model, settings[-1]))
            rewards.append(core.step(action)[1])
            if task.time_division:
                settings[-1] = core.shares
        self._tick()

        values = np.mean(rewards, axis=0)
        played = np.stack(actions, axis=1)
        better = values > self.values
        self.actions[better] = played[better]
        self.values[better] = values[better]

        model = model_at(self._core, links, draws, self._link_model)
        further = model.tensor(task.action_layout.split(played).get("dynamics", played[..., :0]).clip(-1, 1))
        chosen = model.tensor(np.stack(settings, axis=1))
        plan = Plan(further, shares=chosen) if task.time_division else Plan(further, setting=chosen if whole else None)
        return _Played(played, values, plan, model)


def model_at(core: Core, links: list[Any], draws: list[Array], link_model: GeneralLinkModel | None) -> Model:
    """The model that starts from the present state of `core`."""
    model = Model(core.scenario.task, {}, None, links, draws, link_model)
    state = {name: model.tensor(value) for name, value in core.state.items()}
    users = model.tensor(core.users()) if core.scenario.moves else None
    return Model(model.task, state, users, links, draws, link_model)


def _phases_matter(task: Task) -> bool:
    """Whether a setting that is not the best for its own step may be better for the episode."""
    parts = task.dynamics.parts
    if task.time_division or all(isinstance(part, Flight) for part in parts):
        return False
    return task.n_users > 1 or any(isinstance(part, OwnDynamics) for part in parts)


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
