"""The element-sharing Q function of SAC, TD3 and DDPG."""

import math
from typing import Any

import torch
from stable_baselines3.common.policies import ContinuousCritic
from torch import Tensor, nn

from agents.policies.networks import STATE_WIDTH, ElementNet, Layout, dense_network
from risgym.envs.sensors.base import FEATURES


class SharedCritic(ContinuousCritic):
    """Q is a sum over the elements, each of which sees its action also as a turn away from its gradient.

    An action enters as a cosine and a sine, so Q comes full circle at the ends of the box, as the reward does. With
    dynamics, a dense network on their state and their actions adds the worth of later steps.
    """

    def __init__(self, width: int, **kwargs: Any) -> None:
        count, kwargs["n_critics"] = kwargs["n_critics"], 0  # no stock dense critics
        super().__init__(**kwargs)
        self._layout = layout = Layout(self.observation_space)
        inputs = layout.inputs + 4 * layout.phases + layout.controls
        self.nets = nn.ModuleList(ElementNet(inputs, width, 1, 0.1) for _ in range(count))
        further = layout.further_actions(self.action_space)
        self._surface_actions = math.prod(self.action_space.shape or ()) - further
        state_nets = (dense_network(layout.state_size + further, STATE_WIDTH, 1) for _ in range(count))
        self.state_nets = nn.ModuleList(state_nets if layout.state_size else [])

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        return self._values(obs, actions, len(self.nets))

    def q1_forward(self, obs: Tensor, actions: Tensor) -> Tensor:
        return self._values(obs, actions, 1)[0]

    def _values(self, obs: Tensor, actions: Tensor, count: int) -> tuple[Tensor, ...]:
        """(B, 1) each of the first `count` estimates of Q."""
        rows = self._inputs(obs, actions[:, : self._surface_actions])
        values = [self.nets[i](rows).sum(dim=1) for i in range(count)]
        if self.state_nets:
            state = torch.cat([self._layout.state(obs), actions[:, self._surface_actions :]], dim=1)
            values = [value + self.state_nets[i](state) for i, value in enumerate(values)]
        return tuple(values)

    def _inputs(self, obs: Tensor, actions: Tensor) -> Tensor:
        rows, phases = self._layout.rows(obs), self._layout.phases
        own = actions.unflatten(1, (-1, rows.shape[1])).mT
        angle, change = math.pi * own[..., :phases], own[..., phases:] - self._layout.present_controls(rows)
        turn = angle - math.pi * rows[..., 2 : FEATURES * phases : FEATURES]
        return torch.cat([rows, angle.cos(), angle.sin(), turn.cos(), turn.sin(), change], dim=-1)
