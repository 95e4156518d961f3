"""Solvers as policies: ours by name, or a user's own function."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from risgym import checks, plugins
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.link_model import Channel
from risgym.envs.scenario import Scenario
from risgym.links.base import KINDS, ONE_USER
from solvers.dispatch import METHODS, require_fit, solve
from solvers.policies.answers import Answer, Precoder, answer_of, checked_answer
from solvers.policies.base import CorePolicy

KNOWLEDGE = ("true", "observed", "averaged")


def reference_for(scenario: Scenario) -> str:
    """The solver that is the 1 of the score: the paper's for one user, and else the best known."""
    if scenario.dynamics:
        return "plan"
    return "fp" if scenario.kind == ONE_USER else "best"


def floor_for(scenario: Scenario) -> str:
    """The policy that is the 0 of the score."""
    return "myopic" if scenario.dynamics else "peak"


def fair_knowledge(scenario: Scenario) -> list[str]:
    """The kinds of knowledge, other than the truth, that lie behind an agent's observations in `scenario`."""
    noisy = scenario.csi_nmse_db is not None
    stale = scenario.csi_delay > 0 and scenario.time_varying
    if noisy and scenario.episode_steps > 1:
        return ["averaged", "observed"]
    return ["observed"] if noisy or stale else []


def knows_more(knowledge: str | None, scenario: Scenario) -> bool:
    """Whether a policy with this `knowledge` of the channel has more than it could read from the observations."""
    if knowledge is None:
        return False
    if knowledge in ("draws", "state"):
        return True
    estimated = knowledge in KNOWLEDGE[1:] or not fair_knowledge(scenario)
    return not (estimated and scenario.sensor_type.shows_all)


class _Decision(NamedTuple):
    """A solver's latest answer in one env."""

    latest: Channel  # what it knew last; it decides again when this is replaced
    channel: Channel  # what it solved: that, or a mean
    answer: Answer


class _RunningSum(NamedTuple):
    """The channel estimates of one episode so far."""

    episode: int
    terms: int
    total: Channel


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
        self._decisions: dict[Core, _Decision] = {}
        self._sums: dict[Core, _RunningSum] = {}
        self.decisions = 0

    def found_precoder(self, core: Core) -> Precoder | None:
        """W (B, S, M, streams) that the solver found with its last action, or None if the env's precoder applies.

        The solver's counts only if it was designed for the very channel and phases that take effect. With an
        estimate, a phase error or a codebook it was not, while agents are still handed a precoder that fits.
        With precoder="rzf" the base station has no choice.
        """
        scenario = core.scenario
        knows_channel = self.knowledge == "true" or not fair_knowledge(scenario)
        sets_phases_exactly = not (scenario.phase_error or scenario.codebook)
        if knows_channel and sets_phases_exactly and scenario.precoder != "rzf":
            return self._decisions[core].answer.precoder
        return None

    def _action(self, core: Core, observation: Array) -> Array:
        latest = core.truth if self.knowledge == "true" else core.sensor.known
        if core not in self._decisions or self._decisions[core].latest is not latest:
            channel = self._average(core) if self.knowledge == "averaged" else latest
            found = self._solve(core.planning_link(channel))
            self._decisions[core] = _Decision(latest, channel, found if isinstance(found, Answer) else Answer(found))
            self.decisions = (self.decisions or 0) + 1
        decision = self._decisions[core]
        return self._encode(core, decision.answer.setting, decision.channel)

    def _encode(self, core: Core, setting: Array, channel: Channel) -> Array:
        precoder = self.found_precoder(core)
        if precoder is None or core.scenario.precoder != "agent":
            return core.action_for(setting, channel)
        theta, controls = np.split(setting, [core.scenario.n_phases], axis=1)
        return core.scenario.encode(theta, precoder, current=core.theta, controls=controls if controls.size else None)

    def _average(self, core: Core) -> Channel:
        """The mean of this episode's estimates, with the present one added."""
        running = _RunningSum(core.episodes, 1, core.sensor.known)
        before = self._sums.get(core)
        if before and before.episode == core.episodes:
            pairs = zip(before.total, core.sensor.known, strict=True)
            total = tuple(None if old is None else old + new for old, new in pairs)
            running = _RunningSum(core.episodes, before.terms + 1, total)
        self._sums[core] = running
        return tuple(None if part is None else part / running.terms for part in running.total)

    @abstractmethod
    def _solve(self, link: Any) -> Answer | Array:
        """The answer for a batch of channels, or only its setting."""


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
        self.method = checks.choice("solver", method, METHODS)
        self._threads = threads
        super().__init__(env, knowledge, seed)

    def _bind(self, env: Any, seed: Any) -> None:
        super()._bind(env, seed)
        for core, _ in self._bindings:
            require_fit(self.method, core.scenario.kind)

    def multipliers(self, core: Core) -> dict[str, Array]:
        """For each bounded constraint, (B,) the Lagrange multipliers of its last decision, as in `Answer`."""
        return self._decisions[core].answer.multipliers or {}

    def _solve(self, link: Any) -> Answer:
        seed = int(self._rng.integers(2**63)) if self.method == "random" else self._seed
        return answer_of(solve(link, self.method, seed=seed, threads=self._threads))


class SolverPolicy(Solving):
    """Plays your own solver, so that it is scored as ours are.

    Args:
        function: Takes a `Link` (or `MultiUserLink`, or `System`) of batch shape (B,), and returns phases (B, N) in
            radians that its element can reach, with any further controls after them. Or it returns a `Solution`, whose
            precoder is then scored too on a `System`. It may be "module:name".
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

    def _solve(self, link: Any) -> Answer:
        return checked_answer(self.function, link)
