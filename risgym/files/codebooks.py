"""Read a codebook's file: an array, a table of numbers, or hexadecimal patterns. docs/codebooks.md states the rules."""

import logging
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from risgym import checks
from risgym.angles import TURN, wrap
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.files.arrays.opening import array_format, open_variables
from risgym.files.storage.stored import reading, require_size
from risgym.files.storage.text import read_text
from risgym.files.tables import units
from risgym.files.tables.cells import Line, Table, bare, filled, headed, is_comment, lines_of, numbers, quantity
from risgym.files.tables.headings import normalised
from risgym.files.tables.patterns import numbered_patterns

MAX_PATTERNS = 4096
MAX_ENTRIES = 2**20
REACH_RADIANS = 1e-3  # room for phases that were written with few digits
_UNITS = ("rad", "deg", "states", "coefficients")
_HEXADECIMAL = re.compile(r"(?i)\b0x|\b0b[01]|\b(?<![.,])[0-9a-f]{16,}\b")
_log = logging.getLogger("risgym")


class _Content(NamedTuple):
    """A file's numbers, the `headings` that may state their unit, all its other `text`, and how it was read."""

    values: Array
    headings: list[str]
    text: str
    notes: list[str]


def require_room(count: int, size: int) -> None:
    """Refuse a codebook of `count` patterns for `size` elements, if that is past the limits."""
    if not 1 < count <= (most := min(MAX_PATTERNS, MAX_ENTRIES // size)):
        raise ValueError(f"codebook must hold 2 to {most:,} patterns of {size:,} phases, not {count:,}")


def reaches(element: Element, phases: Array) -> Array:
    """Which of `phases` the element can set."""
    return np.abs(wrap(element.nearest(phases) - phases)) <= REACH_RADIANS


def are_states(values: Array, element: Element) -> bool:
    """Whether `values` number the element's states, and are not its phases."""
    if element.states is None or np.iscomplexobj(values):
        return False
    return bool(np.isin(values, range(len(element.states))).all() and not reaches(element, values).all())


def as_phases(values: Array, unit: str, element: Element) -> Array:
    """Radians from "states", or from complex "coefficients"."""
    if unit == "coefficients":
        if not values.all():
            raise ValueError("a coefficient in the codebook is 0, which has no phase")
        return np.angle(values)
    states = _states_of(element)
    if (odd := ~np.isin(values, range(len(states)))).any():
        raise ValueError(f"{values[odd][0]:g} is not one of the element's states, 0 to {len(states) - 1}")
    return states[values.astype(int)]


def _states_of(element: Element) -> Array:
    if element.states is None:
        raise ValueError("it holds patterns of states, and the element has none; set bits")
    return element.states


def read_phases(given: Any, element: Element, shape: tuple[int, int]) -> Array:
    """(C, N) radians from a path, or from {"path": ..., "unit": ..., "patterns_in": ...}."""
    keys = ("path", "unit", "patterns_in")
    options = checks.table("codebook", given, keys) if isinstance(given, Mapping) else {"path": given}
    if not isinstance(path := options.get("path"), str | os.PathLike):
        raise ValueError(f"codebook needs the path of a file, got {path!r:.80}")
    unit, patterns_in = options.get("unit"), options.get("patterns_in")
    if unit is not None:
        checks.choice("the codebook's unit", unit, _UNITS)
    if patterns_in is not None:
        checks.choice("the codebook's patterns_in", patterns_in, ("rows", "columns"))

    with reading(path):
        if array_format(path):
            content = _array(Path(path))
        elif _HEXADECIMAL.search(text := normalised(read_text(path, "cp1252"))):
            if unit not in (None, "states") or patterns_in == "columns":
                raise ValueError("it holds hexadecimal patterns of states, so leave out unit and patterns_in")
            states = numbered_patterns(text, shape, len(_states_of(element)))
            content = _Content(np.array([*states.values()]), [], "", ["hexadecimal"])
            unit, patterns_in = "states", "rows"
        else:
            content = _table(text, element, math.prod(shape))
        # MATLAB and steering vectors keep a beam in a column, so there a square matrix is often not in rows.
        must_ask = Path(path).suffix.lower() == ".mat" or np.iscomplexobj(content.values)
        patterns, orientation = _oriented(content.values, shape, patterns_in, must_ask)
        phases, meaning = _radians(content._replace(values=patterns), unit, element)
    _log.warning(
        f"Read {path}: {'; '.join([*content.notes, f'{len(phases):,} patterns in {orientation}', meaning])}, with the "
        "elements from left to right, row by row. An action counts its patterns from 0, in the file's order."
    )
    return phases


def _option(key: str, value: str) -> str:
    return f'codebook={{"path": FILE, "{key}": "{value}"}}'


def _array(path: Path) -> _Content:
    with open_variables(path, "codebook") as variables:
        if len(variables) != 1:
            raise ValueError(f"it must hold one array, and holds {len(variables)}")
        ((name, variable),) = variables.items()
        require_size(variable.size, 16 * MAX_ENTRIES)
        values = checks.finite_array(name, variable.read() * 1, complex if variable.is_complex else float)
    return _Content(values, [name], name, [])


def _table(text: str, element: Element, size: int) -> _Content:
    def is_row(cells: list[str]) -> bool:
        count = sum(bool(quantity(cell)) or cell.lower() == "nan" for cell in cells)
        return 2 * count >= filled(cells) and count >= min(size, 2)

    lines = list(lines_of(text))
    if not (table := bare(lines, is_row)):
        raise ValueError("it must hold rows of real numbers or hexadecimal patterns. Save complex ones as .npy or .mat")
    table.require_whole(len(table.headings))
    if len(table.rows) * len(table.headings) > 2 * MAX_ENTRIES:
        raise ValueError(f"a codebook has at most {MAX_ENTRIES:,} phases")
    first_line = table.rows[0][0]
    above = [line for line in lines if line[0] < first_line]
    if header := _header(lines[: len(above) + 1], table):
        table = table._replace(headings=header)
    table, notes = _without_labels(table, element, size)

    columns, headings = [], []
    for place, heading in enumerate(table.headings):
        values, unit = numbers(cells := table.column(place))
        if not (finite := np.isfinite(values)).all():
            number, cell = cells[finite.argmin()]
            raise ValueError(f"line {number}: each value must be a number, all in one unit; got {cell!r:.40}")
        columns.append(values)
        headings.append(f"{heading} ({unit})".strip() if unit else heading)
    titles = [line.strip(' \t,;"') for _, line in above if _states_a_unit(line)] if not header else []
    prose = " ".join(line for number, line in lines if number < first_line or is_comment(line))
    return _Content(np.transpose(columns), headings + titles, prose, [table.dialect(), *notes])


def _header(top: list[Line], table: Table) -> list[str]:
    """A heading for each column, if the lines down to the table's first row have that."""
    width = len(table.headings)

    def is_header(headings: list[str], row: list[str]) -> bool:
        return filled(headings) == width and row == table.rows[0][1] and not any(map(quantity, headings))

    found = headed([line for line in top[-3:] if table.separator in line[1]], [is_header])
    return found.headings[:width] if found else []


def _states_a_unit(title: str) -> bool:
    """As "Phases (mrad)" does, and "Measured at 5 GHz" does not."""
    return title.rstrip(' \t,;"').endswith((")", "]"))


def _without_labels(table: Table, element: Element, size: int) -> tuple[Table, list[str]]:
    """Without a first row that numbers the columns, as pandas writes, or a first column of numbers or names."""
    notes = []
    width = len(table.headings)
    line, top = table.rows[0]
    top_row = [(line, cell) for cell in top[:width]]
    if any(table.headings) or len(table.rows) == 1:
        has_index = width > 1 and not table.headings[0] and all(table.headings[1:])
    else:
        has_index = not top[0] and _count_up(top_row[1:])
        if has_index or _are_labels(top_row, table, element, f"line {line}"):
            table = table._replace(rows=table.rows[1:])
            notes.append(f"line {line} only numbers the columns")

    first = table.column(0)
    are_names = all(cell and not quantity(cell) and cell.lower() != "nan" for _, cell in first)
    has_index = has_index or are_names or (width == size + 1 and _count_up(first))
    if has_index or (width != size and _are_labels(first, table, element, "the first column")):
        table = Table(table.headings[1:], [(number, cells[1:]) for number, cells in table.rows], table.separator)
        notes.append("the first column only labels the rows")
    return table, notes


def _count_up(cells: list[Line]) -> bool:
    """Whether they are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(np.array_equal(numbers(cells)[0], start + np.arange(len(cells))) for start in (0, 1))


def _are_labels(cells: list[Line], table: Table, element: Element, where: str) -> bool:
    """Whether cells that could be a pattern only number the others. Among numbered states, the user is asked."""
    if not (_count_up(cells) and all(cell.isdecimal() for _, cell in cells)):
        return False
    whole = all(cell.isdecimal() for _, row in table.rows for cell in row if cell)
    if whole and are_states(numbers(cells)[0], element):
        raise ValueError(
            f"{where} could be a pattern of states, or only number the others. If it only numbers them, delete it; "
            "if it is a pattern, write its first state with a decimal, such as 0.0"
        )
    return True


def _oriented(values: Array, shape: tuple[int, int], patterns_in: str | None, must_ask: bool) -> tuple[Array, str]:
    """(C, N), and whether the patterns were in "rows" or "columns": along the first axis or the last."""
    size = math.prod(shape)
    ways = {"rows": values, "columns": np.moveaxis(values, -1, 0)} if values.ndim > 1 else {}
    fitting = {
        way: array.reshape(-1, size)
        for way, array in ways.items()
        if array.shape[1:] in ((size,), shape) and patterns_in in (None, way)
    }
    if not fitting:
        raise ValueError(
            f"it must hold patterns of {size:,} phases in {patterns_in or 'rows or columns'}, and its values have the "
            f"shape {values.shape}"
        )
    if len(fitting) > 1 and not np.allclose(fitting["rows"], fitting["columns"]):
        question = f'say which with {_option("patterns_in", "rows")}, or "columns"'
        if must_ask:
            raise ValueError(f"its patterns could be the rows or the columns of its shape {values.shape}; {question}")
        _log.warning(
            f"Warning: the codebook is square, and its patterns are taken to be rows, not columns; {question}."
        )
    way, patterns = next(iter(fitting.items()))
    require_room(len(patterns), size)
    return patterns, way


def _radians(content: _Content, unit: str | None, element: Element) -> tuple[Array, str]:
    """The phases, and in words what the values were."""
    values = content.values
    if np.iscomplexobj(values):
        unit = checks.choice("the unit of complex values", unit or "coefficients", ("coefficients",))
    stated = units.parsed(unit) if unit else _stated_unit(content.headings)
    if unit is None and stated is None and are_states(values, element):
        unit = "states"
    if unit == "states":
        return as_phases(values, unit, element), "states, counted upward from -pi"
    if unit == "coefficients":
        return as_phases(values, unit, element), "reflection coefficients, of which only the phases are used"
    if unit is None and (reason := _ambiguity(content, stated, element)):
        raise ValueError(
            f'its unit is in doubt, since {reason}. Give {_option("unit", "rad")}, or "deg", "states" for '
            'numbered states with bits set, or "coefficients" for values such as 1 and -1'
        )
    base, size, negated = stated or units.Unit("rad", 1.0)
    scale = (-size if negated else size) * (TURN / 360 if base == "deg" else 1)
    name = "degrees" if base == "deg" else "radians"
    phases = values * scale
    return wrap(phases) if np.abs(phases).max() > TURN else phases, name if size == 1 else f"units of {size:g} {name}"


def _stated_unit(headings: list[str]) -> units.Unit | None:
    """The one unit of angle that the headings state, if any."""
    found = set()
    for heading in headings:
        unit = units.parsed(units.written(heading))
        if unit and unit.base in ("rad", "deg"):
            found.add(unit)
        elif (unit and unit.base != "linear") or re.search(r"(?i)volt|bias", heading):
            raise ValueError(f"{heading!r:.40} is not an angle; convert the values to phases, or to numbered states")
    if len(found) > 1:
        raise ValueError("its columns have different units; give them all in one")
    return found.pop() if found else None


def _ambiguity(content: _Content, stated: units.Unit | None, element: Element) -> str:
    """Why the values may not be in the stated unit, or in radians if none is stated."""
    values = content.values
    within_a_turn = np.abs(values).max() <= TURN + REACH_RADIANS
    if stated:  # a heading such as "beam 30 deg" names a direction
        return "it says degrees and stays below 2 pi" if stated.base == "deg" and within_a_turn else ""
    if not within_a_turn:
        return f"it states none and reaches {np.abs(values).max():g}, which is more than 2 pi"
    if re.search(r"(?i)deg|°", content.text):
        return "it mentions degrees"
    is_own_states = element.states is not None and reaches(element, values).all()
    return "it holds only whole numbers" if values.any() and not (values % 1).any() and not is_own_states else ""
