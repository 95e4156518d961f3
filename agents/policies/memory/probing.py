"""How far, and where, a policy strays from its best guess so that later steps know more."""

import math

import torch
from torch import Tensor, nn

from agents.policies.memory.network import Guess, Recall, normalised, unexplained
from agents.policies.memory.regression import Regression

_ROUNDS = 2


class Probing(nn.Module):
    """Pulls the setting towards what the regression knows least about: from a random start, by its covariance.

    The last step of an episode does not stray, since nothing follows it.

    Attributes:
        values: Nine numbers that start at 0, which gives the memory's plain rule. They act on later rewards, so one
            step's gradient cannot teach them. The first four are logarithms of factors on the memory's
            `probe_sizes`. Then come how the size changes with the grid layer's confidence, how much the directions
            that it trusts are favoured and how sharply, and a lean towards the peak and a random part.
    """

    def __init__(self, memory: Regression) -> None:
        super().__init__()
        self._memory, self._sizes = memory, torch.tensor(memory.probe_sizes(), dtype=torch.float32)
        self.values = nn.Parameter(torch.zeros(len(self._sizes) + 5), requires_grad=False)

    @torch.no_grad()
    def forward(self, recall: Recall, guess: Guess, offsets: Tensor | float = 0.0) -> Tensor:
        """(B, N) to add to the guess's direction. `offsets` (B, 9) changes the values for each member."""
        memory, steps, knots = self._memory, recall["steps"][:, None], len(self._sizes)
        last, surface = memory.task.episode_steps - 1, memory.surface
        factors, caution, focus, sharpness, lean, noise = (
            (self.values + offsets).expand(len(steps), -1).split([knots, 1, 1, 1, 1, 1], dim=1)
        )
        nearness = (1 - (steps * ((knots - 1) / max(last - 1, 1)) - torch.arange(knots)).abs()).relu()
        confidence = guess.logits.softmax(dim=1).amax(dim=1, keepdim=True) - 0.25
        size = (self._sizes * factors.exp() * nearness).sum(dim=1, keepdim=True) * (-3 * caution * confidence).exp()
        favour = 4 * math.sqrt(guess.direction.shape[1]) * focus.relu() * (guess.logits * sharpness.exp()).softmax(1)
        stray = dither = normalised(unexplained(recall, recall["dither"]))
        for _ in range(_ROUNDS):
            x = torch.from_numpy(memory.steering.setting((guess.direction + stray).numpy()))
            doubt = unexplained(recall, x, direct=1.0)
            doubt = doubt + unexplained(recall, surface.waves(favour * surface.spectrum(doubt)))
            variance = (x.conj() * doubt).real.mean(dim=1, keepdim=True).relu()
            stray = size * (doubt * (variance + 1e-4).rsqrt() + lean)
        return (stray + size * noise * dither) * (steps < last)
