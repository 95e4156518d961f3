"""`--policy shared`: one small network decides for every element."""

from typing import Any

from agents.policies.base import Design, dynamics_of
from agents.policies.networks import PER_ELEMENT
from agents.policies.ppo import SharedPolicy
from agents.policies.sac import SharedSACPolicy
from agents.policies.td3 import SharedTD3Policy
from agents.settings import Settings
from risgym.envs.task import Task


class Shared(Design):
    """For observations with a row per element. Its weights serve any number of antennas and elements."""

    classes: tuple[type, ...] = (SharedPolicy, SharedSACPolicy, SharedTD3Policy)
    uses: tuple[str, ...] = ("width",)
    family = "shared"
    pairs = True

    def misfit(self, task: Task) -> str | None:
        if task.access == "tdma":
            return "sets each element's phase, which access='tdma' leaves to the env"
        if task.observation not in PER_ELEMENT:
            return f"reads per-element observations (features or feedback), not {task.observation}"
        return phases_only(task)

    def offered(self, settings: Settings, task: Task) -> dict[str, Any]:
        return {"width": settings.width} | ({"paired": True} if settings.paired else {})

    def needs(self, task: Task) -> dict[str, Any]:
        return dynamics_of(task)


def phases_only(task: Task) -> str | None:
    """The misfit of a policy that has one output for each element."""
    return "sets phases only, and precoder='agent' asks for a precoder too" if task.precoder == "agent" else None
