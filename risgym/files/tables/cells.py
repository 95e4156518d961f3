"""Find the header and the rows of a table, however it was saved. The caller says only what a header must hold."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.files.tables import units

Line = tuple[int, str]
Row = tuple[int, list[str]]
HeaderTest = Callable[[list[str], list[str]], bool]  # of the headings and the row below

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
PATTERN = re.compile(r"[!']?(?:0x([0-9a-f]+)|([0-9a-f]{16,}|0b[01]+))", re.IGNORECASE)
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_COMMENT = re.compile(
    r'[ "]*(?:#(?!([A-Z¡¿][A-Z/0.]+[!?]?|#+)"?[,;\t])|!(?!0x)|%(?!"|[,;\t|]))'
)  # and no spreadsheet's #DIV/0!
_QUOTED = re.compile(r"""(?:^|(?<=[,;\t])) ?"(?!\n)(?:[^"]|"")*+"(?= *(?:[,;\t]|$))""", re.MULTILINE)
_RULE = re.compile(r"|[-=|][-=| :]{2,}|```")
_NO_UNIT = ("", "-", "hex", "#")
_TITLE_LINES = 200


class Table(NamedTuple):
    """Headings, which are empty if the file has none and include a row of units, and the rows with their lines."""

    headings: list[str]
    rows: list[Row]
    separator: str

    def column(self, place: int) -> list[Line]:
        """One column's cells."""
        return [(number, cells[place] if place < len(cells) else "") for number, cells in self.rows]

    def dialect(self) -> str:
        """In words, how it was understood."""
        commas = any("," in cell and quantity(cell) for _, cells in self.rows[:50] for cell in cells)
        return f"rows from line {self.rows[0][0]}, split at {_SEPARATORS[self.separator]}{', decimal commas' * commas}"

    def require_whole(self, needed: int) -> None:
        """Refuse rows that are longer than the header, or have fewer than `needed` cells."""
        for number, cells in self.rows:
            if any(cells[len(self.headings) :]) or len(cells) < needed:
                raise ValueError(
                    f"line {number} has {len(cells)} values under {len(self.headings)} headings; "
                    "it may be cut off, or use commas both as decimal marks and between values"
                )


def lines_of(text: str) -> Iterator[Line]:
    """The lines that are not blank, with their numbers. A line break inside a quoted cell becomes a space."""
    number = 1
    for line in (_QUOTED.sub(lambda cell: cell[0].replace("\n", "\0"), text) if '"' in text else text).split("\n"):
        if line.strip(' \t,;"'):
            yield number, line.replace("\0", " ")
        number += 1 + line.count("\0")


def is_comment(line: str) -> bool:
    """Whether a line is a comment or a rule. The header may be such a line, as NumPy writes it."""
    return bool(_RULE.fullmatch(line.strip()) or _COMMENT.match(line))


def headed(lines: list[Line], tests: Iterable[HeaderTest]) -> Table | None:
    """The table under the first line that passes a test, the surest test first."""
    data = [line for line in lines if not is_comment(line[1])]
    for is_header, (number, header) in itertools.product(tests, lines[:_TITLE_LINES]):
        below = list(itertools.islice((line for line in data if line[0] > number), 2))
        tops = (_top(header, below, separator) for separator in _SEPARATORS)
        if fitting := [top for top in tops if top.rows and is_header(top.headings, top.rows[0][1])]:
            best = max(fitting, key=_fit)
            repeats = {header, *(line for at, line in below if at < best.rows[0][0])}
            return _down_from(best, [line for line in data if line[1] not in repeats])
    return None


def bare(lines: list[Line], is_row: Callable[[list[str]], bool]) -> Table | None:
    """The table without headings that starts at the first line that passes a test."""
    data = [line for line in lines if not is_comment(line[1])]
    for at, (number, line) in enumerate(data[:_TITLE_LINES]):
        tops = (Table([], [(number, _split(line, separator))], separator) for separator in _SEPARATORS)
        if fitting := [top for top in tops if is_row(top.rows[0][1])]:
            best = max(fitting, key=_fit)
            for number, line in data[:at][::-1]:  # a damaged row must not pass for a title
                cells = _split(line, best.separator)
                if (
                    len(cells) != len(best.rows[0][1])
                    or sum(not quantity(cell) for cell in cells if cell) > 1
                    or not any(map(quantity, cells))
                ):
                    break
                best.rows[0] = number, cells
            return _down_from(best._replace(headings=[""] * filled(best.rows[0][1])), data)
    return None


def filled(cells: list[str]) -> int:
    """The number of cells up to the last that holds something."""
    return len(cells) - len(list(itertools.takewhile("".__eq__, reversed(cells))))


def quantity(cell: str) -> tuple[float, str] | None:
    """A cell's number, and the unit after it or ""."""
    if not (match := NUMBER.match(cell)) or ((unit := cell[match.end() :].strip()) and not _is_unit(unit[:20])):
        return None
    return float(match[0].replace(",", ".")), unit


def numbers(cells: list[Line]) -> tuple[Array, str]:
    """A column's values and the unit that its cells repeat, as in `4mm`. Other cells give NaN."""
    found = [quantity(cell) for _, cell in cells]
    unit = next((pair[1] for pair in found if pair), "")
    return np.array([pair[0] if pair and pair[1] == unit else np.nan for pair in found]), unit


@lru_cache(maxsize=256)
def _is_unit(text: str) -> bool:
    return text[0] != "-" and units.parsed(text) is not None


def _top(header: str, below: list[Line], separator: str) -> Table:
    """A line taken as the header, with the first row below it and its units."""
    rows = [(number, _split(line, separator)) for number, line in below]
    header = header.lstrip("#!% ")
    own = separator if separator in header else next((mark for mark in _SEPARATORS if mark in header), separator)
    headings = _split(header, own)
    written = [cell.strip("()[]") for cell in rows[0][1]] if rows else [" "]
    if all(unit.lower() in _NO_UNIT or units.parsed(unit[:20]) for unit in written):
        written = ["" if unit.lower() in _NO_UNIT else f" ({unit})" for unit in written] + [""] * len(headings)
        headings, rows = list(map(str.__add__, headings, written)), rows[1:]
    return Table(headings, rows[:1], separator)


def _fit(top: Table) -> int:
    """A heading may have commas of its own, so the separator is the one that leaves values in the first row."""
    return sum(1 if quantity(cell) or PATTERN.fullmatch(cell) else -bool(cell) for cell in top.rows[0][1])


def _down_from(top: Table, data: list[Line]) -> Table:
    first = top.rows[0][0]
    return top._replace(rows=[(number, _split(line, top.separator)) for number, line in data if number >= first])


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?:\s+[(\[]\S*[)\]])?', line)]
    if '"' not in line:
        return [cell.strip() for cell in (line.strip(" |") if separator == "|" else line).split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        raise ValueError(f"it is not a CSV table ({error})") from None
