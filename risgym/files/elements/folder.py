"""Read an element from a folder with a file per bias, Touchstone or CSV, as a network analyser leaves it."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.elements.tabulated import MAX_ROWS
from risgym.files.elements import frequencies, touchstone
from risgym.files.elements.bias_names import biases
from risgym.files.elements.columns import Column, of_s_parameter, s_parameters
from risgym.files.elements.csv_columns import csv_columns
from risgym.files.elements.options import Options
from risgym.files.elements.roles import Measurement, assign
from risgym.files.elements.units import polar
from risgym.files.storage.stored import reading
from risgym.files.tables.headings import listed

_KINDS = (  # the series is of the first that the folder has
    touchstone.SUFFIX,
    re.compile(r"(?i)\.csv"),
    re.compile(r"(?i)\.(txt|tsv|dat|prn)"),
)
_FILE = "the file"  # the heading under which joined tables say where a row came from


def read_folder(folder: Path, options: Options) -> Measurement:
    """The reflection at each bias, calibrated if there is a reference."""
    given = {"reference": options.reference, "background": options.background}
    standards = {name: _find(name, value, folder) for name, value in given.items() if value is not None}
    paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    paths = [path for path in paths if not any(path.samefile(standard) for standard in standards.values())]
    series = ([path for path in paths if kind.fullmatch(path.suffix) and _is_data(path)] for kind in _KINDS)
    if not (files := next(filter(None, series), None)):
        raise ValueError("it is a folder with no Touchstone or CSV file of a bias, such as 4.s1p or bias_1.5V.csv")
    numbers = biases(files, options.average)
    checks.integer("the number of biases", len(files), 2, MAX_ROWS)
    is_touchstone = touchstone.is_touchstone(files[0])
    for name, path in standards.items():
        if is_touchstone != touchstone.is_touchstone(path):
            raise ValueError(f"the {name} {path} must be saved in the same format as {files[0].name}")
    read = touchstone.reflections if is_touchstone else _reflections
    carrier, hertz, x, notes = read([*files, *standards.values()], options)
    x, measured = x[: len(files)], dict(zip(standards, x[len(files) :], strict=True))
    at = np.abs(hertz - (carrier or 0)).argmin()
    if standards:
        plate, empty = measured["reference"], measured.get("background", 0)
        if (plate - empty)[at] == 0:
            raise ValueError("the reference equals the background, so it gives no scale")
        with np.errstate(divide="ignore", invalid="ignore"):
            x = (x - empty) / (plate - empty) * (options.reference_reflection or 1)
        notes.append(f"Calibrated with {' and '.join(f'the {name} {path}' for name, path in standards.items())}.")
        notes.append(
            f"The reference reflects {options.reference_reflection:g}."
            if options.reference_reflection
            else "Phases count from the reference's. A metal plate reflects -1, so beside channels with true phases "
            "set the option reference_reflection (--reference-reflection -1)."
        )
    else:
        notes.append("Taken as calibrated, since no reference was given.")
    if others := sorted(path.name for path in {*paths} - {*files}):
        notes.append(f"Not used: {listed(others)}.")
    controls = min(numbers, key=lambda number: _scatter(number, x[:, at]))  # the other numbers count the repeats
    grids = {"real": x.real, "imag": x.imag, "control": np.broadcast_to(controls[:, None], x.shape)}
    roles = {role: Column("bias" if role == "control" else role, role, v[:, at], v[:, at]) for role, v in grids.items()}
    swept = {role: v.ravel() for role, v in grids.items()} | {"frequency": np.tile(hertz, len(x))}
    return Measurement(roles, notes, [], carrier, swept)


def _scatter(number: Array, x: Array) -> float:
    """The variance of `x` among the files that share a number."""
    keys, means = frequencies.mean_by(number, x)
    return float(np.sum(np.abs(x - means[np.searchsorted(keys, number)]) ** 2) / max(len(x) - len(keys), 1))


def _is_data(path: Path) -> bool:
    return path.stem.lower() not in ("readme", "notes")


def _find(option: str, value: object, folder: Path) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{option} must be the path of a file, got {value!r:.80}")
    found = [path for path in (Path(value), folder / value) if path.is_file()]
    if not found:
        raise ValueError(f"there is no {option} file {value}, here or in that folder")
    if not found[0].samefile(found[-1]):
        raise ValueError(f"the {option} could be {found[0]} or {found[1]}; give its absolute path")
    return found[0]


def _reflections(paths: list[Path], options: Options) -> tuple[float | None, Array, Array, list[str]]:
    """As `touchstone.reflections`, for CSV files. They are read as one table, since one row cannot show its units."""
    if options.columns.get("control"):
        raise ValueError("in a folder the control is the number in each name, so the option columns cannot name one")
    columns = _joined(paths, options.columns)
    if options.s_parameter is not None:
        columns = of_s_parameter(columns, options.s_parameter)
    elif len(held := s_parameters(columns)) > 1 and not options.columns.keys() - {"frequency", "control"}:
        raise ValueError(f"its files hold {listed(held)}; choose with the option s_parameter (--s-parameter {held[0]})")
    phase_only = options.phase_only and options.background is None  # a background is subtracted with its amplitude
    table = assign(columns, options.columns | {"control": _FILE}, options.frequency_hz, phase_only)
    counts = np.bincount(table.roles["control"].values.astype(int), minlength=len(paths))
    if (odd := counts != 1).any():
        raise ValueError(
            f"{paths[odd.argmax()].name} has {counts[odd.argmax()]} rows at that frequency, and each file needs one"
        )
    convert, how = polar(table.roles, replace(options, phase_only=phase_only), passive=not options.reference)
    phases, amplitudes = convert(table.swept)
    hertz = table.swept.get("frequency", np.zeros(len(phases)))
    grid = frequencies.shared(table.swept["control"].astype(int), hertz, amplitudes * np.exp(1j * phases))
    return table.carrier_hz, *grid, [f"Each file has {how}.", *table.notes]


def _joined(paths: list[Path], named: dict[str, str]) -> list[Column]:
    """The first file's columns with every file's rows, and a last column that numbers the file."""
    tables = []
    for path in paths:
        with reading(path.name):
            tables.append(csv_columns(path, named))
    owners = np.repeat(np.arange(len(paths), dtype=float), [len(table[0].values) for table in tables])
    joined = []
    for place, first in enumerate(tables[0]):
        parts = [_counterpart(first, place, table) for table in tables]
        problems = (f"{path.name}, {part.problem}" for path, part in zip(paths, parts, strict=True) if part.problem)
        values, cells = np.concatenate([part.values for part in parts]), np.concatenate([part.cells for part in parts])
        joined.append(replace(first, values=values, cells=cells, problem=next(problems, "")))
    return [*joined, Column(_FILE, "control", owners, owners)]


def _counterpart(column: Column, place: int, table: list[Column]) -> Column:
    """The column of `table` with the same heading, and of several the one in the same place."""
    count, problem = len(table[0].values), f"unlike the first file, has no column {column.name!r} for the {{}}"
    missing = replace(column, values=np.full(count, np.nan), cells=np.full(count, ""), problem=problem)
    return next((c for c in table[place : place + 1] + table if c.name.lower() == column.name.lower()), missing)
