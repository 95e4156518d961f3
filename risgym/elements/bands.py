"""How the reflection at a control value changes with frequency: by a formula, or between measurements."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from risgym import checks
from risgym.angles import wrap
from risgym.checks import Array

MAX_AMPLITUDE = 1.1  # a passive element stays below 1; calibration ripple can put a measurement a little above
_ROUNDING = 1e-9  # relative, of a frequency


class Band(ABC):
    """The reflection as a function of control and frequency, around the carrier at which an element was tabulated."""

    carrier_hz: float

    @property
    def dispersive(self) -> bool:
        """Whether it knows of any frequency but the carrier."""
        return True

    @abstractmethod
    def at(self, controls: Array, offsets_hz: Array) -> Array:
        """The coefficients (S, T) of the controls (T,) at the offsets (S,) from the carrier."""

    @abstractmethod
    def to_dict(self, offsets_hz: Array) -> dict[str, Any]:
        """Its "type" and arguments in JSON values, enough for these offsets."""


class MeasuredBand(Band):
    """Reflections (K, F) at rising controls (K,) and frequencies (F,). Amplitude and phase are linear between them."""

    def __init__(
        self, carrier_hz: float, frequencies_hz: ArrayLike, controls: ArrayLike, real: ArrayLike, imag: ArrayLike
    ) -> None:
        self.carrier_hz = checks.number("carrier_hz", carrier_hz, 0)
        self._hertz = checks.finite_array("frequencies_hz", frequencies_hz)
        self._controls = checks.finite_array("controls", controls)
        self._x = checks.finite_array("real", real) + 1j * checks.finite_array("imag", imag)
        axes = self._controls, self._hertz
        if self._x.shape != sum((a.shape for a in axes), ()) or any((np.diff(a) <= 0).any() for a in axes):
            raise ValueError("a band needs rising controls and frequencies, and a reflection for each pair")

    @property
    def dispersive(self) -> bool:
        return len(self._hertz) > 1

    def at(self, controls: Array, offsets_hz: Array) -> Array:
        self._covering(offsets_hz)
        below, above, share = _between(self._hertz, self.carrier_hz + np.append(offsets_hz, 0))
        x = _blend(self._x[:, below], self._x[:, above], share).T  # (S + 1, K), with the carrier last
        below, above, share = _between(self._controls, controls)
        # Two rows may be over half a turn apart off the carrier, so lean the way that the phase turns at the carrier.
        return _blend(x[:-1, below], x[:-1, above], share, np.angle(x[-1, above] * x[-1, below].conj()) / 2)

    def to_dict(self, offsets_hz: Array) -> dict[str, Any]:
        kept = self._covering(offsets_hz) if self.dispersive else slice(None)
        arrays = {"frequencies_hz": self._hertz[kept], "controls": self._controls}
        arrays |= {"real": self._x.real[:, kept], "imag": self._x.imag[:, kept]}
        return {"type": "measured", "carrier_hz": self.carrier_hz} | {k: v.tolist() for k, v in arrays.items()}

    def _covering(self, offsets_hz: Array) -> slice:
        """The measured frequencies between which these offsets and the carrier lie."""
        ends = self.carrier_hz + np.array([np.min(offsets_hz, initial=0), np.max(offsets_hz, initial=0)])
        if ends[0] < self._hertz[0] * (1 - _ROUNDING) or ends[1] > self._hertz[-1] * (1 + _ROUNDING):
            raise ValueError(
                f"the band runs from {ends[0] / 1e9:.9g} to {ends[1] / 1e9:.9g} GHz, and the element's data only from "
                f"{self._hertz[0] / 1e9:.9g} to {self._hertz[-1] / 1e9:.9g} GHz; narrow the band, or measure more "
                "widely"
            )
        first = _between(self._hertz, ends)[0][0]
        kept = slice(first, max(np.searchsorted(self._hertz, ends[1]), first + 1) + 1)
        if (largest := np.abs(self._x[:, kept]).max(axis=0)).max() > MAX_AMPLITUDE:
            raise ValueError(
                f"the element's amplitude reaches {largest.max():.3g} at "
                f"{self._hertz[kept][largest.argmax()] / 1e9:.9g}"
                f" GHz, and a passive one stays below 1 (up to {MAX_AMPLITUDE} passes); narrow the band, or recalibrate"
            )
        return kept


def _between(knots: Array, points: Array) -> tuple[Array, Array, Array]:
    """The knots on either side of each point, and how far along from one to the other it is."""
    place = np.interp(points, knots, np.arange(len(knots)))
    below = np.minimum(place.astype(int), max(len(knots) - 2, 0))
    return below, np.minimum(below + 1, len(knots) - 1), place - below


def _blend(a: Array, b: Array, share: Array, expected: Array | float = 0.0) -> Array:
    """From `a` to `b`, linearly in amplitude and phase. The phase turns by the angle nearest to `expected`."""
    turn = expected + wrap(np.angle(b) - np.angle(a) - expected)
    return ((1 - share) * np.abs(a) + share * np.abs(b)) * np.exp(1j * (np.angle(a) + share * turn))
