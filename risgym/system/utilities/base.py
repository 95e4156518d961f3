"""What every utility offers to the chain, and the model of the power that a system draws."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.system.outcome import Outcome
from risgym.system.parts import Part
from risgym.tensors import Tensor

SMOOTHING_WIDTHS = (0.1, 0.01, 0.001)  # the widths in turn for a value with corners, on which a search would stall


@dataclass(frozen=True, eq=False, kw_only=True)
class Utility(Part):
    """A value to maximise.

    Attributes:
        name: What tables call it, and `unit` its unit.
        widths: The relative widths over which a search rounds its corners, in turn.
        chooses_power: Whether less than the whole power may be best.
        sees_beams: Whether it depends on the precoder otherwise than through what the users receive.
    """

    name: ClassVar[str]
    unit: ClassVar[str] = "bit/s/Hz"
    widths: ClassVar[tuple[float, ...]] = (0.0,)
    chooses_power: ClassVar[bool] = False
    sees_beams: ClassVar[bool] = False

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        """(B,)."""
        raise NotImplementedError

    def smooth(self, outcome: Outcome, weights: Tensor, width: float) -> Tensor:
        """What a search climbs in place of `value`."""
        return self.value(outcome, weights)

    def weights(self, given: Array | None, n_users: int) -> Array:
        """(K,) each user's weight, from those that were `given`, if any."""
        return np.ones(n_users) if given is None else given

    def listening(self, n_users: int) -> Array:
        """(K,) the users who are sent no data."""
        return np.zeros(n_users, bool)


@dataclass(frozen=True, eq=False, kw_only=True)
class Unweighted(Utility):
    """A utility that has no place for weights."""

    def weights(self, given: Array | None, n_users: int) -> Array:
        if given is not None and (given != 1).any():
            raise ValueError(f"the utility ({self.name}) takes no user weights; weigh the rates in a function of yours")
        return np.ones(n_users)


@dataclass(frozen=True, eq=False, kw_only=True)
class Powered(Utility):
    """A utility that may read `watts`: the amplifiers' output over their `efficiency`, and what the rest draws.

    `element_watts` may list one number for each state of the element, counted upward from -pi.
    """

    efficiency: float = 0.8
    base_watts: float = 2.0
    user_watts: float = 0.01
    element_watts: Any = 0.01

    def __post_init__(self) -> None:
        each = checks.plain(self.element_watts)
        vars(self).update(
            efficiency=checks.number("efficiency", self.efficiency, 1e-6, 1),
            base_watts=checks.number("base_watts", self.base_watts, 0, 1e9),
            user_watts=checks.number("user_watts", self.user_watts, 0, 1e9),
            element_watts=tuple(checks.number("element_watts", watts, 0, 1e9) for watts in each)
            if isinstance(each, list | tuple)
            else checks.number("element_watts", each, 0, 1e9),
        )
