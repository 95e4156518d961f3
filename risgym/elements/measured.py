"""An element whose curve is interpolated from a table of phases and amplitudes."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from risgym.angles import TURN, wrap
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.elements.tabulated import TabulatedElement


class MeasuredElement(TabulatedElement, Element):
    """A curve through the rows, with amplitude and control linear in phase between them.

    Amplitudes are linear. The phases are unwrapped radians: the element reaches from the smallest to the largest. A
    span of exactly one turn closes the curve, and the two ends must then have one amplitude.
    """

    _KIND = "measured"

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

    def _knots(self) -> Array:
        return self.phases if self.arc else wrap(self.phases[:-1])

    def _look_up(self, column: Array, theta: Array) -> Array:
        return np.interp(self._unwrapped(theta), self.phases, column)

    def _slope(self, theta: Array) -> Array:
        piece = np.searchsorted(self.phases[1:-1], self._unwrapped(theta), side="right")
        rise = (np.diff(self.amplitudes) / np.diff(self.phases))[piece]
        return (rise + 1j * self._amplitude(theta)) * np.exp(1j * theta)

    def _unwrapped(self, theta: Array) -> Array:
        middle = (self.phases[0] + self.phases[-1]) / 2
        return middle + wrap(theta - middle)
