"""The utilities that are means of the rates, or their sum over the power."""

from dataclasses import dataclass
from typing import ClassVar

from risgym.checks import Array
from risgym.system.outcome import Outcome
from risgym.system.utilities.base import NO_RATE, SMOOTHING_WIDTHS, Powered, PowerMean, Unweighted, Utility, rate_norm
from risgym.tensors import Tensor, library


@dataclass(frozen=True, eq=False)
class SumRate(Utility):
    """The weighted sum, which is the SE."""

    _NAME: ClassVar[str] = "sum-rate"
    name = "SE"

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        return (outcome.rates * weights).sum(1)

    def power_mean(self, weights: Array, width: float) -> PowerMean:
        return PowerMean(1.0, weights)


@dataclass(frozen=True, eq=False)
class MinRate(Unweighted):
    """The max-min rate. A search maximises the power mean of the order -1 / width."""

    _NAME: ClassVar[str] = "min-rate"
    name = "max-min rate"
    widths = SMOOTHING_WIDTHS

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        return library(outcome.rates).amin(outcome.rates, 1)

    def smoothed(self, outcome: Outcome, weights: Tensor, width: float) -> Tensor:
        return rate_norm(outcome.rates, -1 / width)

    def power_mean(self, weights: Array, width: float) -> PowerMean:
        return PowerMean(-1 / width, weights)


@dataclass(frozen=True, eq=False)
class Fair(Utility):
    """The weighted geometric mean: proportional fairness, in the unit of a rate."""

    _NAME: ClassVar[str] = "fair"
    name = "geometric mean rate"

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        starved = ((outcome.rates <= 0) & (weights > 0)).any(1)
        xp = library(weights)
        mean = xp.exp((xp.log(outcome.rates.clip(NO_RATE)) * weights).sum(1) / weights.sum(-1))
        return xp.where(starved, 0.0, mean)

    def power_mean(self, weights: Array, width: float) -> PowerMean:
        return PowerMean(0.0, weights)


@dataclass(frozen=True, eq=False, kw_only=True)
class EnergyEfficiency(Powered):
    """The SE over the watts."""

    _NAME: ClassVar[str] = "energy-efficiency"
    name = "energy efficiency"
    unit = "bit/J/Hz"
    chooses_power = True

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        return (outcome.rates * weights).sum(1) / outcome.watts.clip(1e-300)

    def power_mean(self, weights: Array, width: float) -> PowerMean:
        return PowerMean(1.0, weights)
