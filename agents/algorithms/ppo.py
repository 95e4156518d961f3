"""`--algorithm ppo`."""

from typing import Any

import stable_baselines3
import torch
from stable_baselines3.common.policies import ActorCriticPolicy

from agents.algorithms.sb3 import SB3Algorithm
from agents.settings import Settings
from risgym.envs.task import Task


class PPO(SB3Algorithm):
    """Proximal policy optimisation. The defaults of `Settings` are its preset."""

    model_class = stable_baselines3.PPO
    policy_base = ActorCriticPolicy
    uses = (*SB3Algorithm.uses, "n_epochs", "gae_lambda", "ent_coef", "paired", "stochastic")

    @classmethod
    def preset(cls, task: Task, given: dict[str, Any], pairs: bool) -> dict[str, Any]:
        can_pair = pairs and _can_pair(task, given.get("group_size", 2), given.get("discount", 0))
        if can_pair and given.get("paired", True) and task.observation != "feedback":
            return {"paired": True, "group_size": 2, "log_std_init": -2.5}
        return {}

    @classmethod
    def check(cls, settings: Settings, task: Task) -> None:
        if settings.n_envs * settings.n_steps < 2:
            raise ValueError("PPO needs n_envs x n_steps of at least 2")
        if settings.paired and not (
            cls.design(settings).pairs and _can_pair(task, settings.group_size, settings.discount)
        ):
            raise ValueError(
                "paired needs a shared or unrolled policy, group_size=2, discount=0, action='absolute' "
                "and no switch_cost or dynamics"
            )

    @classmethod
    def used(cls, settings: Settings, task: Task) -> set[str]:
        return {*cls.uses} | (set() if task.action in ("discrete", "codebook") else {"log_std_init"})

    @classmethod
    def policy_arguments(cls, settings: Settings) -> dict[str, Any]:
        return {"log_std_init": settings.log_std_init}

    def model_arguments(self) -> dict[str, Any]:
        settings = self.settings
        own = {key: getattr(settings, key) for key in ("n_steps", "n_epochs", "gae_lambda", "ent_coef")}
        return own | {"batch_size": min(settings.batch_size, settings.n_envs * settings.n_steps)}

    def optimisers(self) -> dict[str, torch.optim.Optimizer]:
        return {"policy": self.policy.optimizer}

    def cloning_loss(self, observations: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
        distribution = self.policy.get_distribution(observations)
        if self.task.action == "discrete":
            return -distribution.log_prob(target).mean()
        return (distribution.mode() - target).abs().mean()


def _can_pair(task: Task, group_size: Any, discount: Any) -> bool:
    """Whether groups are pairs, and all that counts is a reward that depends on this step's action alone."""
    return group_size == 2 and not discount and task.action == "absolute" and not task.has_memory
