"""The SB3 policy whose observation is a memory's state."""

from typing import Any

import torch
from torch import Tensor, nn

from agents.policies.memory.base import Memory
from agents.policies.memory.network import Recall, normalised, recall_of
from agents.policies.memory.probing import Probing
from agents.policies.memory.regression import Regression
from agents.policies.memory.steering import steering_of
from agents.policies.memory.wrapper import state_space
from agents.policies.networks import refuse_dense
from agents.policies.ppo import SharedPolicy


class MemoryPolicy(SharedPolicy):
    """Sets each element to its furthest point along the network's direction, plus probing.

    It observes the state of `memory`, whatever space SB3 offers; `Remembering` and `Predictor` supply that.
    Its distribution, which training sees, lies on the element's curve; `predict` picks among the states of `bits`.
    """

    def __init__(self, _: Any, *args: Any, memory: Memory, network: type, grid_width: int, **kwargs: Any) -> None:
        self.memory, self._network, self._grid_width = memory, network, grid_width
        self._curve = steering_of(memory.task.element)
        super().__init__(state_space(memory), *args, **kwargs)

    def best_guess(self, obs: Tensor) -> Tensor:
        """(B, N) the action for this step's SE alone, differentiable in the weights."""
        return self._curve.action(self.actor(self._rows(obs)).direction)

    def play(self, obs: Tensor, offsets: Tensor | float = 0.0) -> Tensor:
        """(B, N) the action taken, with `offsets` added to the probing's values."""
        return self.memory.steering.action(self._direction(self._rows(obs), offsets))

    def _check(self, observation_space: Any, action_space: Any, arguments: dict[str, Any]) -> None:
        refuse_dense(self, arguments)

    def _build(self, lr_schedule: Any) -> None:
        self.log_std = nn.Parameter(torch.tensor(float(self.log_std_init)))
        self.actor = self._network(self.memory, self._width, self._grid_width)
        self.probing = Probing(self.memory) if isinstance(self.memory, Regression) else None
        self.critic: Any = _Critic(self.memory.n_facts, self._width)
        self.optimizer = self.optimizer_class(self.parameters(), **{"lr": lr_schedule(1)} | self.optimizer_kwargs)

    def _rows(self, obs: Any) -> Any:
        return recall_of(self.memory, obs)

    def _direction(self, recall: Recall, offsets: Tensor | float = 0.0) -> Any:
        guess = self.actor(recall)
        return normalised(guess.direction + self.probing(recall, guess, offsets)) if self.probing else guess.direction

    def _distribution(self, rows: Any) -> Any:
        return self.action_dist.proba_distribution(self._curve.action(self._direction(rows)), self.log_std)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.play(observation) if deterministic else super()._predict(observation, deterministic)


class _Critic(nn.Sequential):
    """PPO's value, from the facts alone: against a group's baseline there is little to predict."""

    def __init__(self, n_facts: int, width: int) -> None:
        super().__init__(nn.Linear(n_facts, width), nn.ReLU(), nn.Linear(width, 1))

    def forward(self, recall: Any) -> Tensor:
        return super().forward(recall["facts"])
