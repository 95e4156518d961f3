"""What both built-in recurrent networks share: from a direction for each element to its phase."""

import math

from torch import Tensor, nn

from agents.policies.memory.network import normalised
from agents.policies.memory.steering import steering_of
from agents.policies.pairs import Pair
from risgym import PracticalElement, Task


class Acting(nn.Module):
    """A network that turns each element to its furthest point along a direction, counted from the peak phase."""

    def __init__(self, task: Task) -> None:
        super().__init__()
        self.task = task
        self.steering = steering_of(task.element if task.element.states is None else PracticalElement(alpha_min=1))

    def phases(self, direction: Pair | Tensor) -> Tensor:
        """(B, N) radians for complex directions of any size."""
        return self.task.surface_element.peak_phase + math.pi * self.steering.action(normalised(direction))

    def current(self, parts: dict[str, Tensor]) -> Tensor | None:
        """The phases now set, if the action needs them."""
        return parts["coefficients"].angle() if self.task.actions.relative else None
