"""The part of the recurrent policy that sets a surface's further controls."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from agents.policies.networks import ElementNet
from agents.policies.pairs import Pair
from risgym import Task

_STRIDE = 0.3


class Adjusted(NamedTuple):
    """Each is (B, N, C)."""

    controls: Tensor
    control_gradient: Tensor
    step: Tensor


class Adjuster(nn.Module):
    """controls <- controls + (stride + a) gradient + b last step + c, where a shared network gives a, b, c.

    It sees each control with its last two gradients and last step, and each phase's gradient: its size, and its
    parts along and across the coefficient. Untrained, it follows the gradient from the second move on.
    """

    def __init__(self, task: Task, width: int) -> None:
        super().__init__()
        self._elements, self._retention, count = task.n_elements, task.ris.control_retention, len(task.ris.controls)
        self.net = ElementNet(4 * count + 3 * task.ris.phases_per_element + 2, width, 3 * count, output_gain=0)

    def forward(
        self, shown: Tensor, control_gradient: Tensor, phase_gradient: Pair, facts: Tensor, before: Adjusted | None
    ) -> Adjusted:
        """`shown` and `control_gradient` are (B, C N). `phase_gradient` (B, n) is relative to each coefficient."""
        shown, control_gradient = self._by_element(shown), self._by_element(control_gradient)
        phase_gradient = phase_gradient.map(self._by_element)
        stride = 0.0 if before is None else _STRIDE
        before = before or Adjusted(shown, 0 * control_gradient, 0 * control_gradient)
        controls = shown + (before.controls - before.controls.detach())
        seen = [
            controls,
            control_gradient,
            before.control_gradient,
            before.step,
            phase_gradient.dot(phase_gradient).sqrt(),
            phase_gradient.real,
            phase_gradient.imag,
        ]
        a, b, c = self.net(torch.cat([*seen, facts[:, None].expand(-1, self._elements, -1)], dim=2)).chunk(3, dim=2)
        step = (stride + a) * control_gradient + b * before.step + c
        return Adjusted((controls * self._retention + step).clip(-1, 1), control_gradient, step)

    def _by_element(self, values: Tensor) -> Tensor:
        """(B, N, count) from (B, count N)."""
        return values.unflatten(1, (-1, self._elements)).mT
