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

from agents.policies.centring import Centring
from agents.policies.networks import element_rows, refuse_dense
from agents.policies.ppo import SharedPolicy
from agents.policies.shared import Shared
from agents.training.settings import Settings
from risgym.checks import Array
from risgym.envs.scenario import Scenario
from risgym.envs.sensors.base import peak_phasor
from risgym.envs.sensors.csi import read_csi
from risgym.envs.sensors.features import features_of


class UnrolledPolicy(SharedPolicy):
    """`predict` uses all `rounds`; the methods that PPO calls use the varying number."""

    def __init__(self, *args: Any, scenario: Scenario, rounds: int, **kwargs: Any) -> None:
        self._scenario, self._rounds = scenario, rounds
        self._frozen: list[nn.Module] = []  # in a list, so that torch neither stores nor trains it
        super().__init__(*args, **kwargs)

    def _check(self, observation_space: Any, action_space: Any, arguments: dict[str, Any]) -> None:
        refuse_dense(self, arguments)

    def set_training_mode(self, mode: bool) -> None:
        super().set_training_mode(mode)
        self._frozen = [copy.deepcopy(self.actor)] if mode else []

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        rows = self._rows_after(observation, np.full(len(observation), self._rounds - 1))
        return self._distribution(rows).get_actions(deterministic=deterministic)

    def _rows(self, obs: Any) -> Tensor:
        low_bits = obs.float().numpy().view(np.uint32).sum(axis=1)  # as good as random, yet fixed for a channel
        return self._rows_after(obs, low_bits % self._rounds)

    @torch.no_grad()
    def _rows_after(self, obs: Tensor, moves: Array) -> Tensor:
        """(B, N, 6) features after each member's number of `moves`."""
        scenario, element = self._scenario, self._scenario.surface_element
        actions, actor = Centring(scenario).own, self._frozen[0] if self._frozen else self.actor
        (paths, x, sigma2), peak = read_csi(obs.numpy(), scenario), peak_phasor(scenario)

        def rows() -> Tensor:
            return element_rows(torch.from_numpy(features_of(scenario.serving, paths, x, sigma2, peak)))

        for move in range(moves.max()):
            action = actor(rows()[torch.from_numpy(moves > move)])[..., 0].double().numpy()
            x[moves > move] = element.coefficient(actions.decode(action, action))
        return rows()


class Unrolled(Shared):
    """`--policy unrolled`."""

    classes = (UnrolledPolicy,)
    uses = ("width", "rounds")

    def misfit(self, scenario: Scenario) -> str | None:
        if (scenario.observation, scenario.action) != ("csi", "absolute"):
            return "needs observation='csi' and action='absolute'"
        return None

    def arguments(self, settings: Settings, scenario: Scenario) -> dict[str, Any]:
        return super().arguments(settings, scenario) | {"scenario": scenario, "rounds": settings.rounds}
