"""What the key `best_states` of an `element` option makes."""

from dataclasses import dataclass
from typing import Any

from risgym.checks import Array
from risgym.elements.base import Element


@dataclass(frozen=True)
class WithBestStates(Element):
    """`curve` in every way, except that `bits` gives its best states and not evenly spaced ones."""

    curve: Element

    def __post_init__(self) -> None:
        if self.curve.states is not None:
            raise ValueError("best_states picks states on a curve, and this element already has discrete states")
        self._with_band(self.curve._band)

    def quantize(self, bits: int, *, best: bool = True) -> Element:
        return self.curve.quantize(bits, best=best)

    def to_dict(self) -> dict[str, Any]:
        return self.curve.to_dict() | {"best_states": True}

    @property
    def peak_phase(self) -> float:
        return self.curve.peak_phase

    @property
    def arc(self) -> tuple[float, float] | None:
        return self.curve.arc

    def _amplitude(self, theta: Array) -> Array:
        return self.curve._amplitude(theta)

    def _coefficient(self, theta: Array) -> Array:
        return self.curve._coefficient(theta)

    def _slope(self, theta: Array) -> Array:
        return self.curve._slope(theta)

    def _control(self, theta: Array) -> Array | None:
        return self.curve._control(theta)

    def _knots(self) -> Array:
        return self.curve._knots()
