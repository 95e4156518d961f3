"""Solvers as policies: ours by name, or a user's own function."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from risgym import checks, plugins
from risgym.angles import wrap
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.link_model import Channel
from risgym.envs.scenario import Scenario
from risgym.links.base import KINDS, ONE_USER
from risgym.links.protocol import AnyLink
from solvers.dispatch import METHODS, require_fit, solve
from solvers.methods.base import SystemSolution
from solvers.policies.base import CorePolicy

KNOWLEDGE = ("true", "observed", "averaged")
_REACH_RADIANS = 1e-5  # room for phases that have passed through float32


def reference_for(scenario: Scenario) -> str:
    """The solver that is the 1 of the score: the paper's for one user, and else the best known."""
    return "fp" if scenario.kind == ONE_USER else "best"


def fair_knowledge(scenario: Scenario) -> list[str]:
    """The kinds of knowledge, other than the truth, that lie behind an agent's observations in `scenario`."""
    noisy, stale = scenario.csi_nmse_db is not None, bool(scenario.csi_delay and scenario.time_varying)
    return ["averaged"] * (noisy and scenario.episode_steps > 1) + ["observed"] * (noisy or stale)


def knows_more(knowledge: str | None, scenario: Scenario) -> bool:
    """Whether a policy with this `knowledge` of the channel has more than it could read from the observations."""
    if knowledge is None:
        return False
    estimated = knowledge in KNOWLEDGE[1:] or not fair_knowledge(scenario)
    return not (estimated and scenario.sensor_type.shows_all)


def checked_phases(function: Callable[[Any], Any], link: AnyLink) -> Array:
    """The phases (..., n) that a user's solver gives for `link`, and after them any further controls that it gives.

    A phase that the element cannot set is an error.
    """
    n, blind = link.n_phases, link.blind_controls
    name, shape = plugins.name_of(function), (*link.shape, n)
    try:
        result = function(link)
    except Exception as error:
        raise ValueError(
            f"the solver {name} failed on a link of batch shape {link.shape}: {type(error).__name__}: {error}"
        ) from error
    theta = checks.finite_array(f"the phases from the solver {name}", setting_of(result))
    if theta.shape not in (shape, (*link.shape, n + len(blind))):
        more = f" (or with {len(blind)} controls after them)" * bool(len(blind))
        raise ValueError(
            f"the solver {name} must return phases of shape {shape}{more}, one row a channel; got {theta.shape}"
        )
    theta, controls = np.split(theta, [n], axis=-1)
    nearest = link.element.nearest(theta)
    if (missed := np.abs(wrap(nearest - theta)) > _REACH_RADIANS).any():
        raise ValueError(
            f"the solver {name} returned the phase {theta[missed][0]:.4f} rad, which the element cannot reach "
            f"({missed.mean():.0%} of its phases are out of reach); round them with link.element.nearest(theta)"
        )
    return np.concatenate([nearest, link.checked_controls(controls)], axis=-1)


def setting_of(result: Any) -> Any:
    """A solution's phases, and after them its further controls. Anything else is taken to be that already."""
    if isinstance(result, SystemSolution):
        return np.concatenate([result.theta, result.controls], axis=-1)
    return getattr(result, "theta", result)


class Solving(CorePolicy):
    """Plays a solver, solving again only when the channel that it knows has changed.

    Attributes:
        precoding: The precoder that goes with its phases, where the action must hold one.
    """

    kinds = KINDS
    precoding = "wmmse"

    def __init__(self, env: Any, knowledge: str, seed: int) -> None:
        self.knowledge = checks.choice("knowledge", knowledge, KNOWLEDGE)
        super().__init__(env, seed)

    def _bind(self, env: Any, seed: Any) -> None:
        super()._bind(env, seed)
        for core, _ in self._bindings:
            if self.knowledge != "true" and not core.sensor.shows_channel:
                raise ValueError(
                    f"knowledge={self.knowledge!r} needs observation features or csi, not {core.scenario.observation}"
                )
        self._answers: dict[Core, tuple[Channel, Channel, Array]] = {}
        self._totals: dict[Core, tuple[int, int, Channel]] = {}
        self.decisions = 0

    def _action(self, core: Core, observation: Array) -> Array:
        latest = core.truth if self.knowledge == "true" else core.sensor.known
        if core not in self._answers or self._answers[core][0] is not latest:
            channel = self._average(core) if self.knowledge == "averaged" else latest
            self._answers[core] = latest, channel, self._solve(core.planning_link(channel))
            self.decisions = (self.decisions or 0) + 1
        _, channel, setting = self._answers[core]
        return self._encode(core, setting, channel)

    def _encode(self, core: Core, setting: Array, channel: Channel) -> Array:
        return core.action_for(setting, channel)

    def _average(self, core: Core) -> Channel:
        count, sums = 1, core.sensor.known
        if (before := self._totals.get(core)) and before[0] == core.episodes:
            count, sums = before[1] + 1, tuple(a if a is None else a + b for a, b in zip(before[2], sums, strict=True))
        self._totals[core] = core.episodes, count, sums
        return tuple(part if part is None else part / count for part in sums)

    @abstractmethod
    def _solve(self, link: Any) -> Array:
        """Reachable phases for a batch, and after them any further controls."""


class OraclePolicy(Solving):
    """Plays one of risgym's solvers.

    Args:
        env: A risgym env, single or vector.
        method: One of `solvers.METHODS`.
        knowledge: "true" is the reference: the channel that the action is scored on. "observed" is the noisy or
            stale channel behind the agent's observation. "averaged" is the mean of those this episode.
        seed: For "random" and "best".
        threads: As in `solve`.
    """

    def __init__(
        self, env: Any, method: str = "fp", *, knowledge: str = "true", seed: int = 0, threads: int | None = None
    ) -> None:
        self.method, self._threads = checks.choice("solver", method, METHODS), threads
        super().__init__(env, knowledge, seed)

    def _bind(self, env: Any, seed: Any) -> None:
        super()._bind(env, seed)
        for core, _ in self._bindings:
            require_fit(self.method, core.scenario.kind)

    def _solve(self, link: Any) -> Array:
        seed = int(self._rng.integers(2**63)) if self.method == "random" else self._seed
        return setting_of(solve(link, self.method, seed=seed, threads=self._threads))


class SolverPolicy(Solving):
    """Plays your own solver, so that it is scored as ours are.

    Args:
        function: Takes a `Link` (or `MultiUserLink`, or `System`) of batch shape (B,), and returns phases (B, N) in
            radians that its element can reach, with any further controls after them. It may be "module:name".
        env: The risgym env to act in. `agents.evaluate` needs none.
        knowledge: The channels in that link: "true", "observed" or "averaged", as for `OraclePolicy`.
    """

    def __init__(self, function: Callable[[Any], Any] | str, env: Any = None, *, knowledge: str = "true") -> None:
        self.function = plugins.resolve(function, "solver") if isinstance(function, str) else function
        if not callable(self.function):
            raise ValueError(f"a solver must be a function from a link to phases, got {type(self.function).__name__}")
        super().__init__(env, knowledge, 0)

    def _bind(self, env: Any, seed: Any) -> None:
        self._bindings = []
        if env is not None:
            super()._bind(env, seed)

    def _solve(self, link: Any) -> Array:
        return checked_phases(self.function, link)
