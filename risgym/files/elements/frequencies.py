"""Choose one of the frequencies at which an element was measured."""

import re
from typing import Any

import numpy as np

from risgym import checks
from risgym.checks import Array

UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
SAME = 1e-6  # relative: one frequency, written with fewer digits
_NEAR = 1e-3  # relative: a sweep's grid seldom has the very frequency that is asked for
_LISTED = 8


def in_hz(option: Any) -> float | None:
    """The `frequency_hz` option as a number. Text may have a unit."""
    pattern = rf"(\d+\.?\d*(?:e[+-]?\d+)?) ?({'|'.join(UNITS)})?"
    if isinstance(option, str) and (match := re.fullmatch(pattern, option.strip().lower())):
        option = float(match[1]) * UNITS[match[2] or "hz"]
    return None if option is None else checks.number("frequency_hz (such as 9.5e9 or 9.5GHz)", option, 1)


def as_text(frequency: float, in_hertz: bool = True) -> str:
    """A frequency with its usual unit, or as a bare number if the file gives none."""
    units = (("THz", 1e12), ("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3))
    unit, size = next((pair for pair in units if frequency >= pair[1]), ("Hz", 1.0))
    return f"{frequency / size:.9g} {unit}" if in_hertz else f"{frequency:.9g}"


def distinct(measured: Array) -> Array:
    """The different frequencies, rising."""
    rising = np.unique(measured)
    return rising[np.append(True, np.diff(rising) > SAME * np.abs(rising[1:]))]


def choose(measured: Array, wanted: float | None, in_hertz: bool = True) -> float:
    """The measured frequency that is `wanted`, or the only one. Nothing is interpolated: a resonance is too sharp."""
    rising = distinct(measured)
    if len(rising) <= _LISTED:
        listed = ", ".join(as_text(frequency, in_hertz) for frequency in rising)
    else:
        listed = f"{as_text(rising[0], in_hertz)}, {as_text(rising[1], in_hertz)}, ... {as_text(rising[-1], in_hertz)}"
    if wanted is None:
        if len(rising) > 1:
            raise ValueError(
                f"it holds {len(rising):,} frequencies ({listed}); choose one with the option frequency_hz "
                "(--frequency), in Hz or with its unit"
            )
        return float(rising[0])
    nearest = float(rising[np.abs(rising - wanted).argmin()])
    if abs(nearest - wanted) > _NEAR * wanted:
        raise ValueError(
            f"it has no measurement at {as_text(wanted)}; the nearest is at {as_text(nearest, in_hertz)}, of {listed}"
            + f". A bare number is in Hz; did you mean {wanted:g}GHz?" * (wanted < 1e3)
        )
    return nearest


def rows_at(measured: Array, frequency: float) -> Array:
    """Which of `measured` are `frequency`."""
    return np.abs(measured - frequency) <= SAME * abs(frequency)


def shared(settings: Array, hertz: Array, x: Array) -> tuple[Array, Array]:
    """From rows of setting (0 to K - 1), frequency and value: the frequencies (F,) that all have, and values (K, F).

    Repeats are averaged, and a value that is not finite counts as missing.
    """
    count, rising, good = int(settings.max()) + 1, distinct(hertz), np.isfinite(x)
    cells = (np.searchsorted(rising, hertz, side="right") - 1) * count + settings
    cells, means = mean_by(cells[good], x[good])
    whole = np.bincount(cells // count, minlength=len(rising)) == count
    return rising[whole], means[whole[cells // count]].reshape(-1, count).T


def mean_by(keys: Array, x: Array) -> tuple[Array, Array]:
    """The different keys, rising, and the mean of the complex `x` at each."""
    keys, which = np.unique(keys, return_inverse=True)
    return keys, (np.bincount(which, x.real) + 1j * np.bincount(which, x.imag)) / np.bincount(which)
