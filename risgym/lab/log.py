"""Read a log of patterns and powers: our own, or a laboratory's table with a pattern on each row."""

import logging
import os
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.files.arrays.opening import array_format
from risgym.files.storage.stored import check_header, reading
from risgym.files.storage.text import read_text
from risgym.files.tables import units
from risgym.files.tables.cells import (
    PATTERN,
    Line,
    Table,
    bare,
    filled,
    headed,
    is_comment,
    lines_of,
    numbers,
    quantity,
)
from risgym.files.tables.headings import by_role, listed, names_a_loss, normalised, places
from risgym.files.tables.patterns import from_text, pattern_text, plain_name, read_codebook
from risgym.lab import meter
from risgym.lab.panel import Panel
from risgym.lab.positions import at_one_position

KIND = "power-log"
MAX_BYTES = 64 * 2**20
_POWER = re.compile(r"pow|pwr|dbm|rssi?|rsrp|level|s21", re.IGNORECASE)
_NOT_RECEIVED = re.compile(r"tx|transmit|noise|std", re.IGNORECASE)
_AMPLITUDE = re.compile(r"^(?!.*(pow|pwr|db|squar|[\^*] ?2)).*(s ?\(?\d,? ?\d|mag|ampl|abs|\|.+\|)", re.IGNORECASE)
_ONE_SIGN = 0.9  # the share of a loss's readings that must agree on its sign; the others may be wild
_AS_ARRAYS = (
    "in Python, load it and call risgym.fit_twin((patterns, dbm)), with states (T, rows, columns) and powers (T,)"
)
_FAILED = re.compile(r"(?i)|[+-]?(nan|inf|infinity)( ?dbm?)?")
_NAME_THEM = "Name them with columns (--columns 'pattern=1,power=3'), by heading or by number from 1"
_log = logging.getLogger("risgym")


@dataclass(frozen=True, eq=False)
class PowerLog:
    """Flat patterns (T, N), their powers in dBm (T,), the `notes` of one of our own logs, and each row's line (T,)."""

    panel: Panel
    patterns: Array
    dbm: Array
    notes: dict[str, str]
    lines: Array


def read_log(
    path: str | os.PathLike[str],
    surface: Any = None,
    states: Any = None,
    position: Any = None,
    columns: Any = None,
    codebook: Any = None,
) -> PowerLog:
    """The arguments are those of `fit_twin`. It says on the "risgym" logger how a laboratory's table was understood."""
    named = by_role(columns, ("pattern", "power", "position"), "pattern=1,power=RSSI")
    with reading(path):
        if array_format(path):
            raise ValueError(f"a log must be a table of text. For arrays, {_AS_ARRAYS}")
        text = normalised(read_text(path, "cp1252", MAX_BYTES, padded=True))
        lines = list(lines_of(text))
        notes = dict(re.findall(r"\b(\w+)=([\w.:-]+)", " ".join(line for _, line in lines if is_comment(line))))
        notes = notes if notes.get("format", "").startswith("risgym") else {}
        panel = _panel(notes, surface, states)
    codewords = None if codebook is None else read_codebook(codebook, panel.shape, panel.states)
    with reading(path):
        if lines and not text.endswith("\n") and _is_cut_off(lines[-1][1], panel, bool(notes)):
            _log.warning(f"Warning: line {lines.pop()[0]} of {path} was cut off as it was written, and is left out.")
        if notes and sum(not is_comment(line) for _, line in lines) <= 1:
            return PowerLog(panel, np.zeros((0, panel.groups.size), np.uint8), np.zeros(0), notes, np.zeros(0, int))
        table = _table(lines, codewords)
        names = [heading or f"column {place + 1}" for place, heading in enumerate(table.headings)]
        at_pattern, at_power = _places(table, named, codewords)
        patterns, at = _patterns(table.column(at_pattern), panel, codewords), np.array([row[0] for row in table.rows])
        dbm, unit = _dbm(table.headings[at_power], table.column(at_power))
        if "power" not in named:
            _require_one_meaning_of_commas(table, at_power)
        if not notes:
            roles = f"the pattern is {names[at_pattern]!r:.40}, and the power is {names[at_power]!r:.40} in {unit}"
            _log.warning(f"Read {path}: {len(at):,} {table.dialect()}; {roles}.")
        if (failed := ~(np.abs(dbm) < meter.LARGEST)).any():
            _log.warning(
                f"Warning: {failed.sum()} line(s) with no finite power are left out, first line {at[failed][0]}."
            )
        given = [_named(table, "position", name.strip()) for name in named.get("position", "").split("+") if name]
        wanted = given if "position" in named else set(range(len(names))) - {at_pattern, at_power}
        others = [(names[place], table.column(place)) for place in sorted(wanted)]
        kept = at_one_position(others, bool(given), position, panel, patterns, np.where(failed, np.nan, dbm)) & ~failed
        return PowerLog(panel, patterns if kept.all() else patterns[kept], dbm[kept], notes, at[kept])


def _panel(notes: dict[str, str], surface: Any, states: Any) -> Panel:
    if not notes:
        if surface is None:
            raise ValueError("it does not state the surface's shape; give surface (--surface ROWSxCOLUMNS)")
        return Panel.of(surface, states)
    check_header(notes | {"version": int(notes["version"])}, KIND)
    own = Panel.of([int(side) for side in notes["surface"].split("x")], int(notes["states"]))
    given = Panel.of(own.shape if surface is None else surface, own.states if states is None else states)
    if (given.shape, given.states) != (own.shape, own.states):
        raise ValueError(
            f"it is of a surface {own.shape} with {own.states} states, not {given.shape} with {given.states}"
        )
    return own


def _is_cut_off(line: str, panel: Panel, own: bool) -> bool:
    """Whether a line with no line break ends in a part of a pattern. Our own rows end with theirs."""
    digits = len(pattern_text(panel.groups * 0, panel.states)) - 2
    if match := re.search(r"0x([0-9a-f]*)$", line, re.IGNORECASE):
        return len(match[1]) < digits
    return own and not re.search(rf"0x[0-9a-f]{{{digits}}}", line, re.IGNORECASE)


def _is_power(heading: str) -> bool:
    unit = units.parsed(units.written(heading))
    return bool(_POWER.search(heading) or (unit and unit.base in ("W", "dBW"))) and not _NOT_RECEIVED.search(heading)


def _table(lines: list[Line], codewords: dict[str, Array] | None) -> Table:
    def is_row(cells: list[str]) -> bool:
        return len(cells) > 1 and any(
            plain_name(cell) in codewords if codewords else PATTERN.fullmatch(cell) for cell in cells
        )

    def is_header(headings: list[str], row: list[str]) -> bool:
        fits = len(headings) > 1 and len(row) > 1 and any(quantity(cell) or PATTERN.fullmatch(cell) for cell in row)
        return fits and not is_row(headings) and sum(bool(quantity(name)) for name in headings) == 0

    table = bare(lines, is_row)
    if not table:
        raise ValueError(
            "no line holds a number of the codebook beside a power"
            if codewords
            else "no line holds a pattern, such as 0xff00ff00, beside a power. If it numbers its patterns, give "
            f"codebook (--codebook FILE). If it has a column for each element, {_AS_ARRAYS}"
        )
    # The header is the nearest line above the rows that names a power, or that has a unit and as many cells.
    top = [line for line in lines if line[0] <= table.rows[0][0]]
    for at in range(len(top) - 2, max(len(top) - 20, -1), -1):
        if (found := headed(top[at:], [is_header])) and found.rows[0][0] == top[-1][0]:
            names_a_ratio = any(names_a_loss(name) or _AMPLITUDE.search(name) for name in found.headings)
            may_be_header = names_a_ratio or not is_comment(top[at][1])
            lines_up = may_be_header and filled(found.headings) == filled(found.rows[0][1])
            units_only = at and all(
                not name.strip("-") or units.parsed(name) or name == "hex" for name in found.headings
            )
            if (any(map(_is_power, found.headings)) or lines_up) and not units_only:
                repeats = {line for _, line in top[:-1]}
                again = {number for number, line in lines if line in repeats}
                table = found._replace(
                    rows=[row for row in table.rows if row[0] not in again], separator=table.separator
                )
                break
    table.require_whole(0)
    return table


def _named(table: Table, role: str, name: str) -> int:
    if len(found := places(name, table.headings)) != 1 or not name:
        known = listed([f"{place} {heading!r:.30}" for place, heading in enumerate(table.headings, 1)])
        raise ValueError(f"columns gives {name!r:.40} as the {role}, which fits {len(found)} of these: {known}")
    return found[0]


def _places(table: Table, named: dict[str, str], codewords: dict[str, Array] | None) -> tuple[int, int]:
    """The columns of the pattern and of the power. If several could be either, the user is asked."""
    every, (line, first) = range(len(table.headings)), table.rows[0]
    if "pattern" in named:
        patterns = [_named(table, "pattern", named["pattern"])]
    elif codewords:
        patterns = [k for k in every if np.mean([plain_name(cell) in codewords for _, cell in table.column(k)]) > 0.9]
        patterns = [k for k in patterns if len({cell for _, cell in table.column(k)}) > 1] or patterns
    elif not (patterns := [k for k in every if k < len(first) and PATTERN.fullmatch(first[k])]):
        raise ValueError(f"line {line} has no pattern in hexadecimal, such as 0xff00ff00")
    patterns = [k for k in patterns if "pat" in table.headings[k].lower()] or patterns
    rest = [k for k in every if k not in patterns]
    if "power" in named:
        powers = [_named(table, "power", named["power"])]
    else:
        stated = [f" ({pair[1]})" if (pair := quantity(cell)) and pair[1] else "" for cell in first + [""] * len(every)]
        powers = [k for k in rest if _is_power(table.headings[k] + stated[k])]
        if not powers and len(rest) > 1 and not any(table.headings):
            powers = [k for k in rest if _could_be_dbm(numbers(table.column(k))[0])]
    powers = powers or [k for k in rest if any(cell for _, cell in table.column(k))] or rest
    if len(patterns) != 1 or len(powers) != 1 or patterns == powers:
        raise ValueError(
            f"line {line} has {len(patterns)} value(s) that could be the pattern and {len(powers)} that could be the "
            f"power. {_NAME_THEM}"
        )
    return patterns[0], powers[0]


def _could_be_dbm(values: Array) -> bool:
    """Not a counter, a clock, a constant or a frequency."""
    steps = np.diff(values := values[np.isfinite(values)])
    return bool((steps > 0).any() and (steps < 0).any() and np.median(np.abs(values)) < 200)


def _patterns(cells: list[Line], panel: Panel, codewords: dict[str, Array] | None) -> Array:
    if codewords is None:
        return from_text(cells, panel.shape, panel.states)
    for number, cell in cells:
        if plain_name(cell) not in codewords:
            raise ValueError(
                f"line {number}: the codebook has no pattern {cell!r:.40}; it has {listed(list(codewords))}"
            )
    if len(cells) * panel.groups.size > 4 * MAX_BYTES:
        raise ValueError(f"its patterns have more than {4 * MAX_BYTES:,} elements in all")
    return np.array([codewords[plain_name(cell)] for _, cell in cells])


def _dbm(heading: str, cells: list[Line]) -> tuple[Array, str]:
    """The powers, and in words the unit that they were in."""
    stated = units.written(heading)
    values, spellings = np.full(len(cells), np.nan), np.full(len(cells), stated, object)
    for row, (number, cell) in enumerate(cells):
        if pair := quantity(cell):
            values[row], spellings[row] = pair[0], pair[1] or stated
        elif not _FAILED.fullmatch(cell):
            raise ValueError(f"line {number}: the power must be a number, got {cell!r:.40}")
    used = sorted(set(spellings[np.isfinite(values)]))
    is_loss = _is_loss(heading, values)
    if used == [""] and _AMPLITUDE.search(heading) and np.nanmin(values) >= 0 and np.nanmax(values) <= 1:
        raise ValueError(
            f"{heading!r:.40} lies between 0 and 1, like a linear amplitude. Give 20 * log10 of it; or if it is in "
            "decibels, add (dB) to its heading"
        )
    for spelling in used:
        rows = spellings == spelling
        if not (unit := units.parsed(spelling or "dBm")):
            _log.warning(f"Warning: {spelling!r:.40} is not a known unit, so the power is taken to be in dBm.")
            unit = units.Unit("dB", 1.0)
        if unit.base == "W" and not unit.negated:
            if is_loss:
                raise ValueError(f"{heading!r:.40} is a loss in {spelling}; give it in dB, or give the received power")
            if (values[rows] < 0).any():
                raise ValueError(f"{heading!r:.40} falls to {np.nanmin(values):g}, which no power in {spelling} can")
            with np.errstate(divide="ignore"):
                values[rows] = 10 * np.log10(values[rows] * unit.size) + 30
        elif unit.base in ("dBW", "dB"):
            # Over negative values, the minus of -dBm only warns of their sign.
            if is_loss or (unit.negated and np.nanmedian(values[rows]) > 0):
                values[rows] *= -1
            values[rows] += round(10 * np.log10(unit.size) + 30, 9) if unit.base == "dBW" else 0
        else:
            raise ValueError(f"{spelling!r:.40} is not a unit of power. Convert the column to dBm, dB or watts")
    if is_loss:
        return values, "dB, negated since it is a loss"
    return values, listed([spelling[:20] or "dBm, as it states no unit" for spelling in used])


def _is_loss(heading: str, values: Array) -> bool:
    """Whether a column falls as the power rises. Analysers also head the negative S21 "insertion loss"."""
    finite = values[np.isfinite(values)]
    if not names_a_loss(heading) or not len(finite) or np.mean(finite < 0) >= _ONE_SIGN:
        return False
    if _POWER.search(heading) or np.mean(finite >= 0) < _ONE_SIGN or finite.max() <= 1:
        raise ValueError(
            f"{heading!r:.40}, from {finite.min():g} to {finite.max():g}, could be a loss or a received power. Give "
            "the power, or minus the loss, in decibels under the heading 'Power (dB)'"
        )
    return True


def _require_one_meaning_of_commas(table: Table, at_power: int) -> None:
    """Whole powers, followed by digits that are spread as those of a fraction are, may have been split at a comma."""
    whole, after = ([cell for _, cell in table.column(at_power + k)] for k in (0, 1))
    if table.separator != "," or "." in "".join(whole) or not "".join(after).isdecimal():
        return
    firsts, steps = Counter(cell[:1] or "0" for cell in after), np.diff([float(cell or 0) for cell in after])
    spread = len(firsts) >= 7 and "0" in firsts and max(firsts.values()) < 0.35 * len(after)
    if spread and np.mean(steps == 1) < 0.5 and (steps < 0).any():
        raise ValueError(
            f"line {table.rows[0][0]} may hold the power {whole[0]},{after[0]} with a decimal comma, or two values. "
            "Save it with points or semicolons; or if the powers are whole numbers, say so with --columns "
            f"power={at_power + 1}"
        )
