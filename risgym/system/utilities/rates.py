"""The utilities that are means of the rates, or their sum over the power."""

from dataclasses import dataclass
from typing import ClassVar

from risgym.system.outcome import Outcome
from risgym.system.utilities.base import SMOOTHING_WIDTHS, Powered, Unweighted, Utility
from risgym.tensors import Tensor

_NO_RATE = 1e-100  # keeps a logarithm finite


@dataclass(frozen=True, eq=False)
class SumRate(Utility):
    """The weighted sum, which is the SE."""

    _NAME: ClassVar[str] = "sum-rate"
    name = "SE"

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        return outcome.rates @ weights


@dataclass(frozen=True, eq=False)
class MinRate(Unweighted):
    """The least rate. A search climbs the power mean of the order -1 / width."""

    _NAME: ClassVar[str] = "min-rate"
    name = "least rate"
    widths = SMOOTHING_WIDTHS

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        return outcome.rates.amin(1)

    def smooth(self, outcome: Outcome, weights: Tensor, width: float) -> Tensor:
        return (-width * (outcome.rates.clip(_NO_RATE).log() / -width).logsumexp(1)).exp()


@dataclass(frozen=True, eq=False)
class Fair(Utility):
    """The weighted geometric mean: proportional fairness, in the unit of a rate."""

    _NAME: ClassVar[str] = "fair"
    name = "fair rate"

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        starved = ((outcome.rates <= 0) & (weights > 0)).any(1)
        return (outcome.rates.clip(_NO_RATE).log() @ (weights / weights.sum())).exp() * ~starved


@dataclass(frozen=True, eq=False, kw_only=True)
class EnergyEfficiency(Powered):
    """The SE over the watts."""

    _NAME: ClassVar[str] = "energy-efficiency"
    name = "energy efficiency"
    unit = "bit/J/Hz"
    chooses_power = True

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        return outcome.rates @ weights / outcome.watts.clip(1e-300)
