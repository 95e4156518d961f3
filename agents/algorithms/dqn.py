"""`--algorithm dqn`."""

from typing import Any

import stable_baselines3
import torch
from stable_baselines3.dqn.policies import DQNPolicy

from agents.algorithms.off_policy import OffPolicy
from agents.settings import MAX_BUFFER_BYTES, Settings
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task

_EXPLORING, _LAST_EPSILON = 0.3, 0.05  # the share of a run over which random picks fall from all to so few
_TARGET_UPDATES = 200


class DQN(OffPolicy):
    """Deep Q-learning, for a codebook.

    `GroupBaseline` makes an episode's last step terminal. That is exact for "feedback" and "pilots", which show the
    steps that are left. The other observations do not show them, but their preset has no discount.
    """

    model_class = stable_baselines3.DQN
    policy_base = DQNPolicy

    def __init__(self, settings: Settings, scenario: Scenario) -> None:
        super().__init__(settings, scenario)
        model = self.model
        length = max(_EXPLORING * settings.timesteps, 1)
        model.exploration_schedule = lambda _: max(1 - model.num_timesteps / length, _LAST_EPSILON)

    @classmethod
    def preset(cls, task: Task, given: dict[str, Any], pairs: bool) -> dict[str, Any]:
        room = min(200_000, MAX_BUFFER_BYTES // (8 * task.observation_size))
        length = {"n_envs": 64, "n_steps": 1, "timesteps": 2**20, "checkpoint_steps": 2**17, "buffer_size": room}
        return length | {"group_size": 1, "batch_size": 256, "learning_rate": 1e-3}

    @classmethod
    def check(cls, settings: Settings, task: Task) -> None:
        super().check(settings, task)
        if not task.codebook:
            raise ValueError("dqn needs one discrete action; set action='codebook' and a codebook, or use ppo")

    def model_arguments(self) -> dict[str, Any]:
        settings = self.settings
        interval = max(_TARGET_UPDATES // settings.gradient_steps, 1) * settings.n_envs * settings.n_steps
        return super().model_arguments() | {"target_update_interval": interval}

    def optimisers(self) -> dict[str, torch.optim.Optimizer]:
        return {"policy": self.policy.optimizer}
