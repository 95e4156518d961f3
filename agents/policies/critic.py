"""The element-sharing Q function of SAC, TD3 and DDPG."""

import math
from typing import Any

import torch
from stable_baselines3.common.policies import ContinuousCritic
from torch import Tensor, nn

from agents.policies.networks import ElementNet, Layout
from risgym.envs.sensors.base import FEATURES


class SharedCritic(ContinuousCritic):
    """Q is a sum over the elements, each of which sees its action also as a turn away from its gradient.

    An action enters as a cosine and a sine, so Q comes full circle at the ends of the box, as the reward does.
    """

    def __init__(self, width: int, **kwargs: Any) -> None:
        count, kwargs["n_critics"] = kwargs["n_critics"], 0  # no stock dense critics
        super().__init__(**kwargs)
        self._layout = layout = Layout(self.observation_space)
        inputs = layout.inputs + 4 * layout.phases + layout.controls
        self.nets = nn.ModuleList(ElementNet(inputs, width, 1, 0.1) for _ in range(count))

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        rows = self._inputs(obs, actions)
        return tuple(net(rows).sum(dim=1) for net in self.nets)

    def q1_forward(self, obs: Tensor, actions: Tensor) -> Tensor:
        return self.nets[0](self._inputs(obs, actions)).sum(dim=1)

    def _inputs(self, obs: Tensor, actions: Tensor) -> Tensor:
        rows, phases = self._layout.rows(obs), self._layout.phases
        own = actions.unflatten(1, (-1, rows.shape[1])).mT
        angle, change = math.pi * own[..., :phases], own[..., phases:] - self._layout.present_controls(rows)
        turn = angle - math.pi * rows[..., 2 : FEATURES * phases : FEATURES]
        return torch.cat([rows, angle.cos(), angle.sin(), turn.cos(), turn.sin(), change], dim=-1)
