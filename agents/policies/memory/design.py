"""Where the memory policy fits, and how it is built."""

from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from agents.policies.base import Design
from agents.policies.memory.base import Memory
from agents.policies.memory.features import FeatureMemory
from agents.policies.memory.feedback import FeedbackMemory
from agents.policies.memory.network import FeatureNet, RegressionNet
from agents.policies.memory.pilots import PilotMemory
from agents.policies.memory.policy import MemoryPolicy
from agents.policies.memory.predictor import Predictor
from agents.policies.memory.presets import preset
from agents.policies.memory.wrapper import Remembering
from agents.policies.shared import phases_only
from agents.training.settings import Settings
from risgym.envs.scenario import Scenario

MEMORIES: dict[str, tuple[type[Memory], type]] = {  # by observation: the memory, and the network that reads it
    "features": (FeatureMemory, FeatureNet),
    "feedback": (FeedbackMemory, RegressionNet),
    "pilots": (PilotMemory, RegressionNet),
}


class Remembers(Design):
    """`--policy memory`. Its weights serve any number of antennas and elements, and any episode length."""

    classes = (MemoryPolicy,)
    uses = ("width", "grid_width")
    pairs = True
    cloning_rate = None  # a dataset keeps no episodes for a memory to run through

    def misfit(self, scenario: Scenario) -> str | None:
        if scenario.element.states is not None:
            return "trains on the element's curve, and this element has only states"
        return self.unloadable(scenario)

    def unloadable(self, scenario: Scenario) -> str | None:
        if scenario.observation not in MEMORIES:
            return f"has a memory for {', '.join(MEMORIES)}, not for {scenario.observation}"
        if scenario.action != "absolute":
            return "needs action='absolute', which also serves an element with bits"
        if scenario.observation == "pilots" and scenario.n_users > 1:
            return "reads the pilots of one user only"
        return phases_only(scenario)

    def preset(self, scenario: Scenario, given: dict[str, Any]) -> dict[str, Any]:
        return preset(scenario, given)

    def check(self, settings: Settings, scenario: Scenario) -> None:
        if not settings.grid_width and scenario.observation != "features":
            raise ValueError(f"grid_width must be at least 1 on {scenario.observation}")
        settings.check_buffer(_memory(scenario).size)

    def arguments(self, settings: Settings, scenario: Scenario) -> dict[str, Any]:
        sizes, network = {"width": settings.width, "grid_width": settings.grid_width}, MEMORIES[scenario.observation][1]
        return sizes | {"memory": _memory(scenario), "network": network, "paired": settings.paired}

    def wrap(self, env: VecEnv, scenario: Scenario, group_size: int) -> VecEnv:
        return Remembering(env, _memory(scenario), group_size)

    def predictor(self, policy: Any, scenario: Scenario, rng: np.random.Generator) -> Callable[..., Any]:
        return Predictor(policy, rng)


def _memory(scenario: Scenario) -> Memory:
    return MEMORIES[scenario.observation][0](scenario)
