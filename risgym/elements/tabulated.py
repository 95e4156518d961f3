"""The table behind a measured curve and behind discrete states: its checks, its storage and its description."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from risgym import checks
from risgym.angles import wrap
from risgym.checks import Array
from risgym.elements.bands import MAX_AMPLITUDE

MAX_ROWS = 10_000


class TabulatedElement(ABC):
    """Rows of phase (radians), amplitude (linear) and an optional control value, kept in rising phase.

    It is mixed into an `Element`, before it.
    """

    _KIND: ClassVar[str]  # the "type" in `to_dict`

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
        return {"type": self._KIND} | {name: column.tolist() for name, column in self._columns.items()}

    def _amplitude(self, theta: Array) -> Array:
        return self._look_up(self.amplitudes, theta)

    def _control(self, theta: Array) -> Array | None:
        return None if self.controls is None else self._look_up(self.controls, theta)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TabulatedElement) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.phases.tobytes(), self.amplitudes.tobytes()))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.phases)} rows)"
