"""What an agent that gives the precoder has to beat: random actions, and two precoders of the textbooks."""

from abc import abstractmethod
from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.link_model import Channel
from risgym.envs.scenario import Scenario
from risgym.links.base import KINDS, ONE_USER, SEVERAL_USERS
from solvers.policies.base import CorePolicy
from solvers.policies.oracle import Solving, fair_knowledge


class _GivesPrecoder(CorePolicy):
    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        return scenario.precoder == "agent" and scenario.kind in cls.kinds

    @classmethod
    def require_fit(cls, scenario: Scenario) -> None:
        if scenario.precoder != "agent":
            raise ValueError(f"it gives the precoder too, so it needs precoder='agent', not {scenario.precoder!r}")
        super().require_fit(scenario)


class RandomActions(_GivesPrecoder):
    """Draws each action uniformly from its box, precoder and all. This is chance."""

    kinds = KINDS
    precoding = "random"

    def _action(self, core: Core, observation: Array) -> Array:
        return self._rng.uniform(-1, 1, (core.size, core.scenario.action_size)).astype(np.float32)


class _Beams(_GivesPrecoder, Solving):
    """Leaves the surface at its peak, and gives each user a beam of equal power.

    It steers by the agent's estimate of the channel where there is one, and else by the true channel.
    """

    kinds = (ONE_USER, SEVERAL_USERS)

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env, "true", seed)

    def _bind(self, env: Any, seed: Any) -> None:
        self.knowledge = "true"
        super()._bind(env, seed)
        if fair_knowledge(self._bindings[0][0].scenario):
            self.knowledge = "observed"

    def _solve(self, link: Any) -> Array:
        return np.full((*link.shape, link.n_elements), link.element.peak_phase)

    def _encode(self, core: Core, theta: Array, channel: Channel) -> Array:
        link = core.planning_link(channel)
        served = link.weights > 0
        W = self._directions(link.channel(theta).conj() * served[:, None]) * served
        lengths = np.linalg.norm(W, axis=-2, keepdims=True)
        return core.scenario.encode(theta, W / np.where(lengths > 0, lengths, 1), current=core.theta)

    @abstractmethod
    def _directions(self, rows: Array) -> Array:
        """(B, M, K) beams for the users' rows h_k^H, (B, K, M)."""


class MaximumRatio(_Beams):
    """Points each beam at its user, whatever the others hear of it."""

    precoding = "mrt"

    def _directions(self, rows: Array) -> Array:
        return rows.conj().swapaxes(-1, -2)


class ZeroForcing(_Beams):
    """Gives each beam a null at every other user. With too few antennas for that, it is the least-squares fit."""

    precoding = "zf"

    def _directions(self, rows: Array) -> Array:
        return np.linalg.pinv(rows)
