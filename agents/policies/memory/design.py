"""Where the memory policy fits, and how it is built."""

from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from agents.policies.base import Design, without_dynamics
from agents.policies.memory.base import Memory
from agents.policies.memory.features import FeatureMemory
from agents.policies.memory.feedback import FeedbackMemory
from agents.policies.memory.network import FeatureNet, RegressionNet
from agents.policies.memory.pilots import PilotMemory
from agents.policies.memory.policy import MemoryPolicy
from agents.policies.memory.predictor import Predictor
from agents.policies.memory.wrapper import Remembering
from agents.policies.shared import phases_only
from agents.settings import Settings
from risgym.envs.task import Task
from risgym.links.base import GENERAL

MEMORIES: dict[str, tuple[type[Memory], type]] = {  # by observation: the memory, and the network that reads it
    "features": (FeatureMemory, FeatureNet),
    "feedback": (FeedbackMemory, RegressionNet),
    "pilots": (PilotMemory, RegressionNet),
}


class Remembers(Design):
    """`--policy memory`. Its weights serve any number of antennas and elements, and any episode length."""

    classes = (MemoryPolicy,)
    uses = ("width", "grid_width")
    family = "memory"
    pairs = True
    cloning_rate = None  # a dataset keeps no episodes for a memory to run through

    def misfit(self, task: Task) -> str | None:
        if task.element.states is not None:
            return "trains on the element's curve, and this element has only states"
        return self.unloadable(task)

    def unloadable(self, task: Task) -> str | None:
        if task.dynamics:
            return without_dynamics(task)
        if task.observation not in MEMORIES:
            return f"has a memory for {', '.join(MEMORIES)}, not for {task.observation}"
        if task.action != "absolute":
            return "needs action='absolute', which also serves an element with bits"
        if task.ris.controls:
            return "sets phases only, and this surface has further controls"
        if task.kind == GENERAL and task.observation != "features":
            return f"reads the {task.observation} of a compiled link only"
        if task.observation == "pilots" and task.several_users:
            return "reads the pilots of one user only"
        return phases_only(task)

    def check(self, settings: Settings, task: Task) -> None:
        if not settings.grid_width and task.observation != "features":
            raise ValueError(f"grid_width must be at least 1 on {task.observation}")

    def state_size(self, task: Task) -> int:
        return _memory(task).size

    def offered(self, settings: Settings, task: Task) -> dict[str, Any]:
        sizes, network = {"width": settings.width, "grid_width": settings.grid_width}, MEMORIES[task.observation][1]
        return sizes | {"memory": _memory(task), "network": network, "paired": settings.paired}

    def wrap(self, env: VecEnv, task: Task, group_size: int) -> VecEnv:
        return Remembering(env, _memory(task), group_size)

    def predictor(self, policy: Any, task: Task, rng: np.random.Generator) -> Callable[..., Any]:
        return Predictor(policy, rng).predict


def _memory(task: Task) -> Memory:
    return MEMORIES[task.observation][0](task)
