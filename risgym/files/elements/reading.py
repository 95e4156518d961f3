"""Read a measured element from a table, or a folder with a file per bias. docs/files.md states the rules."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from risgym import checks
from risgym.angles import TURN
from risgym.checks import Array
from risgym.elements.bands import MeasuredBand
from risgym.elements.base import DiscreteElement, Element
from risgym.elements.measured import MeasuredElement
from risgym.elements.tabulated import MAX_ROWS
from risgym.files.arrays.opening import array_format
from risgym.files.elements import arcs, frequencies, touchstone
from risgym.files.elements.array_columns import array_columns
from risgym.files.elements.columns import Column, of_s_parameter
from risgym.files.elements.csv_columns import csv_columns
from risgym.files.elements.folder import read_folder
from risgym.files.elements.options import Options
from risgym.files.elements.roles import Measurement, assign
from risgym.files.elements.units import polar
from risgym.files.storage.stored import reading
from risgym.files.tables.headings import listed


def load_element(
    path: str | os.PathLike[str],
    *,
    phase_unit: str | None = None,
    amplitude_unit: str | None = None,
    discrete: bool = False,
    phase_only: bool = False,
    columns: str | Mapping[str, str | int] | None = None,
    frequency_hz: float | str | None = None,
    reference: str | os.PathLike[str] | None = None,
    background: str | os.PathLike[str] | None = None,
    s_parameter: str | None = None,
    reference_reflection: complex | str | None = None,
    normalize: bool = False,
    average: bool = False,
) -> Element:
    """Read an element's reflection at each control value, and say on the "risgym" logger how it was understood.

    Args:
        path: A table (CSV with a header row, .npz, .mat or HDF5) of phase and amplitude, or of real and imaginary
            parts; or a folder with a Touchstone or CSV file per bias, which is the number in each name.
        phase_unit: "deg" or "rad"; by default from the heading, or else from the values.
        amplitude_unit: "linear", "db" (20 log10) or "power" (the square); likewise.
        discrete: The rows are the only states, instead of points on a curve.
        phase_only: Take the amplitude as 1, so that a table needs none.
        columns: The heading, or number from 1, of the "phase", "amplitude", "real", "imag", "control" or "frequency"
            column, where it is in doubt: "control=len,phase=4", or a dict. "control=" says that there is none.
        frequency_hz: Which of several measured frequencies to take: 9.5e9, or "9.5 GHz".
        reference: The file of a metal plate in the element's place. The reflection is then
            (cell - background) / (reference - background). A bare name is also looked for in the folder.
        background: That of the empty fixture; taken as 0 if there is only a reference.
        s_parameter: Which one to read from files that hold several, such as "S21".
        reference_reflection: What the reference itself reflects: -1 for a metal plate, or a complex number. It
            multiplies the result. By default 1, so that phases count from the reference's.
        normalize: Scale the amplitudes so that the largest is 1.
        average: Take the mean reflection of the rows, or files, that share a control value.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"an element table's path must be text, got {path!r:.80}")
    options = Options(
        *(phase_unit, amplitude_unit, discrete, phase_only, columns, frequency_hz),
        *(reference, background, s_parameter, reference_reflection, normalize, average),
    )
    with reading(path):
        if os.path.isdir(path):
            table, options = read_folder(Path(path), options), replace(options, phase_unit=None, amplitude_unit=None)
        else:
            table = assign(_columns(Path(path), options), options.columns, options.frequency_hz, options.phase_only)
        convert, how = polar(table.roles, options)
        phases, amplitudes = convert({role: column.values for role, column in table.roles.items()})
        if options.average:
            table, phases, amplitudes = _averaged(table, phases, amplitudes)
        count = checks.integer("the number of rows", len(phases), 2, MAX_ROWS)
        scale = (amplitudes.max() or 1.0) if options.normalize else 1.0
        how += f", amplitudes divided by {scale:.4g}" * options.normalize
        element, rows, kept = _element(table, phases, amplitudes / scale, options.discrete)
        if table.carrier_hz:
            angles, sizes = convert(table.swept)
            element._with_band(_band(table, table.carrier_hz, sizes / scale * np.exp(1j * angles), rows))
    low, high = np.degrees(element.arc or (0, 0))
    shape = (
        "discrete states" if discrete else f"an arc from {low:.1f} to {high:.1f} deg" if element.arc else "a full turn"
    )
    control = table.roles.get("control")
    how += f", control {control.name!r} from {control.values.min():g} to {control.values.max():g}" if control else ""
    notes = [f"{count} rows as {shape}; {how}{'' if control else ', no control column'}.", *table.notes]
    if len(spare := np.setdiff1d(np.arange(count), kept)):
        where = f", at {listed([f'{value:g}' for value in np.sort(control.values[spare])])}" if control else ""
        notes.append(f"{len(spare)} row(s) that turn back or reach no new phase are left out{where}.")
    logging.getLogger("risgym").warning("Read %s: %s", path, " ".join(notes))
    return element


def _columns(path: Path, options: Options) -> list[Column]:
    kind = array_format(path)
    if touchstone.is_touchstone(path):
        raise ValueError(
            "a Touchstone file is one state of an element over frequency. Give the folder that has such a file per "
            "bias, and the option frequency_hz (--frequency)"
        )
    columns = (array_columns if kind else csv_columns)(path, options.columns)
    options.refuse("a table", "reference")
    return columns if options.s_parameter is None else of_s_parameter(columns, options.s_parameter)


def _averaged(table: Measurement, phases: Array, amplitudes: Array) -> tuple[Measurement, Array, Array]:
    """With one row for each control value."""
    if not (control := table.roles.get("control")):
        raise ValueError("the option average (--average) needs a control column, to tell which rows are repeats")
    values, means = frequencies.mean_by(control.values, x := amplitudes * np.exp(1j * phases))
    furthest = np.abs(x - means[np.searchsorted(values, control.values)]).max()
    note = f"Averaged {len(x)} readings, of which the furthest is {furthest:.2g} from its mean."
    roles = {"control": replace(control, values=values)}
    return table._replace(roles=roles, notes=[*table.notes, note]), np.angle(means), np.abs(means)


def _band(table: Measurement, carrier_hz: float, x: Array, rows: Array) -> MeasuredBand:
    """From `x` in every row of the file, at the settings that the element keeps. It adds a note to the table."""
    hertz = table.swept["frequency"]
    count, band = len(frequencies.distinct(hertz)), MeasuredBand(carrier_hz, [carrier_hz], [0], [[0]], [[0]])
    if "control" in table.roles and count > 1:
        controls = np.unique(table.roles["control"].values[rows])
        used = np.isin(table.swept["control"], controls)
        hertz, x = frequencies.shared(np.searchsorted(controls, table.swept["control"][used]), hertz[used], x[used])
        band = MeasuredBand(carrier_hz, hertz, controls, x.real, x.imag)
    if band.dispersive:
        ends = " to ".join(map(frequencies.as_text, hertz[[0, -1]]))
        table.notes.append(f"For a band it has {len(hertz):,} frequencies at every control value, from {ends}.")
    elif count > 1:
        table.notes.append("It is flat across a band, since no other frequency has rows of the same control values.")
    return band


def _element(table: Measurement, phases: Array, amplitudes: Array, discrete: bool) -> tuple[Element, Array, Array]:
    """The element, the rows that it runs through, and those of them that lie within its one turn."""
    control = table.roles.get("control")
    try:
        if discrete:
            if control:
                arcs.require_one_sweep(phases, control.values)
            rows = arcs.distinct(phases, amplitudes)
            controls = control.values[rows] if control else None
            return DiscreteElement(phases[rows], amplitudes[rows], controls), rows, rows
        if control:
            rows, path = arcs.by_control(phases, control.values)
        elif arcs.is_unwrapped(phases):
            first = phases < phases.min() + TURN - arcs.RIPPLE_RADIANS
            arcs.distinct(phases[first], amplitudes[first])  # refuses two sweeps in one table
            rows, path = arcs.by_control(phases, phases)
        else:
            rows, path = arcs.round_the_circle(phases, amplitudes)
    except ValueError as error:
        if not control or control.role:
            raise
        raise ValueError(
            f"{error}. If {control.name!r} is not the control, say so with the option columns (--columns 'control=')"
        ) from None
    curve = path, amplitudes[rows], control.values[rows] if control else None
    element = MeasuredElement(*(arcs.first_turn(*curve) if control or arcs.is_unwrapped(phases) else curve))
    for column in table.bystanders if element.arc else ():
        _require_same_arc(column, phases, path)
    return element, rows, rows[np.abs(path - path[0]) < TURN * (1 + 1e-4)]


def _require_same_arc(column: Column, phases: Array, path: Array) -> None:
    """Stop if a column that is not named like a control would, as one, give another arc than the widest gap does."""
    try:
        _, other = arcs.by_control(phases, column.values, noisy_share=0)
    except ValueError:
        return
    if abs(min(np.ptp(other), TURN) - np.ptp(path)) > arcs.RIPPLE_RADIANS:
        raise ValueError(
            f"in the order of {column.name!r} the phase covers {np.degrees(np.ptp(other)):.0f} deg, and without it "
            f"{np.degrees(np.ptp(path)):.0f} deg. Give the control as a column of numbers and name it with the option "
            "columns (--columns 'control=NAME'), or say that there is none (--columns 'control=')"
        )
