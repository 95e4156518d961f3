"""What all hand-made policies share: Stable-Baselines3's `predict`, and saying which scenarios they fit."""

import copy
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from risgym.links.base import ONE_USER, SEVERAL_USERS
from solvers.policies.binding import Binding, bind, simulator


class Rebindable(ABC):
    """One of risgym's own policies, learned or not. It takes batches, and can be moved to another env."""

    decisions: int | None = None  # batches decided so far, for a policy that does not decide anew at every step

    @abstractmethod
    def on(self, env: Any, episode_seed: int = 0) -> Self:
        """The same policy for another env, with a random stream that also depends on `episode_seed`."""

    @abstractmethod
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """The action for one observation or a batch, and the state to pass to the next call."""


class Policy(Rebindable):
    """A rule that is not trained on rewards.

    Attributes:
        observations: The kinds of observation that it reads; empty if it reads none.
        kinds: The kinds of link that it has been written for.
        with_dynamics: Whether it is for tasks with dynamics. Otherwise it is for those without.
    """

    observations: ClassVar[tuple[str, ...]] = ()
    kinds: ClassVar[tuple[str, ...]] = (ONE_USER, SEVERAL_USERS)
    with_dynamics: ClassVar[bool] = False

    def __init__(self, env: Any, seed: int = 0) -> None:
        self._seed = checks.integer("seed", seed)
        self._bind(env, self._seed)

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        """Whether this is a baseline in `scenario`, which puts it in every report there."""
        return scenario.shown in cls.observations and scenario.kind in cls.kinds

    @classmethod
    def limit(cls, scenario: Scenario) -> str | None:
        """Why it cannot play a scenario that it `suits`, if it cannot. Reports print the reason."""
        if cls.observations and scenario.precoder == "agent":
            return "it sets phases only, and precoder='agent' asks for a precoder too"
        return None

    @classmethod
    def require_fit(cls, scenario: Scenario) -> None:
        """Refuse a scenario that it cannot play."""
        if cls.with_dynamics and not scenario.dynamics:
            raise ValueError(f"{cls.__name__} is for an env with dynamics, and this one has none")
        if not cls.with_dynamics and (scenario.access == "tdma" or (scenario.dynamics and cls.observations)):
            raise ValueError(f"{cls.__name__} does not know this env's dynamics; myopic solves each step on its own")
        if cls.observations and scenario.shown not in cls.observations:
            raise ValueError(f"{cls.__name__} needs observation {' or '.join(cls.observations)}, not {scenario.shown}")
        if scenario.kind not in cls.kinds:
            raise ValueError(
                f"{cls.__name__} is for the sum rate of a passive surface, one antenna a user and one band"
            )
        if reason := cls.limit(scenario):
            raise ValueError(f"{cls.__name__} does not support this scenario: {reason}")

    def on(self, env: Any, episode_seed: int = 0) -> Self:
        other = copy.copy(self)
        other._bind(env, [self._seed, episode_seed])
        return other

    @abstractmethod
    def _bind(self, env: Any, seed: Any) -> None:
        """Take what is needed from `env`, and start afresh with a random stream from `seed`."""


class CorePolicy(Policy):
    """A rule that reads its knowledge from the state of the env that it is bound to."""

    _bindings: list[tuple[Core, Binding]]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The action for the env's present state, batched if `observation` is."""
        sizes = [core.size for core, _ in self._bindings]
        if np.ndim(observation) not in (1, 2) or len(rows := np.atleast_2d(observation)) != sum(sizes):
            raise ValueError(
                f"the policy is bound to {sum(sizes)} env(s), got observations of shape {np.shape(observation)}"
            )
        actions = []
        for (core, binding), part in zip(self._bindings, np.split(rows, np.cumsum(sizes)[:-1]), strict=True):
            core.require_episode()
            actions.append(binding.lift(self._action(core, part)))
        return np.concatenate(actions).reshape(*np.shape(observation)[:-1], -1), None

    def _bind(self, env: Any, seed: Any) -> None:
        self._bindings = [(simulator(binding), binding) for binding in bind(env, reads_observations=False)]
        self._rng = np.random.default_rng(seed)
        for _, binding in self._bindings:
            self.require_fit(binding.scenario())

    @abstractmethod
    def _action(self, core: Core, observation: Array) -> Array:
        """The next actions of one core."""
