"""Tell apart the positions in a log. Each is another channel, and one fit to them all would describe none."""

import logging
import re
from typing import Any

import numpy as np

from risgym import checks
from risgym.checks import Array

_ANGLE = re.compile(r"angle|azim|elev|theta|phi\b|deg", re.IGNORECASE)
_LENGTH = re.compile(r"(?<![a-z])[xyz](?![a-z])|dist|height", re.IGNORECASE)
_LABEL = re.compile(r"pos|loc|place|point|freq|receiver|(?<![a-z])[rt]x(?![a-z])", re.IGNORECASE)
# A tracker's readings of one position scatter. A value with at most one decimal was set, and counts exactly.
_SAME_DEGREES, _SAME_SHARE = 2.0, 0.01
_LISTED = 12


def at_one_position(columns: dict[str, list[str]], lines: list[int], position: Any) -> Array:
    """(T,) which rows are at `position`, counted from 0 as they first appear. None stands for the only one.

    `columns` has the cells under each heading, and `lines` the rows' numbers in the file.
    """
    columns = {
        name: cells
        for name, cells in columns.items()
        if any(kind.search(name) for kind in (_ANGLE, _LENGTH, _LABEL)) and not cells[0].lower().startswith("0x")
    }
    values = np.array([_numbers(cells) for cells in columns.values()]).reshape(len(columns), len(lines))
    lengths = [bool(_LENGTH.search(name)) for name in columns]
    scatter = np.where(lengths, _SAME_SHARE * np.abs(values[lengths]).max(initial=0), 0)
    scatter = np.where([bool(_ANGLE.search(name)) for name in columns], _SAME_DEGREES, scatter)
    scatter *= (np.abs(values - values.round(1)) > 1e-9).any(axis=1)

    owner, firsts = np.full(len(lines), -1), list[int]()
    while (owner < 0).any():
        firsts.append(first := int(owner.argmin()))
        owner[(owner < 0) & (np.abs(values - values[:, [first]]) <= scatter[:, None]).all(axis=0)] = len(firsts) - 1
    varying = [name for name, row in zip(columns, values, strict=True) if np.ptp(row)]
    if position is None and len(firsts) > 1:
        listed = (
            f"{k} from line {lines[row]} ({', '.join(f'{name:.20} {columns[name][row]:.8}' for name in varying)})"
            for k, row in enumerate(firsts[:_LISTED])
        )
        raise ValueError(
            f"it holds {len(firsts)} positions, which are different channels. Choose one with position (--position): "
            + "; ".join(listed)
            + "; and more" * (len(firsts) > _LISTED)
        )
    kept = owner == checks.integer("position", 0 if position is None else position, 0, len(firsts) - 1)
    if moved := [
        f"{name:.20} by {s:.2g}" for name, s in zip(columns, np.ptp(values[:, kept], axis=1), strict=True) if s
    ]:
        logging.getLogger("risgym").warning(f"Taken as one position, though it moves a little: {', '.join(moved)}.")
    return kept


def _numbers(cells: list[str]) -> Array:
    """The cells' values, or a number for each different text if they are not all numbers."""
    try:
        return checks.finite_array("cells", [float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return np.unique(cells, return_inverse=True)[1].astype(float)
