"""The reference and the baselines of a task with dynamics. solvers/planning has their workings."""

from collections.abc import Callable
from typing import Any

from risgym import Flight
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from risgym.links.base import KINDS
from risgym.tensors import working
from solvers.planning.acting import by_rule
from solvers.planning.planner import FULL, QUICK, Effort, Planner
from solvers.planning.receding import Receding
from solvers.planning.settings import StepSolver
from solvers.policies.base import CorePolicy

MAX_PLANNED_STEPS = 2000


class WithDynamics(CorePolicy):
    """A rule for a task with dynamics. Where the agent sets the phases, it solves them on the true channel.

    Attributes:
        knowledge: "true" if it reads the true channel, "state" if it reads a state that an agent is not shown, and
            "draws" if it knows the future. None if it knows only what is observed.
    """

    kinds = KINDS
    with_dynamics = True
    knowledge: str | None = None

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        return bool(scenario.dynamics)

    @classmethod
    def knowledge_in(cls, scenario: Scenario) -> str | None:
        """Its `knowledge` there."""
        return None if scenario.time_division else "true"

    def _bind(self, env: Any, seed: Any) -> None:
        super()._bind(env, seed)
        self.knowledge = self.knowledge_in(self._bindings[0][0].scenario)
        self._solvers = {core: StepSolver() for core, _ in self._bindings}
        self._episodes: dict[Core, tuple[int, Any]] = {}

    def _for_episode(self, core: Core, make: Callable[[], Any]) -> Any:
        """What `make` gave when the present episodes of `core` began."""
        if self._episodes.get(core, (None,))[0] != core.episodes:
            self._episodes[core] = core.episodes, make()
        return self._episodes[core][1]


class MyopicPolicy(WithDynamics):
    """Leaves the dynamics' entries at 0, and solves each step on its own, for the users' present priorities."""

    def _action(self, core: Core, observation: Array) -> Array:
        return by_rule(core, self._solvers[core], flies=False)


class ChasePolicy(WithDynamics):
    """Flies towards the users most in need, and leaves those to whom it will come later until then."""

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        return bool(scenario.dynamics and scenario.dynamics.find(Flight))

    @classmethod
    def require_fit(cls, scenario: Scenario) -> None:
        super().require_fit(scenario)
        if not cls.suits(scenario):
            raise ValueError("chase needs a Flight among the dynamics")

    def _action(self, core: Core, observation: Array) -> Array:
        return by_rule(core, self._solvers[core], flies=True)


class MPCPolicy(WithDynamics):
    """Plans anew at each step, on sampled futures."""

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        return bool(scenario.dynamics and (scenario.dynamics.action_size or scenario.time_division))

    @classmethod
    def require_fit(cls, scenario: Scenario) -> None:
        super().require_fit(scenario)
        if not cls.suits(scenario):
            raise ValueError("mpc plans time shares and the dynamics' actions, and this env has neither")

    @classmethod
    def knowledge_in(cls, scenario: Scenario) -> str | None:
        return "state" if scenario.dynamics.hides_state else super().knowledge_in(scenario)

    def _action(self, core: Core, observation: Array) -> Array:
        with working(gradient=True):
            return self._for_episode(core, lambda: Receding(core, self._rng)).action(core)


class PlanPolicy(WithDynamics):
    """Knows every random draw of the episode, and optimises all its actions together. It is the 1 of the score.

    Attributes:
        progress: Called with the share of a batch's search that is done.
    """

    effort: Effort = FULL
    progress: Callable[[float], None] | None = None

    @classmethod
    def knowledge_in(cls, scenario: Scenario) -> str | None:
        return "draws"

    @classmethod
    def limit(cls, scenario: Scenario) -> str | None:
        if scenario.episode_steps > MAX_PLANNED_STEPS:
            return f"it plans at most {MAX_PLANNED_STEPS:,} steps, and episode_steps is {scenario.episode_steps:,}"
        return None

    def _action(self, core: Core, observation: Array) -> Array:
        return self._for_episode(core, lambda: self._planned(core))[:, core.steps]

    def _planned(self, core: Core) -> Array:
        if core.steps:
            raise ValueError("plan must play an episode from its first step")
        total = Planner.ticks(core.scenario, self.effort)
        done = 0

        def tick() -> None:
            nonlocal done
            done += 1
            if self.progress:
                self.progress(min(done / total, 1))

        planner = Planner(core, self._rng, tick)
        with working(gradient=True):
            planner.search(self.effort)
        return planner.actions


class QuickPlanPolicy(PlanPolicy):
    """A shorter search, for learning curves."""

    effort = QUICK
