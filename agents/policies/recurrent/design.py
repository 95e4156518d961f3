"""Where the recurrent policy and a user's own module fit, and how they are built."""

from collections.abc import Callable
from typing import Any

import numpy as np
from torch import nn

from agents.policies.base import Design
from agents.policies.recurrent.descent import Descent
from agents.policies.recurrent.playing import Player
from agents.policies.recurrent.search import Search
from agents.policies.shared import phases_only
from agents.settings import Settings
from risgym import Task, plugins
from risgym.links.base import GENERAL


class OwnModule(Design):
    """A user's `Module(task)`. Its actions are the env's own, and only its weights' shapes tie it to sizes."""

    family = "module"
    centred = False
    cloning_rate = None  # a dataset keeps no episodes for a state to run through

    def __init__(self, *classes: type) -> None:
        self.classes = classes

    def build(self, settings: Settings, task: Task) -> nn.Module:
        """An untrained module."""
        try:
            return self.classes[0](task)
        except Exception as error:
            raise ValueError(f"cannot build {plugins.name_of(self.classes[0])}(task): {error!r}") from error

    def predictor(self, policy: Any, task: Task, rng: np.random.Generator) -> Callable[..., Any]:
        return Player(policy, task).predict


class Recurrent(OwnModule):
    """`--policy recurrent`: `Search` where the channel is hidden, and `Descent` where it is shown."""

    family = "recurrent"

    def __init__(self) -> None:
        super().__init__(Search, Descent)

    def misfit(self, task: Task) -> str | None:
        return _beyond_phases(task) or self.misfit_of_phases(task)

    def misfit_of_phases(self, task: Task) -> str | None:
        """As `misfit`, where another network gives the actions of the dynamics."""
        if task.observation not in ("pilots", "feedback", "features", "csi"):
            return f"cannot read observation={task.observation!r}"
        return _unmodelled(task) or (None if task.sensor_type.shows_all else phases_only(task))

    def unloadable(self, task: Task) -> str | None:
        return _beyond_phases(task) or _unmodelled(task)

    def used(self, task: Task) -> tuple[str, ...]:
        return {"features": ("width",), "csi": ("width", "rounds")}.get(task.observation, ("width", "atoms"))

    def build(self, settings: Settings, task: Task) -> nn.Module:
        if task.sensor_type.shows_channel:
            return Descent(task, settings.width, settings.rounds)
        return Search(task, settings.width, settings.atoms)

    def needs(self, task: Task) -> dict[str, Any]:
        if task.sensor_type.shows_channel:
            return {}
        return {key: getattr(task, key) for key in ("surface", "bs_array", "several_users")}


def _beyond_phases(task: Task) -> str | None:
    if task.access == "tdma" or "dynamics" in task.action_layout:
        return "sets the surface only, and gives neither time shares nor the actions of dynamics"
    return None


def _unmodelled(task: Task) -> str | None:
    if task.kind != GENERAL or task.sensor_type.shows_channel:
        return phases_only(task) if task.kind == GENERAL else None
    if task.observation == "feedback" or task.link_model.apart or task.ris.controls:
        return f"has no model of the {task.observation} of this link"
    return None
