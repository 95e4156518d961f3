"""`--algorithm episodic`: backpropagate the reward through whole episodes, the observations included."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from agents.algorithms.base import Algorithm
from agents.differentiable.core import TorchCore
from agents.policies.attention.network import Attention
from agents.policies.recurrent import playing
from agents.policies.recurrent.search import Search
from agents.policies.tensors import section
from agents.settings import Settings
from risgym import Flight, Queues, Task
from risgym.checks import Array
from risgym.envs.scenario import Scenario
from solvers.policies.estimators.training import training_channels

_WARM_UP = 20  # updates over which the learning rate rises
# An action with at least this many later steps has its gradient clipped. Through so many steps a few episodes'
# gradients explode and drown the rest, whereas through fewer, the largest gradients are the most informative.
_CLIPPING_HORIZON = 3
# Under random traffic, where a UAV is now says little about where it will be needed some steps later. The gradient in
# its position is multiplied by this at each step that it passes back through, which removes mostly noise.
_POSITION_DAMPING = 0.9


class Episodic(Algorithm):
    """One update of Adam for each batch of `n_envs` new episodes, for their mean reward or their last step's.

    Each gradient is scaled to a norm of 1, so neither the size of the reward nor a rare steep episode sets the step.
    """

    policy_base = playing.Episodic
    ignores = ("n_steps",)
    uses_simulator_gradient = True

    def __init__(self, settings: Settings, scenario: Scenario) -> None:
        super().__init__(settings, scenario)
        torch.default_generator.manual_seed(settings.seed)
        self.policy = self.build_policy(settings, self.task)
        self.prepare(self.policy, {}, lambda: scenario)
        searches = _search_in(self.policy) is not None
        self._weights = [weight for weight in self.policy.parameters() if weight.requires_grad]
        if not self._weights:
            raise ValueError(f"{settings.policy} has no parameters to train")
        self._core = TorchCore(scenario, settings.n_envs, self._weights[0].detach().real, augment_angles=searches)
        self._optimiser = torch.optim.Adam(self._weights, betas=(0.9, 0.99), foreach=True)
        dynamics = self.task.dynamics
        self._damps_position = bool(dynamics and dynamics.find(Flight) and dynamics.find(Queues))

    @classmethod
    def preset(cls, task: Task, given: dict[str, Any], pairs: bool) -> dict[str, Any]:
        values = {"n_envs": 128, "group_size": 1, "learning_rate": 3e-3, "stochastic": False}
        return values | {"n_steps": task.episode_steps, "timesteps": 2**20, "checkpoint_steps": 2**17}

    @classmethod
    def prepare(cls, policy: Any, trained: dict[str, Array], training: Callable[[], Scenario]) -> None:
        search = _search_in(policy)
        if search is None:
            return
        try:
            scenario = training()
        except ValueError as error:
            message = "Warning: the untrained search keeps the run's prior and its learned odds, because %s."
            logging.getLogger("risgym").warning(message, error)
            search.take_prior(section(trained, "policy" if search is policy else "policy/surface"))
        else:
            channels = training_channels(scenario, augment_angles=True)
            search.prepare(channels.reshape(-1, *channels.shape[2:]))

    @classmethod
    def check(cls, settings: Settings, task: Task) -> None:
        super().check(settings, task)
        if task.switch_cost:
            raise ValueError("episodic follows the reward's gradient, and a switch_cost has none; use ppo")
        channels_kept = task.episode_steps if task.time_varying else 1
        cls.check_buffer(settings, 2 * task.entries * channels_kept)

    @classmethod
    def buffer(cls, settings: Settings) -> tuple[int, str]:
        return settings.n_envs, "n_envs or episode_steps"

    @classmethod
    def build_policy(cls, settings: Settings, task: Task) -> Any:
        return cls.design(settings).build(settings, task)  # type: ignore[attr-defined]

    def optimisers(self) -> dict[str, torch.optim.Optimizer]:
        return {"policy": self._optimiser}

    def learn(self, steps: int, seeds: np.random.SeedSequence, report: Callable[[int], None]) -> None:
        for_torch, for_envs = (int(seed) for seed in seeds.generate_state(2, np.uint64))
        torch.default_generator.manual_seed(for_torch)
        self._core.seed(for_envs)
        end = self.steps + steps
        while self.steps < end:
            self._update(self._objective())
            self.steps += self._core.size * self.task.episode_steps
            report(self.steps)

    def _objective(self) -> torch.Tensor:
        """Play one batch of episodes, and return the mean of the rewards that count, with its graph."""
        observation = self._core.reset()
        state = None
        rewards = []
        for steps_left in reversed(range(self.task.episode_steps)):
            action, state = playing.decide(self.policy, self.task, observation, state)  # type: ignore[arg-type]
            if steps_left >= _CLIPPING_HORIZON and action.requires_grad:
                action.register_hook(_clipped_per_episode)
            observation, reward = self._core.step(self._core.check(action))
            rewards.append(reward)
            if self._damps_position and self._core.state["position"].requires_grad:
                self._core.state["position"].register_hook(lambda gradient: _POSITION_DAMPING * gradient)
        return (rewards[-1] if self.settings.objective == "final" else torch.stack(rewards)).mean()

    def _update(self, objective: torch.Tensor) -> None:
        """One step of Adam up the normalised gradient of `objective`."""
        self._optimiser.zero_grad()
        if objective.requires_grad:
            (-objective).backward()
        gradients = [weight.grad for weight in self._weights if weight.grad is not None]
        norms = [gradient.norm() for gradient in gradients]
        norm = float(torch.stack(norms).double().norm()) if norms else 0.0
        if not np.isfinite(norm):
            raise ValueError(f"the gradient is not finite at update {self.updates}; look for a root or an angle of 0")
        if norm == 0 and self.updates == 0:
            raise ValueError(
                f"no gradient reaches the weights of {self.settings.policy}; its action must follow from them in "
                "torch, with no detach(), NumPy or rounding on the way, and lie within the action box"
            )
        for gradient in gradients:
            gradient /= norm or 1
        self.updates += 1
        warm_up = min(self.updates / _WARM_UP, 1)
        self._optimiser.param_groups[0]["lr"] = self.learning_rate(self.steps) * warm_up
        self._optimiser.step()


def _search_in(policy: Any) -> Search | None:
    """The built-in search, if the policy is one or sets its phases with one."""
    module = policy.surface if isinstance(policy, Attention) else policy
    return module if isinstance(module, Search) else None


def _clipped_per_episode(gradients: torch.Tensor) -> torch.Tensor:
    """(B, A) gradients in one step's actions, with each episode's norm clipped to the batch's 90th percentile."""
    norms = gradients.norm(dim=1, keepdim=True)
    return gradients * (norms.quantile(0.9) / (norms + 1e-30)).clip(max=1)
