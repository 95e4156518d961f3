"""The element-sharing actor and critics for TD3 and DDPG."""

from typing import Any

from stable_baselines3.common.policies import ContinuousCritic
from stable_baselines3.td3.policies import Actor, TD3Policy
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
    def __init__(self, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        del self.mu  # the stock dense layers
        self._layout = layout = Layout(self.observation_space)
        self.net = ElementNet(layout.inputs, width, layout.outputs)
        further = layout.further_actions(self.action_space)
        self.state_net = dense_network(layout.state_size, STATE_WIDTH, further) if further else None

    def forward(self, obs: Tensor) -> Tensor:
        rows = self._layout.rows(obs)
        action = self._layout.action(self.net(rows), rows)
        if self.state_net:
            action = cat([action, self.state_net(self._layout.state(obs))], dim=1)
        return action.tanh()


class SharedTD3Policy(TD3Policy):
    """SB3's policy for TD3 and DDPG with every dense network replaced by one that all elements share.

    Args:
        width: Of the hidden layers.
    """

    def __init__(
        self, observation_space: Any, action_space: Any, lr_schedule: Any, *, width: int = WIDTH, **kwargs: Any
    ) -> None:
        require_shareable(self, observation_space, action_space, kwargs)
        warn_of_discount(observation_space)
        self._width = width
        super().__init__(observation_space, action_space, lr_schedule, net_arch=[1], **kwargs)

    def make_actor(self, features_extractor: Any = None) -> Actor:
        return _Actor(self._width, **self._update_features_extractor(self.actor_kwargs, features_extractor))

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return SharedCritic(self._width, **self._update_features_extractor(self.critic_kwargs, features_extractor))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return without_dense(super()._get_constructor_parameters()) | {"width": self._width}
