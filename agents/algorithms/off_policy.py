"""What SAC, TD3 and DDPG have in common: an actor and critics that learn from a replay buffer."""

from typing import Any

import torch

from agents.algorithms.sb3 import SB3Algorithm
from agents.settings import Settings
from risgym.envs.task import Task

# With dynamics, a later reward reaches an action's value through the target networks, one step at a time. At SB3's
# usual rate of 0.005 that takes so long that the actor first settles on the myopic action.
_TARGET_RATE_WITH_DYNAMICS = 0.05


class OffPolicy(SB3Algorithm):
    """A checkpoint leaves out the replay buffer, so a resumed run fills a new one."""

    uses: tuple[str, ...] = (*SB3Algorithm.uses, "gradient_steps", "buffer_size")

    @classmethod
    def preset(cls, task: Task, given: dict[str, Any], pairs: bool) -> dict[str, Any]:
        length = {"n_envs": 32, "n_steps": 1, "timesteps": 163_840, "checkpoint_steps": 16_384}
        return length | {"log_std_init": -1.5, "batch_size": 128, "ent_coef": 0.01, "learning_rate": 3e-3}

    @classmethod
    def check(cls, settings: Settings, task: Task) -> None:
        super().check(settings, task)
        if task.action == "discrete":
            raise ValueError(
                f"{settings.algorithm} needs continuous actions; use ppo, or the env option action='absolute'"
            )

    @classmethod
    def buffer(cls, settings: Settings) -> tuple[int, str]:
        return settings.buffer_size, "buffer_size"

    def model_arguments(self) -> dict[str, Any]:
        own = {key: getattr(self.settings, key) for key in ("batch_size", "gradient_steps", "buffer_size")}
        if self.task.dynamics and not self.task.codebook:  # DQN copies its target whole
            own["tau"] = _TARGET_RATE_WITH_DYNAMICS
        return own | {"train_freq": self.settings.n_steps, "learning_starts": 0}

    def optimisers(self) -> dict[str, torch.optim.Optimizer]:
        return {"actor": self.policy.actor.optimizer, "critic": self.policy.critic.optimizer}
