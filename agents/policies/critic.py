"""The element-sharing Q function of SAC, TD3 and DDPG."""

import math
from typing import Any

import torch
from stable_baselines3.common.policies import ContinuousCritic
from torch import Tensor, nn

from agents.policies.networks import ElementNet, element_rows
from risgym.envs.sensors.base import FEATURES


class SharedCritic(ContinuousCritic):
    """Q is a sum over the elements, each of which sees its action also as a turn away from its gradient.

    An action enters as a cosine and a sine, so Q comes full circle at the ends of the box, as the reward does.
    """

    def __init__(self, width: int, **kwargs: Any) -> None:
        count, kwargs["n_critics"] = kwargs["n_critics"], 0  # no stock dense critics
        super().__init__(**kwargs)
        self.nets = nn.ModuleList(ElementNet(FEATURES + 4, width, 1, 0.1) for _ in range(count))

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        rows = _inputs(obs, actions)
        return tuple(net(rows).sum(dim=1) for net in self.nets)

    def q1_forward(self, obs: Tensor, actions: Tensor) -> Tensor:
        return self.nets[0](_inputs(obs, actions)).sum(dim=1)


def _inputs(obs: Tensor, actions: Tensor) -> Tensor:
    rows, angle = element_rows(obs), math.pi * actions
    turn = angle - math.pi * rows[..., 2]
    return torch.cat([rows, torch.stack([angle.cos(), angle.sin(), turn.cos(), turn.sin()], dim=-1)], dim=-1)
