"""The secrecy rate."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from risgym import checks
from risgym.channels.arrays import Arrays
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

    def _fit(self, arrays: Arrays) -> dict[str, Any]:
        if arrays.n_users <= self.listeners:
            raise ValueError(
                f"for secrecy the last {self.listeners} of the users only listen, so n_users must be at least "
                f"{self.listeners + 1}; got {arrays.n_users}"
            )
        return {}

    def weights(self, given: Array | None, n_users: int) -> Array:
        if given is not None and given[-self.listeners :].any():
            raise ValueError(f"the last {self.listeners} user(s) only listen, so their weights must be 0")
        return 1.0 - self.listening(n_users) if given is None else given

    def listening(self, n_users: int) -> Array:
        return np.arange(n_users) >= n_users - self.listeners

    def protected(self, weights: Array) -> Array:
        return np.where(self.listening(len(weights)), -1.0, np.sign(weights))

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        most = library(weights).amax(outcome.overheard[:, -self.listeners :], 1)
        return ((outcome.overheard.diagonal(0, 1, 2) - most).clip(0) * weights).sum(1)

    def smooth(self, outcome: Outcome, weights: Tensor, width: float) -> Tensor:
        """Without the max(0, .), which has no gradient. A user who would count less than 0 is turned off instead."""
        overheard = outcome.overheard
        leaks = overheard[:, -self.listeners :]
        most = rate_norm(leaks, 1 / width) if width else leaks[:, 0]
        return ((overheard.diagonal(0, 1, 2) - most) * weights).sum(1)

    def power_mean(self, weights: Array, width: float) -> PowerMean:
        return PowerMean(1.0, weights, self.listeners, 1 / width if width else 1.0)
