"""Read a measured element from a CSV table. docs/files.md states the rules."""

import logging
import os
import re

import numpy as np

from risgym import checks
from risgym.angles import TURN, wrap
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.elements.tabulated import MAX_AMPLITUDE, MAX_ROWS, DiscreteElement, MeasuredElement
from risgym.files.csv_columns import Column, read_columns
from risgym.files.stored import reading
from risgym.files.text import read_text

_RIPPLE_RADIANS = np.radians(10)  # a phase that turns back by less is measurement noise
_SAME_PHASE = 1e-4  # radians, so that a turn written as 6.2832 is still a turn
_SAME_AMPLITUDE = 0.02
_MAX_DB = 20 * np.log10(MAX_AMPLITUDE)


def load_element(
    path: str | os.PathLike[str],
    *,
    phase_unit: str | None = None,
    amplitude_unit: str | None = None,
    discrete: bool = False,
) -> Element:
    """Read a table of phase, amplitude and optional control value, and say on the "risgym" logger how.

    Args:
        path: A CSV file with a header row.
        phase_unit: "deg" or "rad"; by default from the heading, or else from the values.
        amplitude_unit: "linear" or "db" (20 log10); likewise.
        discrete: The rows are the only states, instead of points on a curve.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"an element table's path must be text, got {path!r:.80}")
    with reading(path):
        columns = read_columns(read_text(path, fallback="cp1252"))  # only headings can hold such letters
        count = checks.integer("the number of rows", len(columns["phase"].values), 2, MAX_ROWS)
        for role, column in columns.items():
            checks.finite_array(role, column.values)
        phase_unit, phases = _radians(columns["phase"], phase_unit)
        amplitude_unit, amplitudes = _linear(columns["amplitude"], amplitude_unit)
        controls = columns["control"].values if "control" in columns else None
        element: DiscreteElement | MeasuredElement
        if checks.flag("discrete", discrete):
            rows = _distinct(phases, amplitudes)
            element = DiscreteElement(phases[rows], amplitudes[rows], None if controls is None else controls[rows])
        else:
            rows, unwrapped = (
                _round_the_circle(phases, amplitudes) if controls is None else _by_control(phases, controls)
            )
            element = MeasuredElement(unwrapped, amplitudes[rows], None if controls is None else controls[rows])
    low, high = np.degrees(element.arc or (0, 0))
    shape = (
        "discrete states" if discrete else f"an arc from {low:.1f} to {high:.1f} deg" if element.arc else "a full turn"
    )
    control = "no control column" if controls is None else f"control {columns['control'].heading!r}"
    dropped = count - len(set(rows))
    logging.getLogger("risgym").warning(
        "Read %s: %s",
        path,
        f"{count} rows as {shape}; phase in {phase_unit}, amplitude {amplitude_unit}, {control}."
        + f" {dropped} row(s) that reach no new phase are left out." * bool(dropped),
    )
    return element


def _radians(column: Column, unit: str | None) -> tuple[str, Array]:
    largest, span = np.abs(column.values).max(), np.ptp(column.values)
    if unit is None:
        could_be = {"deg": largest > 1.01 * TURN, "rad": span <= 1.5 * TURN}
        named = [name for name, word in (("deg", "deg|°"), ("rad", r"\brad")) if re.search(word, column.heading)]
        if len(fitting := [name for name in named or could_be if could_be[name]]) != 1:
            raise ValueError(
                f"the unit of {column.heading!r} is in doubt, with values from {column.values.min():g} to "
                f"{column.values.max():g}; set the option phase_unit (--phase-unit) to deg or rad"
            )
        unit = fitting[0]
    unit = checks.choice("phase_unit", str(unit).lower(), ("deg", "rad"))
    return unit, np.radians(column.values) if unit == "deg" else column.values


def _linear(column: Column, unit: str | None) -> tuple[str, Array]:
    values = column.values
    if unit is None:
        unit = "db" if "db" in column.heading else "linear" if re.search(r"\blin", column.heading) else None
    if unit is None:
        if "loss" in column.heading or not values.any() or values.min() < 0 < np.median(values):
            raise ValueError(
                f"the unit of {column.heading!r} is in doubt; set the option amplitude_unit (--amplitude-unit) "
                "to linear or db"
            )
        unit = "db" if values.min() < 0 else "linear"
    in_db = checks.choice("amplitude_unit", str(unit).lower(), ("linear", "db")) == "db"
    if in_db and "loss" in column.heading and np.median(values) > 0:
        values = -values
    if values.max() > (_MAX_DB if in_db else MAX_AMPLITUDE):
        raise ValueError(
            f"the amplitude reaches {values.max():g}{' dB' * in_db}, and a passive element stays below 1 (0 dB; up to "
            f"{MAX_AMPLITUDE} passes as ripple). Check the calibration and the option amplitude_unit (--amplitude-unit)"
        )
    return ("in dB", 10 ** (values / 20)) if in_db else ("linear", values)


def _distinct(phases: Array, amplitudes: Array) -> Array:
    """One row per phase, in order of wrapped phase."""
    places = wrap(phases + _SAME_PHASE)
    order = np.lexsort((amplitudes, places))
    repeats = np.diff(places[order]) < _SAME_PHASE
    if (clash := repeats & (np.abs(np.diff(amplitudes[order])) > _SAME_AMPLITUDE)).any():
        phase = np.degrees(phases[order][clash.argmax()])
        raise ValueError(f"the phase {phase:g} deg has two different amplitudes; keep one frequency and one sweep")
    return order[np.append(True, ~repeats)]


def _by_control(phases: Array, controls: Array) -> tuple[Array, Array]:
    """Rows and unwrapped phases along the control, which is how the hardware passes from one row to the next."""
    order = np.lexsort((phases, controls))
    path = np.unwrap(phases[order])
    if (clash := (np.diff(controls[order]) == 0) & (np.abs(np.diff(path)) > _SAME_PHASE)).any():
        control = controls[order][clash.argmax()]
        raise ValueError(f"the control value {control:g} has two different phases; keep one frequency and one sweep")
    advance = (path - path[0]) * (1 if path[-1] >= path[0] else -1)
    furthest = np.maximum.accumulate(advance)
    if (back := furthest - advance).max() > _RIPPLE_RADIANS:
        raise ValueError(
            f"the phase turns back by {np.degrees(back.max()):.0f} deg at control value "
            f"{controls[order][back.argmax()]:g}, so the rows are not one arc; keep one branch, or use them as states "
            "with the option discrete (--discrete)"
        )
    new = np.append(True, np.diff(furthest) > 0) & (advance < TURN - _SAME_PHASE)
    return order[new], path[new]


def _round_the_circle(phases: Array, amplitudes: Array) -> tuple[Array, Array]:
    """Rows and unwrapped phases of an arc that leaves out the widest gap, or of a full turn if none stands out."""
    rows = _distinct(phases, amplitudes)
    path = wrap(phases[rows] + _SAME_PHASE) - _SAME_PHASE
    gaps = np.diff(path, append=path[0] + TURN)
    if len(rows) > 2 and gaps.max() <= max(1.5 * np.median(gaps), _RIPPLE_RADIANS):
        return np.append(rows, rows[0]), np.append(path, path[0] + TURN)
    if np.count_nonzero(gaps > gaps.max() / 2) > 1 and gaps.max() > TURN / 8:
        raise ValueError(
            f"the phases leave gaps of {' and '.join(f'{gap:.0f}' for gap in np.degrees(np.sort(gaps)[:-3:-1]))} deg, "
            "so it is not clear where the arc ends; add a control column (a row number will do), or use the rows as "
            "states with the option discrete (--discrete)"
        )
    first = (gaps.argmax() + 1) % len(rows)
    return np.roll(rows, -first), np.concatenate([path[first:], path[:first] + TURN])
