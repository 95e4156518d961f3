"""The PPO policy for the raw channel: the shared network, applied several times within one decision.

Between rounds the policy works out the per-element features at the phases reached so far. That uses the link's
model but no solver: every move is the network's.

Gradients through all the rounds are chaotic, and gradients through the last alone let the early moves drift. So a
training decision stops after a round that varies from channel to channel and learns from that round only, while the
rounds before it keep the weights that collected the rollout. Every round is trained and PPO's ratio stays exact.
"""

import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from agents.policies.base import without_dynamics
from agents.policies.networks import refuse_dense
from agents.policies.ppo import SharedPolicy
from agents.policies.shared import Shared, phases_only
from agents.settings import Settings
from risgym import checks
from risgym.checks import Array
from risgym.envs.actions import Absolute
from risgym.envs.scenario import Scenario
from risgym.envs.sensors.base import MAX_COEFFICIENT
from risgym.envs.sensors.features import features_of
from risgym.envs.task import Task
from risgym.links.base import GENERAL


class UnrolledPolicy(SharedPolicy):
    """A policy for SB3's PPO on the raw channel (`observation="csi"`), for one user or several.

    It takes the sizes, the element and the distortion from the observation space of the env that it is built for,
    and keeps them when it is saved. It needs the observations as the env gives them, not normalised.

    Args:
        rounds: How often `predict` applies the network. The methods that PPO calls use a number that varies.
        from_peak: Whether an action counts from the peak phase even on an arc, as in `agents.train`.
        kwargs: Those of `SharedPolicy`.
    """

    def __init__(
        self, observation_space: Any, *args: Any, rounds: int = 6, from_peak: bool = False, **kwargs: Any
    ) -> None:
        if (options := getattr(observation_space, "risgym_options", None)) is None:
            raise ValueError("UnrolledPolicy needs a risgym env's own observations, with no wrapper that changes them")
        self._task = task = Scenario.from_options(options).task
        if reason := Unrolled().misfit(task):
            raise ValueError(f"UnrolledPolicy {reason}")
        self._rounds, self._from_peak = checks.integer("rounds", rounds, 1), from_peak
        self._actions = Absolute(task.surface_element, task.n_elements, span_arc=not from_peak)
        self._frozen: list[nn.Module] = []  # in a list, so that torch neither stores nor trains it
        super().__init__(observation_space, *args, **kwargs)

    def _check(self, observation_space: Any, action_space: Any, arguments: dict[str, Any]) -> None:
        refuse_dense(self, arguments)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"rounds": self._rounds, "from_peak": self._from_peak}

    def set_training_mode(self, mode: bool) -> None:
        super().set_training_mode(mode)
        self._frozen = [copy.deepcopy(self.actor)] if mode else []

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        rows = self._rows_after(observation, np.full(len(observation), self._rounds - 1))
        return self._distribution(rows).get_actions(deterministic=deterministic)

    def _rows(self, obs: Any) -> Tensor:
        low_bits = obs.float().cpu().numpy().view(np.uint32).sum(axis=1)  # as good as random, yet fixed for a channel
        return self._rows_after(obs, low_bits % self._rounds)

    @torch.no_grad()
    def _rows_after(self, obs: Tensor, moves: Array) -> Tensor:
        """(B, N, 6) features after each member's number of `moves`."""
        task, actor, observed = self._task, self._frozen[0] if self._frozen else self.actor, obs.cpu().numpy()
        if np.abs(observed).max() > MAX_COEFFICIENT:
            raise ValueError("UnrolledPolicy got observations outside their space; give VecNormalize norm_obs=False")
        parts, peak = task.decode(observed), task.peak_phasor
        x, h_d, H = (np.ascontiguousarray(parts[name]) for name in ("coefficients", "h_d", "H"))

        def rows_of(members: Any, x: Array) -> Tensor:
            channel, noise = (h_d[members], H[members]), np.ones(len(x))
            features = features_of(
                task.link_model.gradient(channel, task.link_model.evaluate(channel, x, noise), noise), x, peak
            )
            return self._layout.rows(torch.from_numpy(features).to(obs.device))

        rows = rows_of(slice(None), x)
        for move in range(moves.max()):
            moving: Any = slice(None) if move < moves.min() else np.flatnonzero(moves > move)
            action = actor(rows[moving])[..., 0].double().cpu().numpy()
            rows[moving] = rows_of(moving, task.surface_element.coefficient(self._actions.decode(action, action)))
        return rows


class Unrolled(Shared):
    """`--policy unrolled`."""

    classes = (UnrolledPolicy,)
    uses = ("width", "rounds")

    def misfit(self, task: Task) -> str | None:
        if task.dynamics:
            return without_dynamics(task)
        if (task.observation, task.action) != ("csi", "absolute"):
            return "needs observation='csi' and action='absolute'"
        return "works out the compiled links' gradient, and no other" if task.kind == GENERAL else phases_only(task)

    def offered(self, settings: Settings, task: Task) -> dict[str, Any]:
        return super().offered(settings, task) | {"rounds": settings.rounds, "from_peak": True}
