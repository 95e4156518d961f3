"""What every reflecting element offers.

An element is a set of reachable reflection coefficients x = alpha(theta) exp(j theta): a closed curve, an arc or
a few states. Solvers, bounds and environments use only this interface, so each serves every kind of element.
Any element can be quantised, so the discrete kind is defined here too.
"""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from risgym import checks
from risgym.angles import TURN, nearest_index, wrap
from risgym.checks import Array
from risgym.elements.bands import Band
from risgym.elements.placement import best_of, reach
from risgym.elements.tabulated import TabulatedElement

MAX_BITS = 8
_POOR_DB = 1.0  # even states that lose more than this get a warning
_NO_LOSS_DB = 0.005
_STEP = 1e-6  # radians, for central differences


class Element(ABC):
    """A reflecting element. Phases are radians; one that is out of reach acts as the nearest reachable phase."""

    _band: Band | None = None  # no part of `to_dict` or of equality, which describe the element at its carrier

    @property
    @abstractmethod
    def peak_phase(self) -> float:
        """The phase of the largest amplitude."""

    @property
    def arc(self) -> tuple[float, float] | None:
        """First and last phase (rising, not wrapped) if the element covers one part of the circle."""
        return None

    @property
    def states(self) -> Array | None:
        """The phases, rising in [-pi, pi), if the element has only a finite number."""
        return None

    @property
    def carrier_hz(self) -> float | None:
        """The frequency at which its phases hold, if that is known."""
        return self._band.carrier_hz if self._band else None

    @property
    def dispersive(self) -> bool:
        """Whether it knows its reflection at other frequencies. If not, it is taken as flat across a band."""
        return self._band is not None and self._band.dispersive

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """A complete description at the carrier in JSON values, accepted as an environment's `element` option."""

    @abstractmethod
    def _amplitude(self, theta: Array) -> Array:
        """Amplitude at reachable phases."""

    @abstractmethod
    def _knots(self) -> Array:
        """Phases between which the amplitude is monotone. The certified bound relies on none being missed."""

    def _control(self, theta: Array) -> Array | None:
        return None

    def _nearest(self, theta: Array) -> Array:
        if (states := self.states) is not None:
            return states[nearest_index(states, theta)]
        if self.arc is not None:
            low, high = self.arc
            middle = (low + high) / 2
            theta = np.clip(middle + wrap(theta - middle), low, high)
        return wrap(theta)

    def _coefficient(self, theta: Array) -> Array:
        return self._amplitude(theta) * np.exp(1j * theta)

    def _across(self, theta: Array, offsets_hz: Array) -> Array:
        """The coefficients (S, T) that the settings of reachable phases (T,) give at offsets (S,) from the carrier."""
        x = self._coefficient(theta)
        if not (self._band and self.dispersive) or (controls := self._control(theta)) is None:
            return np.tile(x, (len(offsets_hz), 1))
        moved = self._band.at(controls, np.append(offsets_hz, 0.0))
        return x + (moved[:-1] - moved[-1])  # so that the carrier's is the element's own to the last digit

    def _to_dict_across(self, offsets_hz: Array) -> dict[str, Any]:
        """`to_dict`, with what `_across` needs at these offsets."""
        return self.to_dict() | ({"band": self._band.to_dict(np.asarray(offsets_hz))} if self._band else {})

    def _with_band(self, band: Band | None) -> Self:
        """For whoever has just made the element."""
        vars(self)["_band"] = band
        return self

    def _slope(self, theta: Array) -> Array:
        """The derivative of `_coefficient` at reachable phases: central differences, unless a subclass knows better."""
        above, below = self._nearest(theta + _STEP), self._nearest(theta - _STEP)
        return (self._coefficient(above) - self._coefficient(below)) / wrap(above - below)

    def _reaches(self, theta: Array) -> Array:
        return np.abs(wrap(theta - self._nearest(theta))) < 1e-9

    def nearest(self, theta: ArrayLike) -> Array:
        """The reachable phase closest to each `theta`, in [-pi, pi)."""
        return self._nearest(checks.finite_array("theta", theta))

    def amplitude(self, theta: ArrayLike) -> Array:
        """alpha(theta), linear."""
        return self._amplitude(self.nearest(theta))

    def coefficient(self, theta: ArrayLike) -> Array:
        """The complex reflection coefficient alpha(theta) exp(j theta)."""
        return self._coefficient(self.nearest(theta))

    def slope(self, theta: ArrayLike) -> Array:
        """The derivative of `coefficient` in theta, per radian; zero beyond the ends of an arc."""
        if (states := self.states) is not None:
            raise ValueError(
                f"an element with {len(states)} discrete states has no gradient in its phase; "
                "use the curve that they lie on (leave bits unset), and round afterwards"
            )
        theta = checks.finite_array("theta", theta)
        return self._slope(self._nearest(theta)) * (True if self.arc is None else self._reaches(theta))

    def control(self, theta: ArrayLike) -> Array | None:
        """The control value (a bias voltage, say) that sets each phase, or None if the element has none."""
        return self._control(self.nearest(theta))

    def grid(self, size: int) -> Array:
        """Rising phases along the element: `size` even steps plus every turning point, or else all the states."""
        if (states := self.states) is not None:
            return states
        low, high = self.arc or (-np.pi, np.pi)
        even = np.linspace(low, high, size, endpoint=self.arc is not None)
        return np.union1d(even, self._knots())

    def quantize(self, bits: int, *, best: bool = False) -> Element:
        """This element with 2^bits phases: -pi + 2 pi k / 2^bits, or evenly from end to end of an arc.

        With `best`, they are those that give a large surface the most gain. Without, a loss over 1 dB gets a warning.
        """
        count, best = 2 ** checks.integer("bits", bits, 1, MAX_BITS), checks.flag("best", best)
        if self.states is not None:
            raise ValueError(f"the element already has {len(self.states)} discrete states; leave bits unset (None)")
        low, high = self.arc or (-np.pi, np.pi)
        phases = wrap(np.linspace(low, high, count, endpoint=self.arc is not None))
        searched = vars(self).setdefault("_searched", {})  # so that an element searches, and warns, only once
        if (count, best) not in searched:
            searched[count, best], loss = self._best_phases(phases, _NO_LOSS_DB if best else _POOR_DB)
            if loss > _POOR_DB and not best:
                first, last = np.degrees(phases[[0, -1]])
                logging.getLogger("risgym").warning(
                    f"Warning: bits={bits} spaces the states evenly, from {first:.0f} to {last:.0f} deg, and a large "
                    f"surface then has {loss:.1f} dB less gain than with the best {count}. For those, add "
                    f"best_states=True to the element's table (--best-states), or call quantize({bits}, best=True)."
                )
        phases = searched[count, best] if best else phases
        return DiscreteElement(phases, self.amplitude(phases), self.control(phases))._with_band(self._band)

    def _best_phases(self, even: Array, enough_db: float) -> tuple[Array, float]:
        """As many as `even`, and their gain over those in dB. They stay if the whole curve gains under `enough_db`."""
        low, high = self.arc or (-np.pi, np.pi)
        grid = np.linspace(low, high, 360, endpoint=self.arc is not None)
        if (before := reach(self._coefficient(even))) * 10 ** (enough_db / 20) >= reach(self.coefficient(grid)):
            return even, 0.0
        turns = (np.arange(len(even)) + np.array([[0.5], [0.25], [0.75]])) / len(even)
        starts = [*self._nearest((low + high) / 2 + TURN * (turns - 0.5)), even]  # first spread round the whole circle
        phases, places = np.unique(self._nearest(np.concatenate([*starts, grid]).round(12)), return_inverse=True)
        starts = [start for start in places[: -len(grid)].reshape(len(starts), -1) if len(set(start)) == len(even)]
        chosen = phases[best_of(self._coefficient(phases), starts)]
        return chosen, 20 * np.log10(reach(self._coefficient(chosen)) / max(before, 1e-9))


class DiscreteElement(TabulatedElement, Element):
    """Only the rows themselves can be set: 2 to 256 states of distinct phase.

    Phases are radians and amplitudes linear. `controls` are the values, such as voltages, that set the states.
    """

    _KIND = "discrete"

    def _place(self, phases: Array) -> Array:
        checks.integer("the number of discrete states", len(phases), 2, 2**MAX_BITS)
        return wrap(phases)

    @property
    def states(self) -> Array:
        return self.phases

    def _knots(self) -> Array:
        return self.phases

    def _look_up(self, column: Array, theta: Array) -> Array:
        return column[nearest_index(self.phases, theta)]
