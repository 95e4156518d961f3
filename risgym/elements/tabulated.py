"""Elements given by a table of phases and amplitudes: an interpolated curve, or discrete states."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from risgym import checks
from risgym.angles import TURN, nearest_index, wrap
from risgym.checks import Array
from risgym.elements.base import MAX_BITS, Element

MAX_ROWS = 10_000
MAX_AMPLITUDE = 1.1  # a passive element stays below 1; calibration ripple can put a measurement a little above


class TabulatedElement(Element):
    """Rows of phase (radians), amplitude (linear) and an optional control value, kept in rising phase."""

    def __init__(self, phases: ArrayLike, amplitudes: ArrayLike, controls: ArrayLike | None = None) -> None:
        given = {"phases": phases, "amplitudes": amplitudes} | ({} if controls is None else {"controls": controls})
        columns = {name: checks.finite_array(name, column) for name, column in given.items()}
        shape = columns["phases"].shape
        if len(shape) != 1 or not 2 <= shape[0] <= MAX_ROWS or any(c.shape != shape for c in columns.values()):
            shapes = ", ".join(f"{name} {column.shape}" for name, column in columns.items())
            raise ValueError(f"an element table needs columns of one length, 2 to {MAX_ROWS} rows; got {shapes}")
        for extreme in (columns["amplitudes"].min(), columns["amplitudes"].max()):
            checks.number("a passive element's linear amplitude", float(extreme), 0, MAX_AMPLITUDE)
        columns["phases"] = self._place(columns["phases"])
        order = np.argsort(columns["phases"])
        self._columns = {name: column[order] for name, column in columns.items()}
        for column in self._columns.values():
            column.flags.writeable = False
        self.phases, self.amplitudes = self._columns["phases"], self._columns["amplitudes"]
        self.controls = self._columns.get("controls")
        if (repeats := np.diff(self.phases) == 0).any():
            raise ValueError(f"the phase {np.degrees(self.phases[repeats.argmax()]):g} deg is in the table twice")

    @abstractmethod
    def _place(self, phases: Array) -> Array:
        """Check the phases and return them as they are to be stored."""

    @abstractmethod
    def _look_up(self, column: Array, theta: Array) -> Array:
        """A column's value at reachable phases."""

    @property
    def peak_phase(self) -> float:
        return float(wrap(self.phases[self.amplitudes.argmax()]))

    def to_dict(self) -> dict[str, Any]:
        kind = "measured" if self.states is None else "discrete"
        return {"type": kind} | {name: column.tolist() for name, column in self._columns.items()}

    def _amplitude(self, theta: Array) -> Array:
        return self._look_up(self.amplitudes, theta)

    def _control(self, theta: Array) -> Array | None:
        return None if self.controls is None else self._look_up(self.controls, theta)

    def _knots(self) -> Array:
        return self.phases if self.arc else wrap(self.phases[:-1])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TabulatedElement) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.phases.tobytes(), self.amplitudes.tobytes()))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.phases)} rows)"


class MeasuredElement(TabulatedElement):
    """A curve through the rows, with amplitude and control linear in phase between them.

    The phases are taken as unwrapped: the element reaches from the smallest to the largest. A span of exactly one
    turn closes the curve, and the two ends must then have one amplitude.
    """

    def __init__(self, phases: ArrayLike, amplitudes: ArrayLike, controls: ArrayLike | None = None) -> None:
        super().__init__(phases, amplitudes, controls)
        if self.arc is None and not np.isclose(self.amplitudes[0], self.amplitudes[-1], rtol=0, atol=1e-12):
            raise ValueError(f"a full turn must end at its first amplitude, got {self.amplitudes[[0, -1]].tolist()}")

    def _place(self, phases: Array) -> Array:
        if np.ptp(phases) > TURN * (1 + 1e-12):
            raise ValueError(f"phases must be radians that span one turn at most, got a span of {np.ptp(phases):g}")
        return phases

    @property
    def arc(self) -> tuple[float, float] | None:
        low, high = float(self.phases[0]), float(self.phases[-1])
        return (low, high) if high - low < TURN * (1 - 1e-12) else None

    def _look_up(self, column: Array, theta: Array) -> Array:
        return np.interp(self._unwrapped(theta), self.phases, column)

    def _slope(self, theta: Array) -> Array:
        piece = np.searchsorted(self.phases[1:-1], self._unwrapped(theta), side="right")
        rise = (np.diff(self.amplitudes) / np.diff(self.phases))[piece]
        return (rise + 1j * self._amplitude(theta)) * np.exp(1j * theta)

    def _unwrapped(self, theta: Array) -> Array:
        middle = (self.phases[0] + self.phases[-1]) / 2
        return middle + wrap(theta - middle)


class DiscreteElement(TabulatedElement):
    """Only the rows themselves can be set: 2 to 256 states of distinct phase."""

    def _place(self, phases: Array) -> Array:
        checks.integer("the number of discrete states", len(phases), 2, 2**MAX_BITS)
        return wrap(phases)

    @property
    def states(self) -> Array:
        return self.phases

    def _look_up(self, column: Array, theta: Array) -> Array:
        return column[nearest_index(self.phases, theta)]
