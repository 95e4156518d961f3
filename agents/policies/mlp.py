"""Stable-Baselines3's stock `MlpPolicy`, as most papers use it."""

from typing import Any, ClassVar

from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy

from agents.policies.base import Design
from agents.policies.networks import PER_ELEMENT
from agents.training.settings import MAX_BUFFER_BYTES, Settings, observation_size
from risgym.envs.scenario import Scenario

MAX_LAYER_WEIGHTS = 2**25
_OFF_POLICY = {"width": 128, "n_envs": 128, "batch_size": 256, "learning_rate": 1e-3, "buffer_size": 100_000}
_OFF_POLICY |= {"timesteps": 2**21, "checkpoint_steps": 2**17}


class Mlp(Design):
    """Two dense layers. It fits every scenario, and is tied to the sizes that it was trained on."""

    classes = (ActorCriticPolicy, SACPolicy, TD3Policy)
    uses = ("width",)
    presets: ClassVar = {
        "ppo": {"width": 256, "learning_rate": 1e-3},
        "sac": _OFF_POLICY | {"group_size": 1, "ent_coef": 0.015},
        "td3": _OFF_POLICY | {"log_std_init": -1.2},
        "ddpg": _OFF_POLICY | {"log_std_init": -1.2},
    }
    normalised = True
    cloning_rate = 1e-2 / 5

    def preset(self, scenario: Scenario, given: dict[str, Any]) -> dict[str, Any]:
        preset = super().preset(scenario, given)
        if "buffer_size" in preset:
            preset["buffer_size"] = min(preset["buffer_size"], MAX_BUFFER_BYTES // (8 * observation_size(scenario)))
        return preset

    def check(self, settings: Settings, scenario: Scenario) -> None:
        if (weights := observation_size(scenario) * settings.width) > MAX_LAYER_WEIGHTS:
            raise ValueError(f"the first layer has {weights:,} weights; lower width to reach {MAX_LAYER_WEIGHTS:,}")

    def arguments(self, settings: Settings, scenario: Scenario) -> dict[str, Any]:
        return {"net_arch": [settings.width] * 2}

    def needs(self, scenario: Scenario) -> dict[str, Any]:
        per_element = scenario.observation in PER_ELEMENT and scenario.precoder != "agent"
        return {
            key: getattr(scenario, key) for key in ("n_elements", *(() if per_element else ("n_antennas", "n_users")))
        }
