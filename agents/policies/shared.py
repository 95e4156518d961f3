"""`--policy shared`: one small network decides for every element."""

from typing import Any, ClassVar

from agents.policies.base import Design
from agents.policies.networks import PER_ELEMENT
from agents.policies.ppo import SharedPolicy
from agents.policies.sac import SharedSACPolicy
from agents.policies.td3 import SharedTD3Policy
from agents.training.settings import Settings
from risgym.envs.scenario import Scenario

_DETERMINISTIC: dict[str, Any] = {"timesteps": 131_072, "n_envs": 64, "group_size": 8, "buffer_size": 40_000}
_DETERMINISTIC |= {"log_std_init": -1.2, "critic_warmup": 300}


class Shared(Design):
    """For observations with a row per element. Its weights serve any number of antennas and elements."""

    classes: tuple[type, ...] = (SharedPolicy, SharedSACPolicy, SharedTD3Policy)
    uses: tuple[str, ...] = ("width",)
    presets: ClassVar = {"td3": _DETERMINISTIC | {"policy_delay": 2}, "ddpg": _DETERMINISTIC | {"policy_delay": 1}}
    pairs = True

    def misfit(self, scenario: Scenario) -> str | None:
        if scenario.observation not in PER_ELEMENT:
            return f"reads per-element observations (features or feedback), not {scenario.observation}"
        return phases_only(scenario)

    def preset(self, scenario: Scenario, given: dict[str, Any]) -> dict[str, Any]:
        exact = scenario.csi_nmse_db is None and not scenario.speed_mps and scenario.observation != "feedback"
        shorter = {"ppo": {"timesteps": 524_288}} if exact else {}
        return super().preset(scenario, given) | shorter.get(given["algorithm"], {})

    def arguments(self, settings: Settings, scenario: Scenario) -> dict[str, Any]:
        return {"width": settings.width} | ({"paired": True} if settings.paired else {})


def phases_only(scenario: Scenario) -> str | None:
    """The misfit of a policy that has one output for each element."""
    return "sets phases only, and precoder='agent' asks for a precoder too" if scenario.precoder == "agent" else None
