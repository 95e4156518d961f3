"""More evidence for each atom of the recurrent search, from the pilots of the base station's two strongest beams.

At a real place the base station reaches the surface by several paths, so a user also shows in a second beam,
through other settings than in the first. An atom's signature s is what both would receive. The pilots are fitted as
y = g s + d, with an unknown gain g and a direct path d in each beam.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from risgym.tensors import as_complex, squared

BEAMS = 2
_PRIOR_PRECISION = 0.3  # in readings: how firmly g and d are held to 0


class Sums(NamedTuple):
    """Over an episode's readings so far."""

    readings: Tensor
    s: Tensor  # (B, BEAMS, A)
    y: Tensor  # (B, K, BEAMS)
    ss: Tensor  # (B, 1, A) of |s|^2, over the beams too
    sy: Tensor  # (B, K, A) of conj(s) y
    yy: Tensor  # (B, K, 1) of |y|^2


class Signatures(nn.Module):
    """`rows` (BEAMS, A, 2 N) holds each atom's cascade, as pairs. Where it is left at 0, this has nothing to add."""

    rows: Tensor

    def __init__(self, n_elements: int, width: int, atoms: int) -> None:
        super().__init__()
        self.register_buffer("rows", torch.zeros(BEAMS, atoms, 2 * n_elements))
        self.weight, self.bias = nn.Parameter(torch.zeros(3, width)), nn.Parameter(torch.tensor([1.0, 0, 0]))

    def absorb(self, before: Sums | None, x: Tensor, y: Tensor, fade: float) -> Sums:
        """The sums after the pilots y (B, K, M), strongest beam first, came through the coefficients x (B, N)."""
        s, y = (x @ as_complex(self.rows).flatten(0, 1).T).unflatten(1, (BEAMS, -1)), y[..., :BEAMS]
        ss, yy = squared(s).sum(dim=1, keepdim=True), squared(y).sum(dim=2, keepdim=True)
        now = Sums(yy.new_ones(()), s, y, ss, _correlation(y, s), yy)
        return Sums(*(new.add(old, alpha=fade**2) for new, old in zip(now, before, strict=True))) if before else now

    def forward(self, sums: Sums, hidden: Tensor, noise: Tensor) -> Tensor:
        """(B, K, A) log odds, mainly from the share of the pilots' variance that each signature explains."""
        mean = 1 / (sums.readings + _PRIOR_PRECISION)
        probed = sums.ss - mean * squared(sums.s).sum(dim=1, keepdim=True) + _PRIOR_PRECISION
        variance = sums.yy - mean * squared(sums.y).sum(dim=2, keepdim=True) + BEAMS * noise
        share = (squared(sums.sy - _correlation(mean * sums.y, sums.s)) / (probed * variance)).clip(max=1)
        w = nn.functional.linear(hidden, self.weight, self.bias).split(1, dim=2)
        return 4 * w[1] * share - w[0] * (1.02 - share).log() + w[2] * probed.log()


def _correlation(y: Tensor, s: Tensor) -> Tensor:
    return (y[..., None] * s[:, None].conj()).sum(dim=2)  # a batched product this thin is slower
