"""How far, and where, a policy strays from its best guess so that later steps know more."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from agents.policies.memory.network import Guess, Recall, normalised, unexplained
from agents.policies.memory.regression import Regression

_ROUNDS = 2


class _Values(NamedTuple):
    """What can be learned, each (B, 1) but the first. All zeros give the memory's plain rule."""

    log_factors: Tensor  # (B, knots) on the memory's `probe_sizes`
    caution: Tensor  # how fast the size falls with the grid layer's confidence
    focus: Tensor  # how much the directions that it trusts are favoured
    log_sharpness: Tensor  # and how narrowly
    lean: Tensor  # towards the peak phase
    noise: Tensor  # a random part


class Probing(nn.Module):
    """Pulls the setting towards what the regression knows least about: from a random start, by its covariance.

    The last step of an episode does not stray, since nothing follows it.

    Attributes:
        values: `_Values` in a row. They act on later rewards, so one step's gradient cannot teach them.
    """

    def __init__(self, memory: Regression) -> None:
        super().__init__()
        self._memory, self._sizes = memory, torch.tensor(memory.probe_sizes(), dtype=torch.float32)
        self.values = nn.Parameter(torch.zeros(len(self._sizes) + len(_Values._fields) - 1), requires_grad=False)

    @torch.no_grad()
    def forward(self, recall: Recall, guess: Guess, offsets: Tensor | float = 0.0) -> Tensor:
        """(B, N) to add to the guess's direction. `offsets` (B, 9) changes the values for each member."""
        memory, steps, knots = self._memory, recall["steps"][:, None], len(self._sizes)
        last, surface = memory.task.episode_steps - 1, memory.surface
        own = _Values(*(self.values + offsets).expand(len(steps), -1).split([knots, 1, 1, 1, 1, 1], dim=1))

        # size = the planned size at this step, between its knots, times exp(-3 caution confidence)
        nearness = (1 - (steps * ((knots - 1) / max(last - 1, 1)) - torch.arange(knots)).abs()).relu()
        planned = (self._sizes * own.log_factors.exp() * nearness).sum(dim=1, keepdim=True)
        confidence = guess.logits.softmax(dim=1).amax(dim=1, keepdim=True) - 0.25
        size = planned * (-3 * own.caution * confidence).exp()

        # stray = size P x / sqrt(x^H P x): the way in which the reading at x grows least certain. P is the posterior
        # covariance, raised along the favoured plane waves, and x is the setting that the last round's stray gives.
        trust = (guess.logits * own.log_sharpness.exp()).softmax(1)
        favour = 4 * math.sqrt(guess.direction.shape[1]) * own.focus.relu() * trust
        stray = dither = normalised(unexplained(recall, recall["dither"]))
        for _ in range(_ROUNDS):
            x = torch.from_numpy(memory.steering.setting((guess.direction + stray).numpy()))
            covariance_x = unexplained(recall, x, direct=1.0)
            covariance_x = covariance_x + unexplained(recall, surface.waves(favour * surface.spectrum(covariance_x)))
            variance = (x.conj() * covariance_x).real.mean(dim=1, keepdim=True).relu()
            stray = size * (covariance_x * (variance + 1e-4).rsqrt() + own.lean)
        return (stray + size * own.noise * dither) * (steps < last)
