"""A user's own utility. A trial finds what it reads, and whether it is non-smooth or jumps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.plugins import Code
from risgym.system.outcome import Outcome
from risgym.system.parts import digest_of
from risgym.system.utilities.base import SMOOTHING_WIDTHS, Powered, Unweighted
from risgym.system.utilities.function import UserFunction
from risgym.tensors import Tensor, host, like, working

MAX_VARIABLES = 1024
_RESERVED = ("SE", "policy", "score")  # the other columns of a report


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnUtility(Powered, Unweighted):
    """A function of an `Outcome`. A run stores only its name, the `digest` of its trial and what it `reads`.

    Args:
        variables: The number of further decisions in [0, 1], which it reads as `outcome.variables`.
        smooth: Whether it has no kinks. By default that is guessed from the torch functions that it calls.
    """

    _NAME: ClassVar[str] = "own"
    _rated: ClassVar[Array | None] = None  # (K,) the users whose rates it was seen to depend on

    code: Code | str
    digest: str | None = None
    reads: tuple[str, ...] = ()  # type: ignore[misc]
    name: str = ""  # type: ignore[misc]
    unit: str = ""  # type: ignore[misc]
    variables: int = 0  # type: ignore[misc]
    smooth: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(name=self._function.column_name(self.name, self.unit, _RESERVED, "value"), reads=tuple(self.reads))
        self._set(variables=checks.integer("variables", self.variables, 0, MAX_VARIABLES))
        self._set(smooth=None if self.smooth is None else checks.flag("smooth", self.smooth))

    @property
    def chooses_power(self) -> bool:  # type: ignore[override]
        return "watts" in self.reads or self.sees_beams

    @property
    def sees_beams(self) -> bool:  # type: ignore[override]
        return "precoder" in self.reads or "incident" in self.reads

    @property
    def of_rates(self) -> bool:  # type: ignore[override]
        return self.reads == ("rates",) and not self.listeners

    @property
    def _function(self) -> UserFunction:
        return UserFunction("utility", self.code)

    def to_dict(self) -> Any:
        about = {key: value for key, value in super().to_dict().items() if key not in ("type", "code")}
        return {"function": self._function.name} | about

    def examine(self, trial: Callable[[], Outcome], noise_power_dbm: float | None) -> None:
        if isinstance(self.code, str):  # a stored run's, which is never called
            return
        with working(gradient=True):
            found = self._function.examined(trial(), warn=self.digest is None)
        smooth = found.smooth if self.smooth is None else self.smooth
        self._set(
            reads=found.reads,
            digest=digest_of(found.values),
            widths=(0.0,) if smooth else SMOOTHING_WIDTHS,
            offset=float(np.median(host(found.values))),
            _rated=np.pad(found.rated, (0, self.listeners)),
        )

    def protected(self, weights: Array) -> Array:
        return np.sign(weights) if self._rated is None else np.sign(weights) * self._rated

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        return like(self._function.finite(outcome), weights)

    def unchecked_value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        return like(self._function(outcome), weights)

    def smoothed(self, outcome: Outcome, weights: Tensor, width: float) -> Tensor:
        return like(self._function.smoothed(outcome, width), weights)

    def at_rates(self, rates: Array, width: float) -> tuple[Array, Array]:
        return self._function.at_rates(rates, width)
