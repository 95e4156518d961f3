"""The option `constraints`: bounds on a field or a function of the `Outcome`, and metrics that are only reported."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.plugins import Code
from risgym.system.outcome import Outcome
from risgym.system.parts import Part, digest_of
from risgym.system.utilities.function import UserFunction
from risgym.tensors import Tensor, host, library, like, working

TOLERANCE = 1e-3  # the share of its scale by which a bound may be missed, and still count as met
MAX_CONSTRAINTS = 32
MAX_VALUES = 4096  # of one constraint
_REAL_FIELDS = {
    "rates": "bit/s/Hz",
    "overheard": "bit/s/Hz",
    "watts": "W",
    "incident": "",
    "variables": "",
    "noise": "",
}  # with their units
_KEYS = ("of", "at_least", "at_most", "name", "unit", "penalty")
_RESERVED = ("SE", "policy", "score", "value", "feasible")  # the other columns of a report
_PENALTY = 10.0
_LINEAR_BELOW = 1e-6  # the share of its bound below which a positive quantity no longer counts by its logarithm


class Assessment(NamedTuple):
    """How the outcomes of a batch fare against the constraints. Each array has the batch's shape, written (...).

    Attributes:
        value: (...) the utility.
        penalty: (...) what the reward loses: each constraint's violation times its `penalty`.
        cost: (...) the sum of all violations, each in its own unit.
        feasible: (...) whether every bound is met, to a thousandth of its size.
        metrics: Each constraint's values by its name: (...) for one value, and (..., V) for several.
    """

    value: Any
    penalty: Any
    cost: Any
    feasible: Any
    metrics: dict[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Constraint(Part):
    """One entry of the option. With no bound it is a metric.

    Args:
        of: The name of a field of the `Outcome`, or a function of it that gives V values for each channel. A stored
            run has only the text "module:name" of a function.
        at_least: One number, or one for each of the V values. Likewise `at_most`.
        name: What tables call it, and `unit` its unit.
        penalty: What the reward loses for each unit by which a bound is missed.
        digest: Identifies what a function gave on its trial.
    """

    _NAME: ClassVar[str] = "constraint"
    count: ClassVar[int] = 1  # V; a trial finds this, the next and `reads`
    _positive: ClassVar[bool] = False  # whether the values were never below 0

    of: Code | str
    at_least: Any = None
    at_most: Any = None
    name: str = ""
    unit: str = ""
    penalty: Any = None
    digest: str | None = None

    def __post_init__(self) -> None:
        name = self._function.column_name(self.name, self.unit, _RESERVED, "metric")
        self._set(name=name, unit=self.unit or _REAL_FIELDS.get(self._function.name, ""))
        self._set(at_least=_checked_bound("at_least", self.at_least), at_most=_checked_bound("at_most", self.at_most))
        if self.penalty is not None and not self.bounded:
            raise ValueError(f"the constraint {self.name!r} has a penalty but no bound; give at_least or at_most")
        if self.penalty is not None:
            self._set(penalty=checks.number("penalty", self.penalty, 0, 1e300))
        elif self.bounded:
            smallest = min(_scale(bound).min() for _, bound in self._bounds)
            self._set(penalty=_PENALTY / min(float(smallest), 1.0))

    @property
    def bounded(self) -> bool:
        """False for a metric."""
        return bool(self._bounds)

    @property
    def size(self) -> int:
        """The number of its `slacks`."""
        return self.count * len(self._bounds)

    @property
    def scales(self) -> Array:
        """(size,) the size of the bound behind each slack, or 1 for a bound of 0."""
        return np.concatenate([np.broadcast_to(_scale(bound), self.count) for _, bound in self._bounds])

    def to_dict(self) -> dict[str, Any]:
        about = {key: value for key, value in super().to_dict().items() if key not in ("type", "of")}
        return ({"of": self.of} if self._is_field else {"function": self._function.name}) | about

    def examine(self, trial: Callable[[], Outcome]) -> None:
        """Learn from the made-up outcome that `trial` gives what it reads, and how many values it has."""
        if isinstance(self.of, str) and not self._is_field:  # a stored run's, which is never called
            return
        with working(gradient=True):
            outcome = trial()
            if self._is_field:
                values = self.values(outcome)
                self._set(reads=(self.of,))
            else:
                found = self._function.examined(outcome, warn=self.digest is None, differentiable=self.bounded)
                values = found.values
                self._set(reads=found.reads, digest=digest_of(values.nan_to_num()))
        count = checks.integer(f"the number of values of the constraint {self.name!r}", values.shape[1], 1, MAX_VALUES)
        self._set(count=count, _positive=bool((values >= 0).all()))
        for _, bound in self._bounds:
            if bound.size not in (1, count):
                raise ValueError(f"the constraint {self.name!r} has {count} value(s), and a bound lists {bound.size}")
        if len(self._bounds) == 2 and np.greater(self.at_least, self.at_most).any():
            raise ValueError(f"the constraint {self.name!r} can never be met, since at_least is above at_most")

    def values(self, outcome: Outcome, checked: bool = False) -> Tensor:
        """(B, V). With `checked`, a bounded function must give numbers."""
        if self._is_field:
            field = getattr(outcome, str(self.of))
            return field.reshape(len(field), int(np.prod(field.shape[1:])))
        call = self._function.finite if checked and self.bounded else self._function
        return like(call(outcome), outcome.noise)

    def violations(self, values: Tensor) -> Tensor:
        """(B, size) by how much the `values` miss each bound, in their own unit."""
        missed = [(sign * (like(bound, values) - values)).clip(0) for sign, bound in self._bounds]
        return library(values).concatenate(missed, 1)

    def slacks(self, values: Tensor) -> Tensor:
        """(B, size) by how much they meet each bound, as a share of its scale. A search works on these.

        A positive quantity, such as a rate or a harvested power, counts by its logarithm. That is the same near the
        bound, and it still has a useful gradient orders of magnitude away.
        """
        xp = library(values)
        slacks = []
        for sign, bound in self._bounds:
            ratio = values / like(_scale(bound), values)
            if self._positive and (bound > 0).all():
                slacks.append(sign * (xp.asinh(ratio / _LINEAR_BELOW) - np.arcsinh(1 / _LINEAR_BELOW)))
            else:
                slacks.append(sign * (ratio - like(np.sign(bound), values)))
        return xp.concatenate(slacks, 1)

    @property
    def _bounds(self) -> list[tuple[int, Array]]:
        """Each with the sign of the side that is allowed."""
        sides = (1, self.at_least), (-1, self.at_most)
        return [(sign, np.array(bound, ndmin=1)) for sign, bound in sides if bound is not None]

    @property
    def _is_field(self) -> bool:
        return isinstance(self.of, str) and self.of in _REAL_FIELDS

    @property
    def _function(self) -> UserFunction:
        return UserFunction("constraints", self.of, several=True)


def make_constraints(value: Any) -> tuple[Constraint, ...]:
    """The constraints that the option stands for: a list of tables, or one table."""
    entries = [value] if isinstance(value, Mapping | Constraint) else () if value is None else value
    if isinstance(entries, str) or not isinstance(entries, Sequence):
        raise ValueError(
            f'constraints must be a list of tables, such as [{{"of": "rates", "at_least": 2}}]; got {value!r:.80}'
        )
    checks.integer("the number of constraints", len(entries), 0, MAX_CONSTRAINTS)
    constraints = tuple(entry if isinstance(entry, Constraint) else _made(entry) for entry in entries)
    names = [constraint.name for constraint in constraints]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f'two constraints are called {twice[0]!r}; give each its own "name"')
    return constraints


def assessed(constraints: Sequence[Constraint], outcome: Outcome, value: Tensor) -> Assessment:
    """For an `outcome` whose utility is `value` (B,)."""
    penalty = cost = like(np.zeros(len(value)), value)
    feasible = np.ones(len(value), bool)
    metrics = {}
    for constraint in constraints:
        values = constraint.values(outcome, checked=True)
        metrics[constraint.name] = values[:, 0] if constraint.count == 1 else values
        if constraint.bounded:
            violations = constraint.violations(values)
            cost = cost + violations.sum(1)
            penalty = penalty + constraint.penalty * violations.sum(1)
            feasible &= (host(violations) <= TOLERANCE * constraint.scales).all(axis=1)
    return Assessment(value, penalty, cost, feasible, metrics)


def _made(entry: Any) -> Constraint:
    if not isinstance(entry, Mapping):
        raise ValueError(
            f'each constraint must be a table, such as {{"of": "rates", "at_least": 2}}; got {entry!r:.80}'
        )
    table = dict(entry)
    if "function" in table and "of" not in table:  # as a run stores it
        name = str(table.pop("function"))
        return Constraint(of=name, **checks.table("constraint", table, (*_KEYS, "digest")))
    table = checks.table("constraint", table, _KEYS)
    of = table.pop("of", None)
    if callable(of) or (isinstance(of, str) and ":" in of):
        return Constraint(of=Code(of, "constraint"), **table)
    if not (isinstance(of, str) and of in _REAL_FIELDS):
        raise ValueError(
            f'a constraint\'s "of" must be one of {", ".join(_REAL_FIELDS)}, a function of the outcome or '
            f'"module:name"; got {of!r:.80}'
        )
    return Constraint(of=of, **table)


def _checked_bound(key: str, bound: Any) -> float | tuple[float, ...] | None:
    bound = checks.plain(bound)
    if isinstance(bound, list | tuple):
        checks.integer(f"the length of {key}", len(bound), 1, MAX_VALUES)
        return tuple(checks.number(f"each number in {key}", each, -1e300, 1e300) for each in bound)
    return None if bound is None else checks.number(key, bound, -1e300, 1e300)


def _scale(bound: Array) -> Array:
    return np.where(bound == 0, 1.0, np.abs(bound))
