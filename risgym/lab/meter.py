"""Take a reading from a laboratory's function, and notice readings that cannot be powers in dB."""

import logging
import reprlib
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from risgym.checks import Array

Measure = Callable[[Array], Any]  # sets a pattern (rows, columns), and returns the power in dBm

PAUSES = (0.02, 0.5, 3.0)  # seconds before each further try, after an exception
TRIES = len(PAUSES) + 1
LARGEST = 1e30  # instruments that speak SCPI send 9.9e37 for infinity, and 9.91e37 for NaN
_ENOUGH_FOR_UNITS, _ENOUGH_FOR_SILENCE = 8, 32
_RECENT, _TIES = 256, 6
_log = logging.getLogger("risgym")


def require_function(measure: Any) -> None:
    """Refuse what cannot be called."""
    if not callable(measure):
        raise ValueError(f"measure must be a function from a pattern to a power in dBm, got {reprlib.repr(measure)}")


def read(measure: Measure, pattern: Array) -> float:
    """One finite reading, in up to `TRIES` tries. The function gets a copy, and its last error passes through."""
    for pause in (*PAUSES, None):
        try:
            value = measure(pattern.copy())
        except (Exception, SystemExit) as error:
            if pause is not None:
                _log.warning(f"Reading again after {type(error).__name__}: {error}")
                time.sleep(pause)
                continue
            if isinstance(error, SystemExit):
                raise ValueError(f"the device called sys.exit({error.code!r}) in place of a reading") from None
            raise
        array = np.asarray(value if np.isscalar(value) or hasattr(value, "shape") else None)
        if array.size != 1 or array.dtype.kind not in "iuf":
            raise ValueError(f"the device must return one real number, the power in dBm; got {reprlib.repr(value)}")
        if abs(array.item()) < LARGEST:
            return float(array.item())
        if pause is not None:
            _log.warning(f"The device returned {array.item()}; reading again.")
    raise ValueError(
        f"the device returned no finite power in {TRIES} tries at one pattern; the last was {array.item()}"
    )


def check_units(readings: Sequence[float] | Array, refuse: bool = True) -> bool:
    """Refuse readings that must be linear powers, and warn of those that may be. Returns whether it warned."""
    low, high = min(readings), max(readings)
    said = f"the readings, from {low:.3g} to {high:.3g}, look like watts or milliwatts and not like dBm"
    if (must := 0 <= low < high and (high < 0.1 or high - low > 200)) and refuse:
        raise ValueError(f"{said}; give 10 * log10(milliwatts), or 20 * log10 of an amplitude")
    if may := bool(must or 0 < 10 * low < high or 0 < 3 * low < high < 3):
        _log.warning(f"Warning: {said}. If they are, or are volts, convert them to decibels.")
    return may


class Watch:
    """Looks at each reading as it comes. It stops a run that cannot succeed, and warns once of each lesser fault."""

    def __init__(self, seeks_least: bool = False) -> None:
        self._seeks_least = seeks_least
        self._readings: deque[float] = deque(maxlen=_RECENT)
        self._patterns: deque[bytes] = deque(maxlen=_RECENT)
        self._said_linear = self._said_clipped = False

    def see(self, pattern: Array, dbm: float, believed: bool = True) -> None:
        """Take the next reading. One that is not `believed` still counts if it is positive, as a linear power is."""
        if not believed and dbm <= 0:
            return
        self._readings.append(dbm)
        self._patterns.append(pattern.tobytes())
        count, recent = len(self._readings), np.array(self._readings)
        if count >= _ENOUGH_FOR_UNITS and not self._said_linear:
            self._said_linear = check_units(recent, refuse=count == _ENOUGH_FOR_UNITS)
        levels, counts = np.unique(recent, return_counts=True)
        at_top = len({self._patterns[k] for k in np.flatnonzero(recent == levels[-1])})
        if count == _ENOUGH_FOR_SILENCE and len(levels) == 1 and at_top > count // 2:
            raise ValueError(
                f"the readings do not respond to the pattern: all {count} are {dbm:g}. Check that the "
                "function sets the surface and then takes a fresh reading, and begin again"
            )
        if self._said_clipped or len(levels) == 1:
            return
        at_bottom = len({self._patterns[k] for k in np.flatnonzero(recent == levels[0])})
        if self._seeks_least and at_bottom >= max(_TIES, 3 * counts[1]):
            self._said_clipped = True
            _log.warning(
                f"Warning: {at_bottom} different patterns all read {levels[0]:g}, and none less. That is the meter's "
                "floor, so the null may be deeper than it reads. Remove attenuation, or change its range."
            )
        elif at_top >= max(_TIES, 3 * counts[-2]):
            self._said_clipped = True
            _log.warning(
                f"Warning: {at_top} different patterns all read {levels[-1]:g}, and none more. The meter is clipped "
                "there, or too coarse to tell them apart. Add attenuation, or change its range."
            )
