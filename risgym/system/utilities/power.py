"""The least transmit power, which has a meaning only beside constraints."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from risgym.system.outcome import Outcome
from risgym.system.utilities.base import Unweighted
from risgym.tensors import Tensor, library


@dataclass(frozen=True, eq=False, kw_only=True)
class LeastPower(Unweighted):
    """Minus the transmit power, an active surface's included: in dBm if that is known, else in dB over the noise."""

    _NAME: ClassVar[str] = "power"
    name = "negative power"
    unit = "dB"
    chooses_power = True
    needs_constraints = True
    _noise_dbm: ClassVar[float] = 0.0

    def examine(self, trial: Callable[[], Outcome], noise_power_dbm: float | None) -> None:
        self._set(unit="dB" if noise_power_dbm is None else "dBm", _noise_dbm=noise_power_dbm or 0.0)

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        over_noise = outcome._power.clip(1e-30) / outcome.noise
        return -10 * library(over_noise).log10(over_noise) - self._noise_dbm
