"""`--algorithm td3`."""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import stable_baselines3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.td3.policies import TD3Policy

from agents.algorithms.off_policy import OffPolicy


class TD3(OffPolicy):
    """Twin delayed DDPG: a deterministic actor that explores with Gaussian noise of deviation exp(log_std_init)."""

    model_class: Any = stable_baselines3.TD3
    policy_base = TD3Policy
    uses = (*OffPolicy.uses, "policy_delay", "critic_warmup", "log_std_init")

    def model_arguments(self) -> dict[str, Any]:
        zeros = np.zeros(self._env.action_space.shape or ())
        noise = NormalActionNoise(zeros, zeros + math.exp(self.settings.log_std_init))
        return super().model_arguments() | {"action_noise": noise}

    def learn(self, steps: int, seeds: np.random.SeedSequence, report: Callable[[int], None]) -> None:
        def before_updates(done: int) -> None:
            # An actor that follows an untrained critic runs to the ends of the box, where tanh has no gradient left.
            waiting = self.model._n_updates < self.settings.critic_warmup
            self.model.policy_delay = sys.maxsize if waiting else self.settings.policy_delay  # SB3's DDPG has it too
            report(done)

        super().learn(steps, seeds, before_updates)

    def end_cloning(self) -> None:
        self.policy.actor_target.load_state_dict(self.policy.actor.state_dict())
