"""Find the phase, amplitude and control columns in a CSV file, however it was saved."""

import csv
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from risgym.checks import Array

_ROLES = {  # the first that matches a heading wins
    "phase": r"phase|\b(ang|angle|theta|phi|arg|deg|degrees?|rad|radians?)\b|[θφ°]",
    "control": r"bias|volt|control|ctrl|capacit|\b(state|code|dac|m?v|v ?(dc|r|b)|pf)\b",
    "amplitude": r"magn|ampl|\b(mag|amp|abs|alpha|gain|loss|db|modulus)\b|α|\|.+\|",  # noqa: RUF001
}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_UNITS = re.compile(r"[(\[]?(deg|degrees?|°|rad|radians?|db|lin|linear|m?v|volts?|pf|[gm]?hz|-|)[)\]]?")
_COMMENT = "#!%"
_FAILED_CELL = re.compile(r"#([A-Z¡¿][A-Z/0.]+[!?]?|#+)[,;\t]")  # a spreadsheet's #DIV/0!, which is no comment
_DELIMITERS = ",;\t "
_TITLE_LINES = 200


class Column(NamedTuple):
    """A column's heading, as lower-case words, and its numbers."""

    heading: str
    values: Array


def read_columns(text: str) -> dict[str, Column]:
    """The "phase", "amplitude" and, if there is one, "control" columns under the header row."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("\u2212", "-").replace("\u200b", "")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    for position, (_, line) in enumerate(lines[:_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            headings = [_words(cell) for cell in _split(line.lstrip(_COMMENT + " "), delimiter)]
            if not {"phase", "amplitude"} <= set(map(_role, headings)):
                continue
            rows = [(n, _split(row, delimiter)) for n, row in lines[position + 1 :] if not _is_comment(row.lstrip())]
            if rows and all(_UNITS.fullmatch(cell.lower()) for cell in rows[0][1]):
                units = rows.pop(0)[1] + [""] * len(headings)
                headings = [f"{heading} {unit.lower()}" for heading, unit in zip(headings, units, strict=False)]
            if rows and any(map(_NUMBER.fullmatch, rows[0][1])):  # otherwise this line was a title
                return _columns(headings, rows)
    raise ValueError(
        "it needs a header row that names a phase and an amplitude column, such as "
        "'Bias (V),Amplitude (dB),Phase (deg)', with rows of numbers under it"
    )


def _is_comment(line: str) -> bool:
    return line[0] in _COMMENT and not _FAILED_CELL.match(line)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.findall(r"\S+(?:\s+[(\[]\S*[)\]])?", line)
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise ValueError(f"it is not a CSV table ({error})") from None


def _words(heading: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z]|dB)(?<!d)|_", " ", heading).lower()


def _role(heading: str) -> str | None:
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, heading)), None)


def _columns(headings: list[str], rows: list[tuple[int, list[str]]]) -> dict[str, Column]:
    places: dict[str, int] = {}
    for place, heading in enumerate(headings):
        if (role := _role(heading)) in places:
            raise ValueError(f"both {headings[places[role]]!r} and {heading!r} look like the {role}; keep one of them")
        if role is not None:
            places[role] = place
    marks: set[str] = set()
    for number, cells in rows:
        if any(cells[len(headings) :]) or len(cells) <= max(places.values()):
            raise ValueError(
                f"line {number} has {len(cells)} values under {len(headings)} headings; "
                "it may be cut off, or use commas both as decimal marks and between values"
            )
        for role, place in places.items():
            if not _NUMBER.fullmatch(cells[place]):
                raise ValueError(f"line {number}: the {role} must be a finite number, got {cells[place]!r:.40}")
            marks |= set(cells[place]) & {".", ","}
        if len(marks) > 1:
            raise ValueError(
                f"by line {number} numbers have used both '.' and ','; use one decimal mark and no grouping"
            )
    return {
        role: Column(headings[place], np.array([float(cells[place].replace(",", ".")) for _, cells in rows]))
        for role, place in places.items()
    }
