"""Take a reading from a laboratory's function, and notice readings that cannot be powers in dB."""

import logging
import reprlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from risgym.checks import Array

Measure = Callable[[Array], Any]  # sets a pattern (rows, columns), and returns the power in dBm
TRIES = 4
LARGEST = 1e30  # instruments that speak SCPI send 9.9e37 for infinity, and 9.91e37 for NaN
CHECKED_READINGS = 32  # `check_so_far` has no more to say after these
_ENOUGH_FOR_UNITS = 8
_log = logging.getLogger("risgym")


def require_function(measure: Any) -> None:
    """Refuse what cannot be called."""
    if not callable(measure):
        raise ValueError(f"measure must be a function from a pattern to a power in dBm, got {reprlib.repr(measure)}")


def read(measure: Measure, pattern: Array) -> float:
    """One finite reading. The function gets its own copy of the pattern, and its errors pass through."""
    for attempt in range(1, TRIES + 1):
        value = measure(pattern.copy())
        array = np.asarray(value if np.isscalar(value) or hasattr(value, "shape") else None)
        if array.size != 1 or array.dtype.kind not in "iuf":
            raise ValueError(f"the device must return one real number, the power in dBm; got {reprlib.repr(value)}")
        if abs(array.item()) < LARGEST:
            return float(array.item())
        if attempt < TRIES:
            _log.warning(f"The device returned {array.item()}; reading again.")
    raise ValueError(
        f"the device returned no finite power in {TRIES} tries at one pattern; the last was {array.item()}"
    )


def check_units(readings: Sequence[float] | Array) -> None:
    """Refuse readings that must be linear powers, and warn of those that may be."""
    low, high = min(readings), max(readings)
    said = f"the readings, from {low:.3g} to {high:.3g}, look like watts or milliwatts and not like dBm"
    if 0 <= low < high and (high < 0.1 or high - low > 200):
        raise ValueError(f"{said}; give 10 * log10(milliwatts)")
    if 0 < 10 * low < high:
        _log.warning(f"Warning: {said}. If they are, give 10 * log10(milliwatts).")


def check_so_far(readings: Sequence[float], patterns: Sequence[Array]) -> None:
    """Call after each reading, to stop early a run that cannot succeed."""
    if len(readings) == _ENOUGH_FOR_UNITS:
        check_units(readings)
    silent = len(readings) == CHECKED_READINGS and min(readings) == max(readings)
    if silent and len(np.unique(patterns, axis=0)) > CHECKED_READINGS // 2:
        raise ValueError(
            f"the readings do not respond to the pattern: all {len(readings)} are {readings[0]:g}. Check that the "
            "function sets the surface and then takes a fresh reading, and begin again"
        )
