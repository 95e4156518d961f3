"""`--algorithm td3`."""

import math
from typing import Any

import numpy as np
import stable_baselines3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.td3.policies import TD3Policy

from agents.training.algorithms.off_policy import OffPolicy
from agents.training.settings import Settings
from risgym.envs.scenario import Scenario


class TD3(OffPolicy):
    """Twin delayed DDPG: a deterministic actor that explores with Gaussian noise of deviation exp(log_std_init)."""

    model_class: Any = stable_baselines3.TD3
    policy_base = TD3Policy
    uses = (*OffPolicy.uses, "policy_delay", "log_std_init")

    def __init__(self, settings: Settings, scenario: Scenario) -> None:
        super().__init__(settings, scenario)
        self.model.policy_delay = settings.policy_delay  # SB3's DDPG is its TD3, but has no such argument

    def model_arguments(self) -> dict[str, Any]:
        zeros = np.zeros(self._env.action_space.shape or ())
        noise = NormalActionNoise(zeros, zeros + math.exp(self.settings.log_std_init))
        return super().model_arguments() | {"action_noise": noise}

    def end_cloning(self) -> None:
        self.policy.actor_target.load_state_dict(self.policy.actor.state_dict())
