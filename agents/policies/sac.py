"""The element-sharing actor and critics for SAC."""

from typing import Any

from stable_baselines3.common.policies import ContinuousCritic
from stable_baselines3.sac.policies import LOG_STD_MAX, LOG_STD_MIN, Actor, SACPolicy
from torch import Tensor, cat

from agents.policies.critic import SharedCritic
from agents.policies.networks import (
    STATE_WIDTH,
    WIDTH,
    ElementNet,
    Layout,
    dense_network,
    require_shareable,
    warn_of_discount,
    without_dense,
)


class _Actor(Actor):
    def __init__(self, width: int, log_std: float, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        del self.latent_pi, self.mu, self.log_std  # the stock dense layers
        self._layout = layout = Layout(self.observation_space)
        self.net, self._first_log_std = ElementNet(layout.inputs, width, 2 * layout.outputs), log_std
        further = layout.further_actions(self.action_space)
        self.state_net = dense_network(layout.state_size, STATE_WIDTH, 2 * further) if further else None

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        mean, log_std = self.net(rows := self._layout.rows(obs)).chunk(2, dim=2)
        mean = self._layout.action(mean, rows)
        log_std = log_std.mT.flatten(1) + self._first_log_std
        if self.state_net:
            further_mean, further_log_std = self.state_net(self._layout.state(obs)).chunk(2, dim=1)
            mean = cat([mean, further_mean], dim=1)
            log_std = cat([log_std, further_log_std], dim=1)
        return mean, log_std.clamp(LOG_STD_MIN, LOG_STD_MAX), {}


class SharedSACPolicy(SACPolicy):
    """SB3's SAC policy with every dense network replaced by one that all elements share.

    Args:
        width: Of the hidden layers.
        log_std_init: The logarithm of the first deviation of an action, before it is squashed into the box.
    """

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        lr_schedule: Any,
        *,
        width: int = WIDTH,
        log_std_init: float = -1.5,
        **kwargs: Any,
    ) -> None:
        require_shareable(self, observation_space, action_space, kwargs)
        warn_of_discount(observation_space)
        self._width, self._log_std = width, log_std_init
        super().__init__(
            observation_space, action_space, lr_schedule, net_arch=[1], log_std_init=log_std_init, **kwargs
        )

    def make_actor(self, features_extractor: Any = None) -> Actor:
        return _Actor(
            self._width, self._log_std, **self._update_features_extractor(self.actor_kwargs, features_extractor)
        )

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return SharedCritic(self._width, **self._update_features_extractor(self.critic_kwargs, features_extractor))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return without_dense(super()._get_constructor_parameters()) | {"width": self._width}
