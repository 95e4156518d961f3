"""`--policy module:name`: a user's own Stable-Baselines3 policy class, or torch module.

A run records the class's name, and nothing imports that name: the user gives the class again to load or resume.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnv

from agents.policies.base import Design
from agents.policies.recurrent.design import OwnModule
from agents.policies.recurrent.playing import Episodic
from agents.policies.registry import POLICIES, design_named
from agents.settings import Settings
from risgym import plugins
from risgym.envs.task import Task


def own_class(policy: Any) -> type:
    """The class that the user has just given, as itself or as `module:name`."""
    found = plugins.resolve(policy, "policy class") if isinstance(policy, str) else policy
    if not (isinstance(found, type) and issubclass(found, BasePolicy | Episodic)):
        raise ValueError(
            f"policy must be one of {', '.join(POLICIES)}, a subclass of a Stable-Baselines3 policy such as "
            f"ActorCriticPolicy, or a torch.nn.Module with forward(observation, state); got {policy!r:.200}"
        )
    return found


def design_of(settings: Settings) -> Design:
    """What `settings.policy` stands for: a built-in design, or that of the user's class."""
    if settings.own_policy and settings.policy_class is None:
        raise ValueError(
            f"the run has its own policy class, {settings.policy!r:.200}, which is imported only when you name it "
            "again: --policy MODULE:CLASS, or policy= in Python"
        )
    if not settings.own_policy:
        return design_named(settings.policy)
    return (OwnModule if issubclass(settings.policy_class, Episodic) else Own)(settings.policy_class)


class Own(Design):
    """It takes the presets and the arguments of the built-in policy that is its nearest ancestor.

    What the class chooses for itself stands, its dense layers included, and it sees observations unnormalised.
    """

    def __init__(self, policy: type) -> None:
        designs = {cls: design for design in map(design_named, POLICIES) for cls in design.classes}
        ancestor = next((cls for cls in policy.__mro__ if cls in designs), None)
        self.classes, self._like = (policy,), designs[ancestor] if ancestor else Design()
        self._heirs = policy.__mro__[: policy.__mro__.index(ancestor or BasePolicy)]
        self.cloning_rate, self.family = self._like.cloning_rate, self._like.family

    def misfit(self, task: Task) -> str | None:
        return self._like.misfit(task)

    def wrap(self, env: VecEnv, task: Task, group_size: int) -> VecEnv:
        return self._like.wrap(env, task, group_size)

    def predictor(self, policy: Any, task: Task, rng: np.random.Generator) -> Callable[..., Any]:
        return self._like.predictor(policy, task, rng)

    def unloadable(self, task: Task) -> str | None:
        return self._like.unloadable(task)

    def offered(self, settings: Settings, task: Task) -> dict[str, Any]:
        return self._like.offered(settings, task)

    def taken(self, arguments: dict[str, Any], task: Task) -> dict[str, Any]:
        """Those on offer, but for any that the class fixes or does not take, which only building it can show."""
        parameters = [inspect.signature(init).parameters for cls in self._heirs if (init := vars(cls).get("__init__"))]
        chosen = {name for own in parameters for name, p in own.items() if p.default is not p.empty} | {"net_arch"}
        arguments = {name: value for name, value in arguments.items() if name not in chosen}
        while True:
            try:
                with torch.random.fork_rng(devices=[]):
                    self.classes[0](task.observation_space, task.action_space, lambda _: 0.0, **arguments)
                return arguments
            except Exception as error:
                refused = [name for name in arguments if isinstance(error, TypeError) and f"'{name}'" in str(error)]
                if not refused:
                    name = plugins.name_of(self.classes[0])
                    raise ValueError(f"cannot build {name}: {type(error).__name__}: {error}") from error
                del arguments[refused[0]]
