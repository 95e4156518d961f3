"""Where the attention policy fits, and how it is built."""

from typing import Any

from torch import nn

from agents.policies.attention.network import Attention
from agents.policies.attention.view import Viewer
from agents.policies.base import dynamics_of
from agents.policies.recurrent.design import OwnModule, Recurrent
from agents.settings import Settings
from risgym import Task


class Attends(OwnModule):
    """`--policy attention`. Where the agent also sets the phases, it holds the recurrent policy for them."""

    family = "attention"

    def __init__(self) -> None:
        super().__init__(Attention)
        self._surface = Recurrent()

    def misfit(self, task: Task) -> str | None:
        if not task.dynamics or (task.access != "tdma" and not task.dynamics.action_size):
            return "gives time shares or the actions of dynamics, and this env has neither"
        return None if task.access == "tdma" else self._surface.misfit_of_phases(task)

    def unloadable(self, task: Task) -> str | None:
        return self.misfit(task)

    def used(self, task: Task) -> tuple[str, ...]:
        return ("width",) if task.access == "tdma" else self._surface.used(task)

    def build(self, settings: Settings, task: Task) -> nn.Module:
        surface = None if task.access == "tdma" else self._surface.build(settings, task)
        return Attention(task, settings.width, surface)

    def needs(self, task: Task) -> dict[str, Any]:
        if self.misfit(task):
            return dynamics_of(task)
        inputs = Viewer(task).widths
        needs = {"access": task.access, "inputs of a user": inputs, "further actions": task.dynamics.action_size}
        return needs | ({} if task.access == "tdma" else self._surface.needs(task))
