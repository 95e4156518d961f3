"""Field solvers write a sweep's parameters beside the rows, not in them. Here each becomes a column of text."""

import re

import numpy as np

from risgym.files.elements.columns import VARIATION
from risgym.files.tables.cells import Line, Row
from risgym.files.tables.headings import places

MAX_CELLS = 4_000_000
_PARAMETERS = re.compile(r"#\s*Parameters\s*=\s*\{(.*)\}")


def from_comments(lines: list[Line], rows: list[Row]) -> dict[str, list[Line]]:
    """The cells of each swept parameter, where CST has put `#Parameters = {h=1.6; d=4}` above each run."""
    blocks = {number: match[1] for number, line in lines if (match := _PARAMETERS.match(line))}
    settings = [dict(re.findall(r"(\w+)\s*=\s*([^;]*?)\s*(?:;|$)", text)) for text in ("", *blocks.values())]
    owners = np.searchsorted(list(blocks), [number for number, _ in rows])
    swept = [name for name in settings[-1] if len({setting.get(name) for setting in settings[1:]}) > 1]
    return {
        name: [(row[0], settings[owner].get(name, "")) for row, owner in zip(rows, owners, strict=True)]
        for name in swept[:100]
    }


def from_headings(headings: list[str], rows: list[Row], named: dict[str, str]) -> tuple[list[str], list[Row]]:
    """A table with a row per variation, where HFSS has made a column for each: `dB(S(1,1)) [] - d='4mm' w='1mm'`.

    A user who has `named` single columns of that kind has picked a variation, and the table stays as it is.
    """
    plain, picked = [], [places(name, headings) for name in named.values() if name]
    traces: dict[tuple[tuple[str, str], ...], dict[str, int]] = {}  # a variation -> its quantities -> their places
    for place, heading in enumerate(headings):
        if not (match := VARIATION.search(heading)):
            plain.append(place)
            continue
        variation = tuple(sorted(re.findall(r"([\w$]+)='([^']*)'", match[0])))
        if [place] in picked or traces.setdefault(variation, {}).setdefault(heading[: match.start()], place) != place:
            return headings, rows
    if not traces:
        return headings, rows
    quantities = list(dict.fromkeys(name for own in traces.values() for name in own))
    parameters = list(dict.fromkeys(name for variation in traces for name, _ in variation))
    names = [headings[place] for place in plain] + quantities + parameters
    if (size := len(rows) * len(traces) * len(names)) > MAX_CELLS:
        raise ValueError(f"its variations make {size:,} cells, and the limit is {MAX_CELLS:,}")
    long = []
    mark = "." if any("." in cell for _, cells in rows for cell in cells) else ","  # a spreadsheet changes only cells
    for variation, own in traces.items():
        settings = [dict(variation).get(name, "").replace(".", mark) for name in parameters]
        wanted = plain + [own.get(name, len(headings)) for name in quantities]
        for number, cells in rows:
            values = [cells[place] if place < len(cells) else "" for place in wanted]
            if any(values[len(plain) :]):  # a variation is blank where it was not solved
                long.append((number, values + settings))
    return (names, long) if long else (headings, rows)
