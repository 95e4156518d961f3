"""The secrecy rate."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from risgym import checks
from risgym.channels.arrays import Arrays
from risgym.checks import Array
from risgym.system.outcome import Outcome
from risgym.system.utilities.base import SMOOTHING_WIDTHS, Utility
from risgym.tensors import Tensor


@dataclass(frozen=True, eq=False, kw_only=True)
class Secrecy(Utility):
    """The last few users only listen, and their streams are artificial noise.

    Each other user counts max(0, its rate - the most that one of the `listeners` overhears).
    """

    _NAME: ClassVar[str] = "secrecy"
    name = "secrecy rate"

    listeners: int = 1

    def __post_init__(self) -> None:
        count = checks.integer("listeners", self.listeners, 1, 63)
        vars(self).update(listeners=count, widths=SMOOTHING_WIDTHS[:2] if count > 1 else (0.0,))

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

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        return (outcome.rates - outcome.overheard[:, -self.listeners :].amax(1)).clip(0) @ weights

    def smooth(self, outcome: Outcome, weights: Tensor, width: float) -> Tensor:
        """Without the max(0, .), which has no slope. A user who would count less than 0 is turned off instead."""
        overheard = outcome.overheard
        leaks = overheard[:, -self.listeners :]
        most = ((leaks.clip(1e-100).log() / width).logsumexp(1) * width).exp() if width else leaks[:, 0]
        return (overheard.diagonal(0, 1, 2) - most) @ weights
