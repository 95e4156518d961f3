"""Stable-Baselines3's stock `MlpPolicy`, as most papers use it."""

from typing import Any

from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy

from agents.policies.base import Design, dynamics_of
from agents.policies.networks import PER_ELEMENT
from agents.settings import Settings
from risgym.channels.arrays import SIZES
from risgym.envs.task import Task

MAX_LAYER_WEIGHTS = 2**25


class Mlp(Design):
    """Two dense layers. It fits every task, and is tied to the sizes that it was trained on."""

    classes = (ActorCriticPolicy, SACPolicy, TD3Policy, DQNPolicy)
    uses = ("width",)
    family = "mlp"
    normalised = True
    cloning_rate = 1e-2 / 5

    def check(self, settings: Settings, task: Task) -> None:
        if (weights := task.observation_size * settings.width) > MAX_LAYER_WEIGHTS:
            raise ValueError(f"the first layer has {weights:,} weights; lower width to reach {MAX_LAYER_WEIGHTS:,}")

    def offered(self, settings: Settings, task: Task) -> dict[str, Any]:
        return {"net_arch": [settings.width] * 2}

    def needs(self, task: Task) -> dict[str, Any]:
        per_element = task.observation in PER_ELEMENT and task.precoder != "agent"
        sizes = () if task.access == "tdma" else ("n_elements", *(() if per_element else SIZES[:4]))
        return dynamics_of(task) | {key: getattr(task, key) for key in sizes}
