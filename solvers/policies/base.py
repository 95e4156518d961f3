"""Unlearned policies with Stable-Baselines3's `predict` interface: the oracle and the rivals of an agent."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.observations import FEATURES
from solvers.dispatch import METHODS, solve
from solvers.table import furthest, table_of

KNOWLEDGE = ("true", "observed", "averaged")


def cores_of(env: Any) -> list[Core]:
    """The cores behind a risgym env, under any wrappers or in-process vector env."""
    inner = getattr(env, "unwrapped", env)
    if isinstance(core := getattr(inner, "core", inner), Core):
        return [core]
    if hasattr(inner, "envs"):
        return [core for member in inner.envs for core in cores_of(member)]
    raise ValueError(f"env must be a risgym env, or a vector of them in this process; got {type(inner).__name__}")


class Policy(ABC):
    """A rule that reads its knowledge from the env that it is bound to."""

    def __init__(self, env: Any, seed: int = 0) -> None:
        self._seed = checks.integer("seed", seed)
        self._bind(env, self._seed)

    def on(self, env: Any, episode_seed: int = 0) -> Self:
        """The same rule on another env, with a random stream that also depends on `episode_seed`."""
        other = copy.copy(self)
        other._bind(env, [self._seed, episode_seed])
        return other

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The action for the env's present state, batched if `observation` is."""
        size = sum(core.size for core in self._cores)
        if np.ndim(observation) not in (1, 2) or len(rows := np.atleast_2d(observation)) != size:
            raise ValueError(f"the policy is bound to {size} env(s), got observations of shape {np.shape(observation)}")
        parts = np.split(rows, np.cumsum([core.size for core in self._cores])[:-1])
        actions = []
        for core, part in zip(self._cores, parts, strict=True):
            core.require_episode()
            actions.append(core.actions.encode(self._phases(core, part), core.theta))
        return np.concatenate(actions).reshape(*np.shape(observation)[:-1], -1), None

    def _bind(self, env: Any, seed: Any) -> None:
        self._cores, self._rng = cores_of(env), np.random.default_rng(seed)

    def _require(self, allowed: tuple[str, ...], what: str) -> None:
        for core in self._cores:
            if core.scenario.observation not in allowed:
                raise ValueError(f"{what} needs observation {' or '.join(allowed)}, not {core.scenario.observation}")

    @abstractmethod
    def _phases(self, core: Core, observation: Array) -> Array:
        """(B, N) reachable phases to set next."""


class OraclePolicy(Policy):
    """Plays a solver, solving again only when the channel that it knows has changed.

    Args:
        env: A risgym env, single or vector.
        method: One of `solvers.METHODS`.
        knowledge: "true" is the reference: the channel that the action is scored on. "observed" is the fair rival:
            the noisy or stale channel behind the agent's observation. "averaged" is the mean of those this episode.
        seed: For "random" and "best".
        threads: As in `solve`.
    """

    def __init__(
        self, env: Any, method: str = "fp", *, knowledge: str = "true", seed: int = 0, threads: int | None = None
    ) -> None:
        self.method = checks.choice("solver", method, METHODS)
        self.knowledge = checks.choice("knowledge", knowledge, KNOWLEDGE)
        self._threads = threads
        super().__init__(env, seed)

    def _bind(self, env: Any, seed: Any) -> None:
        super()._bind(env, seed)
        if self.knowledge != "true":
            self._require(("features", "csi"), f"knowledge={self.knowledge!r}")
        self._answers: dict[Core, tuple[Any, Array]] = {}
        self._totals: dict[Core, tuple[int, int, Array, Array]] = {}
        self._solves = 0

    def _phases(self, core: Core, observation: Array) -> Array:
        channels = core.truth if self.knowledge == "true" else core.known
        if core not in self._answers or self._answers[core][0] is not channels:
            link = core.link(self._average(core) if self.knowledge == "averaged" else channels)
            seed = int(self._rng.integers(2**63)) if self.method == "random" else self._seed
            self._answers[core] = channels, solve(link, self.method, seed=seed, threads=self._threads).theta
            self._solves += 1
        return self._answers[core][1]

    def _average(self, core: Core) -> tuple[Array, Array]:
        count, (h_d, H) = 1, core.known
        if (before := self._totals.get(core)) and before[0] == core.episodes:
            count, h_d, H = before[1] + 1, before[2] + h_d, before[3] + H
        self._totals[core] = core.episodes, count, h_d, H
        return h_d / count, H / count


class GreedyPolicy(Policy):
    """Moves each element to its furthest point along the gradient in the observation: what features give for free."""

    def _bind(self, env: Any, seed: Any) -> None:
        super()._bind(env, seed)
        self._require(("features",), "greedy")

    def _phases(self, core: Core, observation: Array) -> Array:
        features, table = observation.reshape(core.size, -1, FEATURES), table_of(core.element)
        direction = (features[..., 0] + 1j * features[..., 1].astype(float)) * np.exp(1j * core.element.peak_phase)
        return table.phases[furthest(table, direction.ravel()).reshape(direction.shape)]


class PerturbPolicy(Policy):
    """Perturb-and-keep search on measured SE alone: try a random change to the episode's best phases.

    The sizes of the change were tuned for mean SE on validation episodes of Feedback-v0.
    """

    _SHARE = 0.25  # of the elements that move; on discrete states, two elements move on average
    _RADIANS = 0.4

    def _bind(self, env: Any, seed: Any) -> None:
        super()._bind(env, seed)
        self._require(("feedback",), "perturb")

    def _phases(self, core: Core, observation: Array) -> Array:
        best, states = core.best_theta, core.element.states
        size = self._RADIANS if states is None else max(self._RADIANS, 2 * np.pi / len(states))
        share = self._SHARE if size == self._RADIANS else 2 / best.shape[1]
        change = (self._rng.random(best.shape) < share) * self._rng.choice([-size, size], best.shape)
        return core.element.nearest(best + change)
