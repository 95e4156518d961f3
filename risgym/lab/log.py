"""Read a log of patterns and powers: our own, or a laboratory's table with a pattern in hexadecimal on each row."""

import csv
import logging
import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.files.storage.stored import check_header, reading
from risgym.files.storage.text import read_text
from risgym.lab import meter
from risgym.lab.panel import Panel
from risgym.lab.positions import at_one_position

KIND = "power-log"
MAX_BYTES = 64 * 2**20
_PATTERN = re.compile(r"[!']?(?:0x([0-9a-f]+)|([0-9a-f]{16,}))", re.IGNORECASE)
_POWER = re.compile(r"(?!.*(tx|transmit|noise|std)).*(pow|pwr|dbm|rssi?|rsrp|level|s21)", re.IGNORECASE)
_LINEAR = re.compile(r"[ _(\[](m?)W(atts?)?[)\]]?$", re.IGNORECASE)
_COMMENT = re.compile(r'[ "]*#(?![A-Z/0]+[!?]?"?[,;\t])')  # and not a spreadsheet's #DIV/0!
_NUMBER = re.compile(r"[+-]?\d[\d.,]*")
_TITLE_LINES = 200
_DELIMITERS = ";\t,| "
_log = logging.getLogger("risgym")
Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class PowerLog:
    """Flat patterns (T, N), their powers in dBm (T,), the `notes` of one of our own logs, and each row's line (T,)."""

    panel: Panel
    patterns: Array
    dbm: Array
    notes: dict[str, str]
    lines: Array


def pattern_text(pattern: Array, states: int) -> str:
    """0x and the states from the top left: a bit each if there are two and that fills whole digits, or a digit."""
    digits = pattern.ravel()
    if states == 2 and digits.size % 4 == 0:
        digits = digits.reshape(-1, 4) @ [8, 4, 2, 1]
    return "0x" + "".join(f"{digit:x}" for digit in digits.tolist())


def read_log(path: str | os.PathLike[str], surface: Any = None, states: Any = None, position: Any = None) -> PowerLog:
    """The arguments are those of `fit_twin`."""
    with reading(path):
        lines = list(enumerate(read_text(path, "latin-1", MAX_BYTES).replace("\u2212", "-").split("\n"), 1))
        comments = {number: line for number, line in lines if _COMMENT.match(line)}
        notes = dict(re.findall(r"\b(\w+)=([\w.-]+)", " ".join(comments.values())))
        notes = notes if notes.get("format", "").startswith("risgym") else {}
        panel = _panel(notes, surface, states)
        if notes and lines[-1][1].strip() and not _ends_whole(lines[-1][1], panel):
            _log.warning(f"Warning: line {lines.pop()[0]} of {path} was cut off as it was written, and is left out.")
        lines = [(number, line) for number, line in lines if line.strip(' \t,;"') and number not in comments]
        headings, rows = _table(lines)
        if not rows and notes and len(lines) <= 1:
            return PowerLog(panel, np.zeros((0, panel.groups.size), np.uint8), np.zeros(0), notes, np.zeros(0, int))
        if not rows:
            raise ValueError("no line holds a pattern, such as 0xff00ff00, beside a power")
        at_pattern, at_power = _places(headings, rows[0])
        patterns = np.array([_states(number, cells[at_pattern], panel) for number, cells in rows])
        dbm = _dbm(headings[at_power], [(number, cells[at_power]) for number, cells in rows])
        others = {name: [cells[k] for _, cells in rows] for k, name in enumerate(headings) if k != at_power}
        kept = at_one_position(others, [number for number, _ in rows], position)
        if (failed := kept & ~(np.abs(dbm) < meter.LARGEST)).any():
            first = rows[failed.argmax()][0]
            _log.warning(f"Warning: {failed.sum()} line(s) with no finite power are left out, first line {first}.")
        kept &= ~failed
        return PowerLog(panel, patterns[kept], dbm[kept], notes, np.array([number for number, _ in rows])[kept])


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


def _ends_whole(line: str, panel: Panel) -> bool:
    """Our rows end with the pattern, so a row that has all of it is whole."""
    digits = len(pattern_text(panel.groups * 0, panel.states)) - 2
    return bool(re.search(rf"0x[0-9a-f]{{{digits}}}", line, re.IGNORECASE))


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [
            cell.strip() for cell in next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error as error:
        raise ValueError(f"it is not a table ({error})") from None


def _table(lines: list[tuple[int, str]]) -> tuple[list[str], list[Row]]:
    """The headings, empty if there are none, and the rows from the first pattern on, all of one length."""
    marks = ((k, mark) for k in range(min(len(lines), _TITLE_LINES)) for mark in _DELIMITERS)
    fitting = ((k, mark) for k, mark in marks if any(map(_PATTERN.fullmatch, _cells(lines[k][1], mark))))
    start, delimiter = next(fitting, (0, ""))
    if not delimiter:
        return [], []
    while start and _is_like(lines[start - 1][1], lines[start][1], delimiter):  # a row with a damaged pattern
        start -= 1
    above = [line for _, line in lines[:start]]
    rows = [(number, _cells(line, delimiter)) for number, line in lines[start:] if line not in above]
    width = len(np.trim_zeros([len(cell) for cell in rows[0][1]], "b"))
    # The header may have a separator of its own, and a title above it.
    splits = (_cells(line, mark) for line in above[::-1] for mark in (delimiter, *_DELIMITERS))
    named = [cells for cells in splits if len(cells) > 1 and any(map(_POWER.match, cells))]
    headings = next((cells for cells in named if len(cells) >= width), [""] * width)
    for number, cells in rows:
        if any(cells[len(headings) :]):
            raise ValueError(f"line {number} has more than the {len(headings)} values of the lines above it")
        cells += [""] * (len(headings) - len(cells))
    return headings, rows


def _is_like(line: str, row: str, delimiter: str) -> bool:
    cells = _cells(line, delimiter)
    return len(cells) == len(_cells(row, delimiter)) and any(map(_NUMBER.fullmatch, cells))


def _places(headings: list[str], row: Row) -> tuple[int, int]:
    """The columns of the pattern and of the power."""
    if not (patterns := [k for k, cell in enumerate(row[1]) if _PATTERN.fullmatch(cell)]):
        raise ValueError(f"line {row[0]} has no pattern in hexadecimal, such as 0xff00ff00")
    if len(patterns) > 1 and len(named := [k for k in patterns if "pat" in headings[k].lower()]) == 1:
        patterns = named
    powers = [k for k, name in enumerate(headings) if k not in patterns and (_POWER.match(name) or not any(headings))]
    if len(patterns) != 1 or len(powers) != 1:
        raise ValueError(
            f"line {row[0]} has {len(patterns)} value(s) that could be the pattern and {len(powers)} that could be the "
            "power. Put a header above the rows, with a heading for each value: one 'pattern', and only one 'power'"
        )
    return patterns[0], powers[0]


def _states(number: int, cell: str, panel: Panel) -> Array:
    if not (match := _PATTERN.fullmatch(cell)):
        raise ValueError(f"line {number}: the pattern must be hexadecimal, such as 0xff00ff00, got {cell!r:.40}")
    text, size = match[1] or match[2], panel.groups.size
    packed = panel.states == 2 and size % 4 == 0
    if len(text) != size and not (packed and 4 * len(text) == size):
        raise ValueError(
            f"line {number}: the pattern has {len(text)} digits, and a surface of {panel.shape[0]} x {panel.shape[1]} "
            f"with {panel.states} states needs {size // 4 if packed else size}"
        )
    digits = np.frombuffer(bytes.fromhex("0" + "0".join(text)), np.uint8)
    if len(text) != size:
        return np.unpackbits(digits[:, None], axis=1)[:, 4:].ravel()
    if digits.max() >= panel.states:
        raise ValueError(
            f"line {number}: the pattern has a digit for each of {size} elements, and {digits.max():x} is not one of "
            f"{panel.states} states. Check the surface's shape and its number of states"
        )
    return digits


def _dbm(heading: str, cells: list[tuple[int, str]]) -> Array:
    values = np.empty(len(cells))
    for k, (number, cell) in enumerate(cells):
        try:
            values[k] = float(re.sub(r"(?i)\s*dbm?$", "", cell).replace(",", ".") or "nan")
        except ValueError:
            raise ValueError(f"line {number}: the power must be a number, got {cell!r:.40}") from None
    if unit := _LINEAR.search(heading):
        checks.number(f"the lowest of {heading!r:.40}", np.nanmin(values), 0)
        with np.errstate(divide="ignore"):
            return 10 * np.log10(values) + (0 if unit[1] else 30)
    return values
