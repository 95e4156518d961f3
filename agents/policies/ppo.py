"""The element-sharing actor-critic for PPO, with a Gaussian or a categorical head."""

from typing import Any, Self

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution, MultiCategoricalDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn

from agents.policies.networks import (
    STATE_WIDTH,
    WIDTH,
    ElementNet,
    Layout,
    PooledNet,
    dense_network,
    require_shareable,
    warn_of_discount,
    without_dense,
)

_FURTHER_LOG_STD = -0.7  # the actions of dynamics need far wider exploration than phases do


class ElementCategorical(MultiCategoricalDistribution):
    """One batched categorical over (B, N, states). SB3's own builds N distributions, which dominates the run time."""

    def proba_distribution(self, action_logits: Tensor) -> Self:
        self._joint = torch.distributions.Categorical(logits=action_logits, validate_args=False)
        return self

    def log_prob(self, actions: Tensor) -> Tensor:
        return self._joint.log_prob(actions).sum(dim=1)

    def entropy(self) -> Tensor:
        return self._joint.entropy().sum(dim=1)

    def sample(self) -> Tensor:
        return self._joint.sample()

    def mode(self) -> Tensor:
        return self._joint.logits.argmax(dim=2)


class SharedPolicy(ActorCriticPolicy):
    """A policy for SB3's PPO or A2C in which one small network decides for every element.

    It reads the "features" or "feedback" observation as the env gives it, so leave `VecNormalize`'s `norm_obs` off.
    One standard deviation serves all elements; discrete actions get a categorical head. With dynamics, a dense network
    on their state gives their actions, with deviations of their own, and another adds to the critic's value.

    Args:
        width: Of the hidden layers.
        log_std_init: The logarithm of the first deviation of an action, whose unit is pi radians.
        paired: Envs 2i and 2i + 1 of a rollout explore in opposite directions (antithetic sampling); it goes with
            `GroupBaseline(env, 2, same_state=True)`. Near the optimum most of a reward's noise is the second-order
            loss from the exploration itself, which a pair's difference cancels. That difference says nothing about
            the deviation, which therefore stays near its start.
    """

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        lr_schedule: Any,
        *,
        width: int = WIDTH,
        log_std_init: float = -2.0,
        paired: bool = False,
        **kwargs: Any,
    ) -> None:
        self._check(observation_space, action_space, kwargs)
        if paired and not isinstance(action_space, spaces.Box):
            raise ValueError("paired needs continuous actions: a discrete one has no opposite")
        warn_of_discount(observation_space)
        self._width, self._paired, self._layout = width, paired, Layout(observation_space)
        self._further = self._layout.further_actions(action_space)
        super().__init__(observation_space, action_space, lr_schedule, log_std_init=log_std_init, **kwargs)

    def _check(self, observation_space: Any, action_space: Any, arguments: dict[str, Any]) -> None:
        require_shareable(self, observation_space, action_space, arguments)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return without_dense(super()._get_constructor_parameters()) | {"width": self._width, "paired": self._paired}

    def _build(self, lr_schedule: Any) -> None:
        outputs = self._layout.outputs
        if isinstance(self.action_space, spaces.MultiDiscrete):
            outputs, self.action_dist = int(self.action_space.nvec[0]), ElementCategorical(list(self.action_space.nvec))
        else:
            self.log_std = nn.Parameter(torch.tensor(float(self.log_std_init)))
        self.actor = ElementNet(self._layout.inputs, self._width, outputs)
        self.critic = PooledNet(self._layout.inputs, max(self._width // 3, 1))
        if state_size := self._layout.state_size:
            self.state_critic = dense_network(state_size, STATE_WIDTH, 1)
        if self._further:
            self.state_actor = dense_network(state_size, STATE_WIDTH, self._further)
            self.further_log_std = nn.Parameter(torch.full((self._further,), _FURTHER_LOG_STD))
        self.optimizer = self.optimizer_class(self.parameters(), **{"lr": lr_schedule(1)} | self.optimizer_kwargs)

    def _rows(self, obs: Any) -> Tensor:
        return self._layout.rows(obs)

    def _distribution(self, rows: Tensor) -> Distribution:
        output = self.actor(rows)
        if isinstance(self.action_dist, ElementCategorical):
            return self.action_dist.proba_distribution(output)
        return self.action_dist.proba_distribution(self._layout.action(output, rows), self.log_std)

    def _whole_distribution(self, rows: Tensor, obs: Any) -> Any:
        """That of the surface's setting, and after it of any actions of the dynamics."""
        distribution = self._distribution(rows)
        if not self._further:
            return distribution
        mean = distribution.mode()
        log_std = torch.cat([self.log_std.expand(mean.shape[1]), self.further_log_std])
        mean = torch.cat([mean, self.state_actor(self._layout.state(obs))], dim=1)
        return self.action_dist.proba_distribution(mean, log_std)

    def _value(self, rows: Tensor, obs: Any) -> Tensor:
        value = self.critic(rows)
        return value + self.state_critic(self._layout.state(obs)) if self._layout.state_size else value

    def get_distribution(self, obs: Any) -> Distribution:
        return self._whole_distribution(self._rows(obs), obs)

    def predict_values(self, obs: Any) -> Tensor:
        return self._value(self._rows(obs), obs)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        rows = self._rows(obs)
        distribution = self._whole_distribution(rows, obs)
        actions = distribution.get_actions(deterministic=deterministic)
        if self._paired and not deterministic:
            if not torch.equal(obs[1::2], obs[::2]):
                raise ValueError("paired=True needs the env inside agents.GroupBaseline(env, 2, same_state=True)")
            actions[1::2] = 2 * distribution.mode()[1::2] - actions[:-1:2]
        return actions, self._value(rows, obs), distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        rows = self._rows(obs)
        distribution = self._whole_distribution(rows, obs)
        return self._value(rows, obs), distribution.log_prob(actions), distribution.entropy()
