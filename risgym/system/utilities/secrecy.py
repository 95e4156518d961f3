"""The secrecy rate."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.system.outcome import Outcome
from risgym.system.utilities.base import SMOOTHING_WIDTHS, PowerMean, Utility, rate_norm
from risgym.tensors import Tensor, library


@dataclass(frozen=True, eq=False, kw_only=True)
class Secrecy(Utility):
    """The last few users are eavesdroppers, and their streams are artificial noise.

    Each other user counts max(0, its rate - the most that one of the `listeners` overhears).
    """

    _NAME: ClassVar[str] = "secrecy"
    name = "secrecy rate"

    listeners: int = 1

    def __post_init__(self) -> None:
        count = checks.integer("listeners", self.listeners, 1, 63)
        self._set(listeners=count, widths=SMOOTHING_WIDTHS[:2] if count > 1 else (0.0,))

    def protected(self, weights: Array) -> Array:
        return np.where(self.listening(len(weights)), -1.0, np.sign(weights))

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        own, leaks = self._own_and_leaked(outcome)
        return ((own - library(leaks).amax(leaks, 1)).clip(0) * weights).sum(1)

    def smoothed(self, outcome: Outcome, weights: Tensor, width: float) -> Tensor:
        """Without the max(0, .), which has no gradient. A user who would count less than 0 is turned off instead."""
        own, leaks = self._own_and_leaked(outcome)
        most = rate_norm(leaks, 1 / width) if width else leaks[:, 0]
        return ((own - most) * weights).sum(1)

    def power_mean(self, weights: Array, width: float) -> PowerMean:
        return PowerMean(1.0, weights, self.listeners, 1 / width if width else 1.0)

    def _own_and_leaked(self, outcome: Outcome) -> tuple[Tensor, Tensor]:
        """Each data user's rate (B, users), and the rates (B, eavesdroppers, users) at which it is overheard."""
        overheard = outcome.overheard[:, :, : -self.listeners]
        return overheard.diagonal(0, 1, 2), overheard[:, -self.listeners :]
