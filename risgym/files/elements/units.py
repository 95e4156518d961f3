"""Turn the columns of a reflection into radians and linear amplitudes, whatever their units."""

import re

import numpy as np

from risgym import checks
from risgym.angles import TURN
from risgym.checks import Array
from risgym.elements.tabulated import MAX_AMPLITUDE
from risgym.files.elements.columns import Column, refuse

_MAX_DB = 20 * np.log10(MAX_AMPLITUDE)


def polar(
    roles: dict[str, Column], phase_unit: str | None, amplitude_unit: str | None, phase_only: bool
) -> tuple[Array, Array, str]:
    """Radians, linear amplitudes, and in words where they came from."""
    if "real" in roles:
        refuse("complex values", phase_unit=phase_unit, amplitude_unit=amplitude_unit)
        x = roles["real"].values + 1j * roles["imag"].values
        phases, amplitudes, how = np.angle(x), np.abs(x), "complex values"
        if not phase_only and amplitudes.max() > MAX_AMPLITUDE:
            raise ValueError(
                f"the amplitude reaches {amplitudes.max():g}, and a passive element stays below 1 (up to "
                f"{MAX_AMPLITUDE} passes as ripple). Check the calibration and the frequency"
            )
    else:
        phase_unit, phases = _radians(roles["phase"], phase_unit)
        how = f"phase in {phase_unit}"
        if not phase_only:
            amplitude_unit, amplitudes = _linear(roles["amplitude"], amplitude_unit)
            how += f", amplitude {amplitude_unit}"
    if phase_only:
        refuse("phases alone", amplitude_unit=amplitude_unit)
        return phases, np.ones_like(phases), f"{how}, amplitude taken as 1"
    return phases, amplitudes, how


def _radians(column: Column, unit: str | None) -> tuple[str, Array]:
    largest, span = np.abs(column.values).max(), np.ptp(column.values)
    if unit is None:
        could_be = {"deg": largest > 1.01 * TURN, "rad": span <= 1.5 * TURN}
        named = [name for name, word in (("deg", "deg|°"), ("rad", r"\brad")) if re.search(word, column.words)]
        if len(fitting := [name for name in named or could_be if could_be[name]]) != 1:
            raise ValueError(
                f"the unit of {column.name!r} is in doubt, with values from {column.values.min():g} to "
                f"{column.values.max():g}; set the option phase_unit (--phase-unit) to deg or rad"
            )
        unit = fitting[0]
    unit = checks.choice("phase_unit", str(unit).lower(), ("deg", "rad"))
    return unit, np.radians(column.values) if unit == "deg" else column.values


def _linear(column: Column, unit: str | None) -> tuple[str, Array]:
    values = column.values
    if unit is None:
        unit = "db" if "db" in column.words else "linear" if re.search(r"\blin", column.words) else None
    if unit is None:
        if "loss" in column.words or not values.any() or values.min() < 0 < np.median(values):
            raise ValueError(
                f"the unit of {column.name!r} is in doubt; set the option amplitude_unit (--amplitude-unit) "
                "to linear or db"
            )
        unit = "db" if values.min() < 0 else "linear"
    in_db = checks.choice("amplitude_unit", str(unit).lower(), ("linear", "db")) == "db"
    if in_db and "loss" in column.words and np.median(values) > 0:
        values = -values
    if values.max() > (_MAX_DB if in_db else MAX_AMPLITUDE):
        raise ValueError(
            f"the amplitude reaches {values.max():g}{' dB' * in_db}, and a passive element stays below 1 (0 dB; up to "
            f"{MAX_AMPLITUDE} passes as ripple). Check the calibration and the option amplitude_unit (--amplitude-unit)"
        )
    return ("in dB", 10 ** (values / 20)) if in_db else ("linear", values)
