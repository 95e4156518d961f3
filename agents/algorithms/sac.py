"""`--algorithm sac`."""

from typing import Any

import stable_baselines3
from stable_baselines3.sac.policies import SACPolicy

from agents.algorithms.off_policy import OffPolicy
from agents.policies.sac import SharedSACPolicy
from agents.settings import Settings
from risgym.envs.task import Task


class SAC(OffPolicy):
    """Soft actor-critic, with a fixed weight on the entropy."""

    model_class = stable_baselines3.SAC
    policy_base = SACPolicy
    uses = (*OffPolicy.uses, "ent_coef", "stochastic")

    @classmethod
    def used(cls, settings: Settings, task: Task) -> set[str]:
        stock_actor = not issubclass(cls.design(settings).class_for(SACPolicy), SharedSACPolicy)
        return {*cls.uses} | (set() if stock_actor else {"log_std_init"})  # SB3's actor reads it under gSDE only

    @classmethod
    def policy_arguments(cls, settings: Settings) -> dict[str, Any]:
        return {"log_std_init": settings.log_std_init}

    def model_arguments(self) -> dict[str, Any]:
        return super().model_arguments() | {"ent_coef": self.settings.ent_coef}
