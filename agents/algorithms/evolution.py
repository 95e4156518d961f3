"""An evolution strategy for a few values that only whole episodes can judge."""

import numpy as np
import torch
from torch import nn

from agents.settings import Settings
from risgym.checks import Array

_DEVIATION = 0.15
_LEARNING_RATE = 0.025


class Evolution:
    """Each member plays an episode with its own perturbation of `values`, which then move towards the better ones.

    Rewards come from `GroupBaseline`, and a group's perturbations sum to 0. With groups of one, nothing is learned.

    Attributes:
        offsets: (n_envs, values) the perturbations for the present episode.
    """

    def __init__(self, values: nn.Parameter, settings: Settings) -> None:
        self._values = values
        self._final = settings.objective == "final"
        self._groups = (settings.n_envs // settings.group_size, settings.group_size)
        self.optimiser = torch.optim.Adam([values], maximize=True)

    def begin(self, rng: np.random.Generator) -> None:
        """Get ready for new episodes."""
        perturbations = rng.standard_normal((*self._groups, len(self._values)), np.float32)
        perturbations = (perturbations - perturbations.mean(axis=1, keepdims=True)) * (_DEVIATION * 2**0.5)
        self._rng = rng
        self._total = np.zeros(1)
        self.offsets = torch.from_numpy(perturbations).flatten(0, 1)

    def record(self, rewards: Array, done: bool, rate_factor: float) -> None:
        """Count one step's rewards (n_envs,); at an episode's end, learn at `rate_factor` times the full rate."""
        self._total = rewards if self._final else self._total + rewards
        if done:
            self._values.grad = torch.from_numpy(self._total).float() @ self.offsets
            self.optimiser.param_groups[0]["lr"] = _LEARNING_RATE * rate_factor
            self.optimiser.step()
            self.begin(self._rng)
