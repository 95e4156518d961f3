"""What there is to know about a kind of policy, whatever trains it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from agents.settings import Settings
from risgym import Task


class Design:
    """A value of `--policy`: its classes, and where they can act.

    Attributes:
        classes: Torch modules with SB3's policy interface. An algorithm trains the first that extends its
            `policy_base`.
        family: The name under which its presets are kept.
        normalised: Whether it sees each entry of an observation scaled by that entry's running mean and variance.
        centred: Whether its actions count from the peak phase even where the env's do not; see `Centring`.
        pairs: Whether it can explore in opposite directions (the `paired` setting).
        cloning_rate: The learning rate for fitting it to demonstrations, or None if that cannot be done.
    """

    classes: tuple[type, ...] = ()
    family = ""
    uses: tuple[str, ...] = ()
    normalised = False
    centred = True
    pairs = False
    cloning_rate: float | None = 1e-2

    def class_for(self, base: type) -> Any:
        """Its class that extends `base`, or None."""
        return next((cls for cls in self.classes if issubclass(cls, base)), None)

    def used(self, task: Task) -> tuple[str, ...]:
        """The settings that it reads in `task`."""
        return self.uses

    def misfit(self, task: Task) -> str | None:
        """Why it cannot act in `task`, in words that follow the policy's name; None if it can."""
        return None

    def check(self, settings: Settings, task: Task) -> None:
        """Refuse settings with which it cannot be built."""

    def state_size(self, task: Task) -> int:
        """The length of what it is shown in training in place of an observation, if anything."""
        return 0

    def offered(self, settings: Settings, task: Task) -> dict[str, Any]:
        """Keyword arguments for its class, besides the algorithm's."""
        return {}

    def taken(self, arguments: dict[str, Any], task: Task) -> dict[str, Any]:
        """Those of all the `arguments` on offer that its class is built with."""
        return arguments

    def wrap(self, env: VecEnv, task: Task, group_size: int) -> VecEnv:
        """The env as the policy sees it in training."""
        return env

    def predictor(self, policy: Any, task: Task, rng: np.random.Generator) -> Callable[..., Any]:
        """What turns the env's observations into actions, with the signature of SB3's `predict`."""
        return policy.predict

    def unloadable(self, task: Task) -> str | None:
        """Why trained weights cannot act in `task`, whatever they were trained on; None if they can."""
        return None

    def needs(self, task: Task) -> dict[str, Any]:
        """The options, besides the kinds of observation and action, that trained weights are tied to."""
        return {}


def dynamics_of(task: Task) -> dict[str, Any]:
    """The `needs` of a network with a weight for each value that the dynamics show, and for each of their actions."""
    if not task.dynamics:
        return {"dynamics that show": None}
    needs = {"dynamics that show": task.dynamics.observed, "further actions": task.dynamics.action_size}
    return needs | {"access": task.access, "n_users": task.n_users, "moving parts": task.dynamics.moves}


def without_dynamics(task: Task) -> str | None:
    """The misfit of a policy that knows nothing of dynamics."""
    return "neither reads the state of dynamics nor gives their actions" if task.dynamics else None
