"""The part of the recurrent policy that sets a surface's further controls."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from agents.policies.networks import ElementNet
from risgym import Task

_STRIDE = 0.3


class Adjusted(NamedTuple):
    """Each is (B, N, C)."""

    controls: Tensor
    slope: Tensor
    step: Tensor


class Adjuster(nn.Module):
    """controls <- controls + (stride + a) slope + b last step + c, where a shared network gives a, b and c.

    It sees each control with its last two slopes and last step, and each phase's gradient: its size, and its parts
    along and across the coefficient. Untrained, it follows the slope from the second move on.
    """

    def __init__(self, task: Task, width: int) -> None:
        super().__init__()
        self._elements, self._hold, count = task.n_elements, task.ris.control_retention, len(task.ris.controls)
        self.net = ElementNet(4 * count + 3 * task.ris.phases_per_element + 2, width, 3 * count, output_gain=0)

    def forward(self, shown: Tensor, slope: Tensor, pull: Tensor, facts: Tensor, before: Adjusted | None) -> Adjusted:
        """`shown` and `slope` are (B, C N), and `pull` (B, n) is each gradient over its coefficient's direction."""
        shown, slope, pull = (part.unflatten(1, (-1, self._elements)).mT for part in (shown, slope, pull))
        stride, before = _STRIDE * (before is not None), before or Adjusted(shown, 0 * slope, 0 * slope)
        controls = shown + (before.controls - before.controls.detach())
        seen = [controls, slope, before.slope, before.step, pull.abs(), pull.real, pull.imag]
        a, b, c = self.net(torch.cat([*seen, facts[:, None].expand(-1, self._elements, -1)], dim=2)).chunk(3, dim=2)
        step = (stride + a) * slope + b * before.step + c
        return Adjusted((controls * self._hold + step).clip(-1, 1), slope, step)
