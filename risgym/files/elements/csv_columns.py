"""Find the header and the columns of an element's table in a CSV file, however it was saved."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from risgym.files.elements.columns import Column, normalised, places, role_of
from risgym.files.elements.variations import Line, Row, from_comments, from_headings
from risgym.files.storage.text import read_text

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_UNIT = r"deg|degrees?|°|rad|radians?|db|lin|linear|%|m?v|volts?|[pfn]f|[kmgt]?hz|[cmuμn]?m|meter|mil|in|[pn]h|k?ohm|ω"
_UNIT += r"|[muμ]a|ev"
_UNITS = re.compile(rf"[(\[]?({_UNIT}|-|)[)\]]?")
_QUANTITY = re.compile(rf"(?P<number>{_NUMBER.pattern}) ?(?P<unit>(?i:{_UNIT}))?")
_COMMENT = "#!%"
_FAILED_CELL = re.compile(r"#([A-Z¡¿][A-Z/0.]+[!?]?|#+)[,;\t]")  # a spreadsheet's #DIV/0!, which is no comment
_QUOTED = re.compile(r"""(?:^|(?<=[,;\t])) ?"(?!\n)(?:[^"]|"")*+"(?= *(?:[,;\t]|$))""", re.MULTILINE)
_BEGIN_OR_END = re.compile(r'(?i)"?(begin|end)( \w+)?"?[,;\t ]*')  # around each block of an analyser's rows
_RULE = re.compile(r"|[-=]{3}[-= ]*|```")
_DELIMITERS = ",;\t "
_TITLE_LINES = 200


class _Reading(NamedTuple):
    """A line taken as the header and split at one mark, with the rows below it."""

    headings: list[str]
    first: Row
    rest: Iterator[Row]


def csv_columns(path: Path, named: dict[str, str]) -> list[Column]:
    """Every column under the header row. `named` has the headings that the user has given, by role."""
    blocks: list[list[Line]] = [[]]
    for line in _lines(normalised(read_text(path, fallback="cp1252"))):  # only headings can hold such letters
        if not (mark := _BEGIN_OR_END.fullmatch(line[1].strip())):
            blocks[-1].append(line)
        elif mark[1].lower() == "end":
            blocks.append([])
    blocks[1:] = [block for block in blocks[1:] if any(_QUANTITY.match(line.strip(' "')) for _, line in block)]
    columns, *others = (_table(block, named) for block in blocks)
    for block, other in zip(blocks[1:], others, strict=True):
        if not np.array_equal(other[0].values, columns[0].values):
            raise ValueError(f"the rows from line {block[0][0]} on are of another sweep; keep one in a file")
        columns += other[1:]
    return columns


def _lines(text: str) -> Iterator[Line]:
    """The lines that are not blank, with their numbers. A line break inside a quoted cell becomes a space."""
    number = 1
    for line in _QUOTED.sub(lambda cell: cell[0].replace("\n", "\0"), text).split("\n"):
        if line.strip(' \t,;"'):
            yield number, line.replace("\0", " ")
        number += 1 + line.count("\0")


def _table(lines: list[Line], named: dict[str, str]) -> list[Column]:
    data = [line for line in lines if not _is_comment(line[1].strip())]
    for is_header, line in itertools.product(_tests(named), lines[:_TITLE_LINES]):
        readings = (_reading(line, data, delimiter) for delimiter in _DELIMITERS)
        if fitting := [found for found in readings if found and is_header(found.headings, found.first[1])]:
            # A heading may have commas of its own, so the mark is the one that leaves numbers in the row below.
            best = max(
                fitting, key=lambda found: sum(1 if _QUANTITY.fullmatch(c) else -bool(c) for c in found.first[1])
            )
            _require_whole(best.headings, rows := [best.first, *best.rest])
            headings, rows = from_headings(best.headings, rows, named)
            return _columns(headings, rows) + list(itertools.starmap(_column, from_comments(lines, rows).items()))
    raise ValueError(
        "it needs a header row that names a phase and an amplitude column, or a real and an imaginary one, such as "
        "'Bias (V),Amplitude (dB),Phase (deg)', with rows of numbers under it. Other headings can be named with the "
        "option columns (--columns 'phase=NAME,amplitude=NAME')"
    )


def _tests(named: dict[str, str]) -> Iterator[Callable[[list[str], list[str]], bool]]:
    """Ways to tell a header, by it and the row below, from a title or a line split at the wrong mark. Surest first."""

    def has(roles: set[str], headings: list[str], row: list[str]) -> bool:
        return any(map(_QUANTITY.fullmatch, row)) and roles <= set(map(role_of, headings))

    def lines_up(headings: list[str], row: list[str]) -> bool:
        filled = len(row) - len(list(itertools.takewhile("".__eq__, reversed(row))))
        numbers = sum(bool(_QUANTITY.fullmatch(cell)) for cell in row)
        is_data = all(_NUMBER.fullmatch(cell) for cell in headings if cell)
        return filled <= len(headings) <= len(row) and 2 * numbers >= filled > 0 and not is_data

    yield lambda headings, row: has({"phase", "amplitude"}, headings, row)
    yield lambda headings, row: has({"real", "imag"}, headings, row)
    if names := [name for name in named.values() if name]:
        yield lambda headings, row: lines_up(headings, row) and all(places(name, headings) for name in names)
    yield lambda headings, row: lines_up(headings, row) and any(map(role_of, headings))


def _reading(header: Line, data: list[Line], delimiter: str) -> _Reading | None:
    headings = _split(header[1].lstrip(_COMMENT + " "), delimiter)
    rows = ((number, _split(line, delimiter)) for number, line in data if number > header[0])
    if (first := next(rows, None)) and all(_UNITS.fullmatch(cell.lower()) for cell in first[1]):
        units = first[1] + [""] * len(headings)
        headings = [f"{heading} {unit}".strip(" -") for heading, unit in zip(headings, units, strict=False)]
        first = next(rows, None)
    return first and _Reading(headings, first, rows)


def _is_comment(line: str) -> bool:
    return bool(_RULE.fullmatch(line)) or (line[0] in _COMMENT and not _FAILED_CELL.match(line))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?:\s+[(\[]\S*[)\]])?', line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise ValueError(f"it is not a CSV table ({error})") from None


def _require_whole(headings: list[str], rows: list[Row]) -> None:
    needed = max((place + 1 for place, heading in enumerate(headings) if role_of(heading)), default=0)
    for number, cells in rows:
        if any(cells[len(headings) :]) or len(cells) < needed:
            raise ValueError(
                f"line {number} has {len(cells)} values under {len(headings)} headings; "
                "it may be cut off, or use commas both as decimal marks and between values"
            )


def _columns(headings: list[str], rows: list[Row]) -> list[Column]:
    width = min(len(headings), min(len(cells) for _, cells in rows) + 100)  # short rows must not multiply the work
    return [
        _column(heading, [(number, cells[place] if place < len(cells) else "") for number, cells in rows])
        for place, heading in enumerate(headings[:width])
    ]


def _column(heading: str, cells: list[Line]) -> Column:
    """A unit that every cell repeats, as in `4mm`, moves to the heading."""
    matches = [_QUANTITY.fullmatch(cell) for _, cell in cells]
    unit = next((match["unit"] for match in matches if match), None)
    values = np.array(
        [float(match["number"].replace(",", ".")) if match and match["unit"] == unit else np.nan for match in matches]
    )
    name, problem = f"{heading} ({unit})" if unit else heading, ""
    if not (finite := np.isfinite(values)).all():
        number, cell = cells[finite.argmin()]
        problem = f"line {number}: the {{}} must be a finite number{' in one unit' * bool(unit)}, got {cell!r:.40}"
    return Column(name, role_of(heading) or role_of(name), values, np.array([c[:40] for _, c in cells]), problem)
