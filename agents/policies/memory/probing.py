"""How far, and where, a policy strays from its best guess so that later steps know more."""

from typing import Any

import torch
from torch import Tensor, nn

from agents.policies.memory.base import TINY, Memory
from agents.policies.memory.network import Guess, Recall, power, unexplained
from agents.policies.memory.regression import Regression

_KNOTS = 4
_WAYS = ("noise", "own", "trial", "hope", "white")


class Probing(nn.Module):
    """A few numbers, which act on an episode's later rewards and so cannot be learned from one step's gradient.

    Attributes:
        values: (ways, knots + 1), flattened, and a sharpness. A row is the level of one way to stray at evenly spaced
            times of the episode, then how that level changes with the network's confidence. The last step of an
            episode never strays.
    """

    def __init__(self, memory: Memory) -> None:
        super().__init__()
        ways = _WAYS if isinstance(memory, Regression) else range(memory.n_vectors)
        first: dict[Any, tuple[float, ...]] = memory.probing()
        levels = torch.tensor([first.get(way, (0.0,) * _KNOTS) for way in ways])
        self.values = nn.Parameter(torch.cat([nn.functional.pad(levels, (0, 1)).flatten(), torch.zeros(1)]), False)
        self._ways, self._knots = levels.shape
        self._surface, self._last = memory.surface, memory.scenario.episode_steps - 1

    def forward(self, recall: Recall, guess: Guess, offsets: Tensor | float = 0.0) -> Tensor:
        """(B, N) to add to the guess's direction. `offsets` (B, values) changes the values for each member."""
        steps, direction = recall["steps"][:, None], guess.direction.detach()
        values = (self.values + offsets).expand(len(steps), -1)
        rows = values[:, :-1].unflatten(1, (self._ways, -1))
        nearness = (1 - (steps * ((self._knots - 1) / max(self._last - 1, 1)) - torch.arange(self._knots)).abs()).relu()
        levels = (rows[..., :-1] * nearness[:, None]).sum(dim=2) * (steps < self._last)
        if "gains" not in recall:
            return (recall["vectors"] * levels[:, None]).sum(dim=2)
        logits, dither = guess.logits.detach(), recall["dither"]
        levels = levels * (4 * rows[..., -1] * (logits.softmax(dim=1).amax(dim=1, keepdim=True) - 0.25)).exp()
        noise, own, trial, hope, white = levels[..., None].unbind(1)
        roots = (logits * (2 * values[:, -1:]).exp()).softmax(dim=1).sqrt()
        waves = self._surface.waves(roots * (trial * self._surface.spectrum(dither) + hope * guess.phasors))
        wanted, open_noise = unexplained(recall, torch.stack([own * direction + waves, dither], dim=1)).unbind(1)
        scale = (power(open_noise).mean(dim=1, keepdim=True) + TINY).rsqrt()
        return (wanted + noise * open_noise) * scale + white * dither
