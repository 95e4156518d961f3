"""The element-sharing actor and critics for SAC."""

import math
from typing import Any

import torch
from stable_baselines3.common.policies import ContinuousCritic
from stable_baselines3.sac.policies import LOG_STD_MAX, LOG_STD_MIN, Actor, SACPolicy
from torch import Tensor, nn

from agents.policies.networks import ElementNet, element_rows
from risgym.envs.observations import FEATURES


class _Actor(Actor):
    def __init__(self, width: int, log_std: float, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        del self.latent_pi, self.mu, self.log_std  # the stock dense layers
        self.net, self._first_log_std = ElementNet(FEATURES, width, 2), log_std

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        mean, log_std = self.net(element_rows(obs)).unbind(-1)
        return mean, (log_std + self._first_log_std).clamp(LOG_STD_MIN, LOG_STD_MAX), {}


class _Critic(ContinuousCritic):
    """Q is a sum over the elements, each of which sees its action also as a turn away from its gradient."""

    def __init__(self, width: int, **kwargs: Any) -> None:
        count, kwargs["n_critics"] = kwargs["n_critics"], 0  # no stock dense critics
        super().__init__(**kwargs)
        self.nets = nn.ModuleList(ElementNet(FEATURES + 4, width, 1, 0.1) for _ in range(count))

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        rows, angle = element_rows(obs), math.pi * actions
        turn = angle - math.pi * rows[..., 2]
        rows = torch.cat([rows, torch.stack([angle.cos(), angle.sin(), turn.cos(), turn.sin()], dim=-1)], dim=-1)
        return tuple(net(rows).sum(dim=1) for net in self.nets)


class SharedSACPolicy(SACPolicy):
    """SB3's SAC policy with every dense network replaced by a shared one."""

    def __init__(self, *args: Any, width: int, log_std_init: float, **kwargs: Any) -> None:
        self._width, self._log_std = width, log_std_init
        kwargs["net_arch"] = [1]
        super().__init__(*args, **kwargs)

    def make_actor(self, features_extractor: Any = None) -> Actor:
        return _Actor(
            self._width, self._log_std, **self._update_features_extractor(self.actor_kwargs, features_extractor)
        )

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return _Critic(self._width, **self._update_features_extractor(self.critic_kwargs, features_extractor))
