"""What every utility offers to the chain, and the model of the power that a system draws."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from risgym import checks
from risgym.channels.arrays import Arrays
from risgym.checks import Array
from risgym.system.outcome import Outcome
from risgym.system.parts import Part
from risgym.tensors import Tensor, host, library, like

SMOOTHING_WIDTHS = (0.1, 0.01, 0.001)  # in turn, for a non-smooth utility, on which L-BFGS would stall
NO_RATE = 1e-100  # keeps a logarithm finite


class PowerMean(NamedTuple):
    """A utility in the form that the compiled search for a precoder takes.

    Attributes:
        order: 1 for the weighted sum of the rates, and 0 for their weighted geometric mean. Below 0 it is the
            unweighted (sum of rate ** order) ** (1 / order), which nears the lowest rate.
        weights: (n, users who get data) for each of the n precoders that are searched.
        eavesdroppers: With the order 1, the number of the last users that listen in. Each other user's rate then
            loses the norm of the order `leak_order` of the rates at which they overhear it.
    """

    order: float
    weights: Array
    eavesdroppers: int = 0
    leak_order: float = 1.0


def rate_norm(rates: Tensor, order: float) -> Tensor:
    """(sum of rate ** order) ** (1 / order) along axis 1, which nears the highest or the lowest as |order| grows."""
    xp = library(rates)
    exponents = order * xp.log(rates.clip(NO_RATE))
    largest = like(host(exponents).max(axis=1), rates)
    return xp.exp((largest + xp.log(xp.exp(exponents - largest[:, None]).sum(1))) / order)


@dataclass(frozen=True, eq=False, kw_only=True)
class Utility(Part):
    """A value to maximise.

    Args:
        listeners: The number of the last users that get no data, such as radar targets or energy receivers. Each has a
            channel and streams of its own, but no rate.

    Attributes:
        name: What tables call it, and `unit` its unit.
        widths: The relative widths over which a search smooths it, in turn. 0 is no smoothing.
        chooses_power: Whether less than the whole power may be best.
        sees_beams: Whether it depends on the precoder otherwise than through what the users receive.
        weighted: Whether it has a place for the users' weights.
        needs_constraints: Whether it has no optimum without a bound.
        variables: The number of further decisions in [0, 1] that are made with the precoder.
        of_rates: Whether it is a user's function that reads nothing but the rates.
        offset: A typical value, from which a search counts its gains where that is nearer than 0.
    """

    name: ClassVar[str]
    unit: ClassVar[str] = "bit/s/Hz"
    widths: ClassVar[tuple[float, ...]] = (0.0,)
    chooses_power: ClassVar[bool] = False
    sees_beams: ClassVar[bool] = False
    offset: ClassVar[float] = 0.0
    of_rates: ClassVar[bool] = False
    weighted: ClassVar[bool] = True
    needs_constraints: ClassVar[bool] = False
    variables: ClassVar[int] = 0

    listeners: int = 0

    def __post_init__(self) -> None:
        self._set(listeners=checks.integer("listeners", self.listeners, 0, 63))

    def _fit(self, arrays: Arrays) -> dict[str, Any]:
        if arrays.n_users <= self.listeners:
            raise ValueError(
                f"the last {self.listeners} of the users get no data, so n_users must be at least "
                f"{self.listeners + 1}; got {arrays.n_users}"
            )
        return {}

    @property
    def guide_width(self) -> float:
        """The smoothing under which its gradient is taken: the last width but one, if there are several."""
        return self.widths[-2:][0]

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        """(B,) for the `weights` of the users who get data, which may have the batch's axis in front."""
        raise NotImplementedError

    def unchecked_value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        """`value`, which is not refused where it is NaN or infinite."""
        return self.value(outcome, weights)

    def smoothed(self, outcome: Outcome, weights: Tensor, width: float) -> Tensor:
        """What a search maximises in place of `value`."""
        return self.value(outcome, weights)

    def power_mean(self, weights: Array, width: float) -> PowerMean | None:
        """`smoothed` for the compiled search, if it has that form. One that `chooses_power` is that over the watts."""
        return None

    def at_rates(self, rates: Array, width: float) -> tuple[Array, Array]:
        """For a utility `of_rates`, `smoothed` (n,) at any `rates` (n, K), and its gradient (n, K)."""
        raise NotImplementedError

    def examine(self, trial: Callable[[], Outcome], noise_power_dbm: float | None) -> None:
        """Learn what is still unknown about this utility, as from the made-up outcome that `trial` gives."""

    def weights(self, given: Array | None, n_users: int) -> Array:
        """(K,) each user's weight, from those that were `given`, if any."""
        listening = self.listening(n_users)
        if given is not None and given[listening].any():
            raise ValueError(f"the last {self.listeners} user(s) get no data, so their weights must be 0")
        return np.where(listening, 0.0, 1.0) if given is None else given

    def listening(self, n_users: int) -> Array:
        """(K,) True for the users who are sent no data."""
        return np.arange(n_users) >= n_users - self.listeners

    def protected(self, weights: Array) -> Array:
        """(K,) 1 for a user whose rate counts, -1 for an eavesdropper, and 0 for one that minds no leak."""
        return np.sign(weights)


@dataclass(frozen=True, eq=False, kw_only=True)
class Unweighted(Utility):
    """A utility that has no place for weights."""

    weighted = False

    def weights(self, given: Array | None, n_users: int) -> Array:
        plain = super().weights(None, n_users)
        if given is not None and (given != plain).any():
            raise ValueError(f"the utility ({self.name}) takes no user weights; weigh the rates in a function of yours")
        return plain


@dataclass(frozen=True, eq=False, kw_only=True)
class Powered(Utility):
    """A utility that may read `watts`: the amplifiers' output over their efficiency, and what the rest draws.

    Args:
        efficiency: Of the power amplifiers, up to 1.
        base_watts: What the base station draws besides.
        user_watts: What each user draws.
        element_watts: What each element draws. It may list one number for each state, counted upward from -pi.
    """

    efficiency: float = 0.8
    base_watts: float = 2.0
    user_watts: float = 0.01
    element_watts: Any = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        element_watts = checks.plain(self.element_watts)
        if isinstance(element_watts, list | tuple):
            element_watts = tuple(checks.number("element_watts", watts, 0, 1e9) for watts in element_watts)
        else:
            element_watts = checks.number("element_watts", element_watts, 0, 1e9)
        self._set(
            efficiency=checks.number("efficiency", self.efficiency, 1e-6, 1),
            base_watts=checks.number("base_watts", self.base_watts, 0, 1e9),
            user_watts=checks.number("user_watts", self.user_watts, 0, 1e9),
            element_watts=element_watts,
        )
