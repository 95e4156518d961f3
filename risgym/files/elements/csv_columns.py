"""Find the header and the columns of an element's table in a CSV file, however it was saved."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from risgym.files.elements.columns import Column, normalised, places, role_of

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_UNIT = r"deg|degrees?|°|rad|radians?|db|lin|linear|m?v|volts?|[pfn]f|[kmgt]?hz|[cmuμn]?m|mil|[pn]h|ohm|ω|[muμ]a|ev"
_UNITS = re.compile(rf"[(\[]?({_UNIT}|-|)[)\]]?")
_QUANTITY = re.compile(rf"(?P<number>{_NUMBER.pattern}) ?(?P<unit>(?i:{_UNIT}))?")
_COMMENT = "#!%"
_FAILED_CELL = re.compile(r"#([A-Z¡¿][A-Z/0.]+[!?]?|#+)[,;\t]")  # a spreadsheet's #DIV/0!, which is no comment
_PARAMETERS = re.compile(r"#\s*Parameters\s*=\s*\{(.*)\}")  # CST puts this above each run of a sweep
_RULE = re.compile(r"|[-=]{3}[-= ]*|```")
_DELIMITERS = ",;\t "
_TITLE_LINES = 200
Line = tuple[int, str]
Row = tuple[int, list[str]]


class _Reading(NamedTuple):
    """A line taken as the header and split at one mark, with the rows below it."""

    headings: list[str]
    first: Row
    rest: Iterator[Row]


def csv_columns(text: str, named: dict[str, str]) -> list[Column]:
    """Every column under the header row. `named` has the headings that the user has given, by role."""
    lines = [(number, line) for number, line in enumerate(normalised(text).split("\n"), 1) if line.strip(' \t,;"')]
    data = [line for line in lines if not _is_comment(line[1].strip())]
    for is_header, line in itertools.product(_tests(named), lines[:_TITLE_LINES]):
        readings = (_reading(line, data, delimiter) for delimiter in _DELIMITERS)
        if fitting := [found for found in readings if found and is_header(found.headings, found.first[1])]:
            # A heading may have commas of its own, so the mark is the one that leaves numbers in the row below.
            best = max(
                fitting, key=lambda found: sum(1 if _QUANTITY.fullmatch(c) else -bool(c) for c in found.first[1])
            )
            rows = [best.first, *best.rest]
            return _columns(best.headings, rows) + _parameters(lines, rows)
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
        headings = [f"{heading} {unit}".strip() for heading, unit in zip(headings, units, strict=False)]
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


def _columns(headings: list[str], rows: list[Row]) -> list[Column]:
    needed = max((place + 1 for place, heading in enumerate(headings) if role_of(heading)), default=0)
    for number, cells in rows:
        if any(cells[len(headings) :]) or len(cells) < needed:
            raise ValueError(
                f"line {number} has {len(cells)} values under {len(headings)} headings; "
                "it may be cut off, or use commas both as decimal marks and between values"
            )
    width = min(len(headings), min(len(cells) for _, cells in rows) + 100)  # short rows must not multiply the work
    return [
        _column(heading, [(number, cells[place] if place < len(cells) else "") for number, cells in rows])
        for place, heading in enumerate(headings[:width])
    ]


def _parameters(lines: list[Line], rows: list[Row]) -> list[Column]:
    """A column for each parameter that comments give for the rows below them."""
    blocks = {number: match[1] for number, line in lines if (match := _PARAMETERS.match(line))}
    settings = [dict(re.findall(r"(\w+)\s*=\s*([^;]*?)\s*(?:;|$)", text)) for text in ("", *blocks.values())]
    owners = np.searchsorted(list(blocks), [number for number, _ in rows])
    swept = [name for name in settings[-1] if len({setting.get(name) for setting in settings[1:]}) > 1]
    return [
        _column(name, [(row[0], settings[owner].get(name, "")) for row, owner in zip(rows, owners, strict=True)])
        for name in swept[:100]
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
