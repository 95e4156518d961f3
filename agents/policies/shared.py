"""`--policy shared`: one small network decides for every element."""

from typing import Any, ClassVar

from agents.policies.base import Design
from agents.policies.ppo import SharedPolicy
from agents.policies.sac import SharedSACPolicy
from agents.policies.td3 import SharedTD3Policy
from agents.training.settings import Settings
from risgym.envs.scenario import Scenario


class Shared(Design):
    """For observations with a row per element. Its weights serve any number of antennas and elements."""

    classes: tuple[type, ...] = (SharedPolicy, SharedSACPolicy, SharedTD3Policy)
    uses: tuple[str, ...] = ("width",)
    presets: ClassVar = {"td3": {"policy_delay": 4}, "ddpg": {"policy_delay": 1}}
    pairs = True

    def misfit(self, scenario: Scenario) -> str | None:
        if scenario.observation not in ("features", "feedback"):
            return f"reads per-element observations (features or feedback), not {scenario.observation}"
        return None

    def preset(self, scenario: Scenario, given: dict[str, Any]) -> dict[str, Any]:
        exact = scenario.csi_nmse_db is None and not scenario.speed_mps and scenario.observation != "feedback"
        shorter = {"ppo": {"timesteps": 524_288}} if exact else {}
        return super().preset(scenario, given) | shorter.get(given["algorithm"], {})

    def arguments(self, settings: Settings, scenario: Scenario) -> dict[str, Any]:
        return {"width": settings.width} | ({"paired": True} if settings.paired else {})
