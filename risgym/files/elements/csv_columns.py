"""The columns of an element's table in a CSV file."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from risgym.files.elements.columns import Column, role_of
from risgym.files.elements.variations import from_comments, from_headings
from risgym.files.storage.text import read_text
from risgym.files.tables.cells import NUMBER, HeaderTest, Line, Table, filled, headed, lines_of, numbers, quantity
from risgym.files.tables.headings import normalised, places

_BEGIN_OR_END = re.compile(r'(?i)"?(begin|end)( \w+)?"?[,;\t ]*')  # around each block of an analyser's rows


def csv_columns(path: Path, named: dict[str, str]) -> list[Column]:
    """Every column under the header row. `named` has the headings that the user has given, by role."""
    blocks: list[list[Line]] = [[]]
    for line in lines_of(normalised(read_text(path, "cp1252"))):  # only headings can hold such letters
        if not (mark := _BEGIN_OR_END.fullmatch(line[1].strip())):
            blocks[-1].append(line)
        elif mark[1].lower() == "end":
            blocks.append([])
    blocks[1:] = [block for block in blocks[1:] if any(NUMBER.match(line.strip(' "')) for _, line in block)]
    columns, *others = (_columns(block, named) for block in blocks)
    for block, other in zip(blocks[1:], others, strict=True):
        if not np.array_equal(other[0].values, columns[0].values):
            raise ValueError(f"the rows from line {block[0][0]} on are of another sweep; keep one in a file")
        columns += other[1:]
    return columns


def _columns(lines: list[Line], named: dict[str, str]) -> list[Column]:
    if not (table := headed(lines, _tests(named))):
        raise ValueError(
            "it needs a header row that names a phase and an amplitude column, or a real and an imaginary one, such as "
            "'Bias (V),Amplitude (dB),Phase (deg)', with rows of numbers under it. Other headings can be named with "
            "the option columns (--columns 'phase=NAME,amplitude=NAME')"
        )
    table.require_whole(max((place + 1 for place, name in enumerate(table.headings) if role_of(name)), default=0))
    table = Table(*from_headings(table.headings, table.rows, named), table.separator)
    width = min(len(cells) for _, cells in table.rows) + 100  # short rows must not multiply the work
    own = [_column(heading, table.column(place)) for place, heading in enumerate(table.headings[:width])]
    return own + list(itertools.starmap(_column, from_comments(lines, table.rows).items()))


def _tests(named: dict[str, str]) -> Iterator[HeaderTest]:
    """Ways to tell a header, by it and the row below, from a title or a line split at the wrong mark. Surest first."""

    def has(roles: set[str], headings: list[str], row: list[str]) -> bool:
        return any(map(quantity, row)) and roles <= set(map(role_of, headings))

    def lines_up(headings: list[str], row: list[str]) -> bool:
        values, is_data = sum(bool(quantity(cell)) for cell in row), all(map(NUMBER.fullmatch, filter(None, headings)))
        return filled(row) <= len(headings) <= len(row) and 2 * values >= filled(row) > 0 and not is_data

    yield lambda headings, row: has({"phase", "amplitude"}, headings, row)
    yield lambda headings, row: has({"real", "imag"}, headings, row)
    if names := [name for name in named.values() if name]:
        yield lambda headings, row: lines_up(headings, row) and all(places(name, headings) for name in names)
    yield lambda headings, row: lines_up(headings, row) and any(map(role_of, headings))


def _column(heading: str, cells: list[Line]) -> Column:
    """A unit that every cell repeats moves to the heading."""
    values, unit = numbers(cells)
    name, problem = f"{heading} ({unit})" if unit else heading, ""
    if not (finite := np.isfinite(values)).all():
        number, cell = cells[finite.argmin()]
        problem = f"line {number}: the {{}} must be a finite number{' in one unit' * bool(unit)}, got {cell!r:.40}"
    return Column(name, role_of(heading) or role_of(name), values, np.array([c[:40] for _, c in cells]), problem)
