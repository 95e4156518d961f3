"""Turn the columns of a reflection into radians and linear amplitudes, whatever their units."""

import re
from collections.abc import Callable

import numpy as np

from risgym import checks
from risgym.angles import TURN
from risgym.checks import Array
from risgym.elements.bands import MAX_AMPLITUDE
from risgym.files.elements.columns import Column
from risgym.files.elements.options import Options
from risgym.files.tables.headings import names_a_loss
from risgym.files.tables.units import parsed, written

Convert = Callable[[Array], Array]


def polar(
    roles: dict[str, Column], options: Options, passive: bool = True
) -> tuple[Callable[[dict[str, Array]], tuple[Array, Array]], str]:
    """A function from each role's values to radians and linear amplitudes, and in words what it does.

    The units are settled on the rows of `roles`, which must stay below 1 if they are `passive`.
    """
    how = "complex values"
    if "real" in roles:
        options.refuse("complex values", "phase_unit", "amplitude_unit")
    else:
        unit, radians = _radians(roles["phase"], options.phase_unit)
        how = f"phase in {unit}"
        if not options.phase_only:
            unit, linear = _linear(roles["amplitude"], options.amplitude_unit)
            how += f", amplitude {unit}"

    def convert(values: dict[str, Array]) -> tuple[Array, Array]:
        with np.errstate(invalid="ignore"):
            x = values["real"] + 1j * values["imag"] if "real" in roles else None
            phases = radians(values["phase"]) if x is None else np.angle(x)
            if options.phase_only:
                return phases, np.ones_like(phases)
            return phases, linear(values["amplitude"]) if x is None else np.abs(x)

    if options.phase_only:
        options.refuse("phases alone", "amplitude_unit")
        return convert, f"{how}, amplitude taken as 1"
    largest = convert({role: column.values for role, column in roles.items()})[1].max()
    if passive and largest > MAX_AMPLITUDE and not options.normalize:
        reached = f"{20 * np.log10(largest):g} dB" if how.endswith("dB") else f"{largest:g}"
        suspect = "frequency" if "real" in roles else "option amplitude_unit (--amplitude-unit)"
        raise ValueError(
            f"the amplitude reaches {reached}, and a passive element stays below 1 (0 dB; up to {MAX_AMPLITUDE} passes "
            f"as ripple). Check the calibration and the {suspect}, or scale the largest to 1 with the option "
            "normalize (--normalize)"
        )
    return convert, how


def _radians(column: Column, unit: str | None) -> tuple[str, Convert]:
    stated = parsed(written(column.name))
    if unit is None and stated and stated.base in ("deg", "rad") and (stated.size != 1 or stated.negated):
        size = stated.size * (-1 if stated.negated else 1) * (TURN / 360 if stated.base == "deg" else 1)
        return written(column.name), lambda v: size * v
    if unit is None and stated and stated.base not in ("deg", "rad", "linear"):
        raise ValueError(f"{column.name!r} is not an angle; convert it, or set the option phase_unit (--phase-unit)")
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
    return unit, np.radians if unit == "deg" else np.asarray


def _linear(column: Column, unit: str | None) -> tuple[str, Convert]:
    values, words = column.values, column.words
    in_percent = re.search("%|percent", words) and values.max() > MAX_AMPLITUDE**2  # or else they are fractions
    whole: float = 100 if in_percent else 1
    if unit is None and (stated := parsed(written(column.name))):
        if stated.base == "Np":
            return "in nepers", lambda v: np.exp(np.minimum(-v if names_a_loss(words) or stated.negated else v, 300))
        if stated.base in ("U", "V"):
            whole = 1 / stated.size
        if stated.negated and stated.base == "dB" and values.min() >= 0 and not names_a_loss(words):
            whole = -whole
    if unit is None and "db" not in words:
        is_linear = in_percent or re.search(r"\blin", words)
        if not is_linear and ("loss" in words or not values.any() or values.min() < 0 < np.median(values)):
            raise ValueError(
                f"the unit of {column.name!r} is in doubt; set the option amplitude_unit (--amplitude-unit) "
                "to linear, db or power"
            )
        if is_linear or values.min() >= 0:
            unit = "power" if column.is_power else "linear"
    unit = checks.choice("amplitude_unit", "db" if unit is None else str(unit).lower(), ("linear", "db", "power"))
    if unit == "db":  # 20 log10 of an amplitude, which is 10 log10 of a power
        sign = -1 if names_a_loss(words) and np.median(values) > 0 else 1
        return "in dB", lambda v: 10 ** np.minimum(sign * (v / whole) / 20, 300)
    if values.min() < 0:
        raise ValueError(f"{column.name!r} falls to {values.min():g}, and only in dB can an amplitude be negative")
    scale = " in percent" if in_percent else f" in {written(column.name)}" * (whole != 1)
    if unit == "linear":
        return f"linear{scale}", lambda v: np.where(v < 0, np.nan, v / whole)
    return f"as the root of a power{scale}", lambda v: np.sqrt(v / whole)
