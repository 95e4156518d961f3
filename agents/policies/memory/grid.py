"""A layer that learns which directions of an array's spectrum to trust."""

import math

import torch
from torch import Tensor, nn

from risgym.channels.plane_waves import PlaneWaves

PADDING = 2  # directions per element along each axis
_BIAS_POINTS = 16  # along each axis of the spectrum
_BIAS_GAIN = 8.0  # Adam moves a weight by about its learning rate, and a site's logits must move by several units


class GridLayer(nn.Module):
    """A logit for each direction: a small network that all bins share, plus a bias by position in the spectrum.

    The bias is a table over the whole spectrum that is interpolated to the bins, so the weights fit any grid. It is
    what learns from where the waves arrive at one site.
    """

    def __init__(self, grid: PlaneWaves, inputs: int, facts: int, width: int) -> None:
        super().__init__()
        self.first, self.context = nn.Linear(inputs, width, bias=False), nn.Linear(facts, width + inputs)
        self.last = nn.Parameter(0.3 * torch.randn(width) / math.sqrt(width))
        self.bias = nn.Parameter(torch.zeros([_BIAS_POINTS, _BIAS_POINTS]))
        self._rows, self._columns = (_interpolation(side) for side in grid.shape)
        with torch.no_grad():
            self.context.weight[width:] = 0
            self.context.bias[width:] = 3 * torch.eye(inputs)[0]  # start by favouring what the first input favours

    def forward(self, inputs: Tensor, facts: Tensor) -> Tensor:
        """(B, inputs, bins) and (B, facts) -> (B, bins)."""
        shift, slopes = self.context(facts).split([len(self.last), inputs.shape[1]], dim=1)
        hidden = torch.baddbmm(shift[..., None], self.first.weight.expand(inputs.shape[0], -1, -1), inputs).relu_()
        logits = torch.baddbmm(slopes[:, None] @ inputs, self.last.expand(inputs.shape[0], 1, -1), hidden)[:, 0]
        return logits + _BIAS_GAIN * (self._rows @ self.bias @ self._columns.T).flatten()


def _interpolation(bins: int) -> Tensor:
    """(bins, _BIAS_POINTS) weights of linear interpolation round a circle."""
    apart = (torch.arange(bins)[:, None] * (_BIAS_POINTS / bins) - torch.arange(_BIAS_POINTS)) % _BIAS_POINTS
    return (1 - torch.minimum(apart, _BIAS_POINTS - apart)).relu()
