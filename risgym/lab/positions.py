"""Tell apart the positions in a log. Each is another channel, and one fit to them all would describe none.

A column divides a log if its values fall into groups, and a fit to one group alone predicts it better than a fit to
the pool does. Only where no fit explains the readings does a heading count: one that names a place makes us ask.
"""

import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.files.tables.cells import Line, numbers
from risgym.files.tables.headings import listed
from risgym.lab.panel import Panel
from risgym.lab.retrieval import decibels, fits_for, switched_together

Column = tuple[str, list[Line]]

_PLACE = re.compile(r"(?i)angle|azim|elev|theta|dist|height|freq|receiver|pos|place|\b(loc(ation)?|phi|[xyz]|[rt]x$)\b")
_LEAST_ROWS = 10  # of a group
_APART = 4.0  # the gaps between groups exceed those within them so many times
_FITTED_PER_GROUP, _MOST_FITTED, _MOST_HELD = 6, 2048, 256
_EXPLAINED = 0.5  # a fit explains readings if it leaves less than this share of their spread
_BETTER, _BETTER_DB = 0.7, 0.15  # one error is clearly below another if it is below this share of it, less this
_log = logging.getLogger("risgym")


def at_one_position(
    columns: list[Column], named: bool, position: Any, panel: Panel, patterns: Array, dbm: Array
) -> Array:
    """(T,) which rows are at `position`, counted from 0 as they first appear. None stands for the only one.

    `columns` has each heading with its cells. If the user has `named` them, their coarsest groups need no proof.
    """
    differ = partial(_differ, panel=panel, patterns=patterns, dbm=dbm)
    owner, dividing = _divided(columns, named, differ, len(dbm))
    if position is not None and not owner.any():  # the user says that there are several, so headings may tell which
        owner, dividing = _divided(columns, named, lambda *_: None, len(dbm))
    firsts, shown = np.unique(owner, return_index=True)[1], dict(dividing)
    if position is None and len(firsts) > 1:
        where = [
            f"{k} from line {dividing[0][1][row][0]} "
            f"({', '.join(f'{name:.20} {cells[row][1]:.16}' for name, cells in list(shown.items())[:4])})"
            for k, row in enumerate(firsts[:13])
        ]
        raise ValueError(
            f"it holds {len(firsts)} positions, which are different channels. Choose one with position (--position): "
            f"{listed(where, '; ')}. If they are one, say so with columns (--columns position=)"
        )
    kept = owner == checks.integer("position", 0 if position is None else position, 0, len(firsts) - 1)
    rows = np.flatnonzero(kept)
    varying = [f"{name:.20}" for name, cells in columns if 1 < len({cells[row][1] for row in rows}) <= len(rows) / 2]
    if len(firsts) > 1:
        _log.warning(
            f"It holds {len(firsts)} positions by {listed(list(shown))}; {len(rows):,} rows are at {position}."
        )
    if varying:
        _log.warning(f"Taken as one position, though these vary: {listed(varying)}.")
    return kept


def _divided(
    columns: list[Column], named: bool, differ: Callable[[Array, Array], bool | None], count: int
) -> tuple[Array, list[Column]]:
    """(T,) each row's position, and the columns that tell it."""
    owner, dividing, undecided = np.zeros(count, int), [], []
    for name, cells in columns:
        for level, groups in enumerate(_groupings(cells, named)):
            finer = _refined(owner, groups)
            verdict = finer.max() == owner.max() or (named and level == 0) or differ(owner, finer)
            if verdict or (verdict is None and level == 0 and _PLACE.search(name.replace("_", " "))):
                owner = finer
                dividing.append((name, cells))
            elif verdict is None and level == 0:
                undecided.append((groups, name, cells))
    if len(undecided) > 1:  # such as two axes of a grid, where neither alone gives one channel
        finer = _refined(owner, *(groups for groups, _, _ in undecided))
        if finer.max() > owner.max() and differ(owner, finer):
            return finer, dividing + [column[1:] for column in undecided]
    return owner, dividing


def _groupings(cells: list[Line], named: bool) -> Iterator[Array]:
    """(T,) labels for each way in which a column's values fall into groups, the coarsest first."""
    values = numbers(cells)[0]
    if not np.isfinite(values).all():
        values = np.unique([cell[:100] for _, cell in cells], return_inverse=True)[1]
    distinct, which = np.unique(values, return_inverse=True)
    gaps = np.diff(distinct)
    sizes = np.append(np.sort(gaps)[::-1], 0)
    found = False
    for least in sizes[:-1][sizes[:-1] > _APART * sizes[1:]]:
        groups = np.append(0, np.cumsum(gaps >= least))[which]
        large = (counts := np.bincount(groups)) >= _LEAST_ROWS
        if large.sum() > 1 and counts[large].sum() >= 0.9 * len(values):
            found = True
            yield groups
    if named and not found:
        yield which


def _refined(*labels: Array) -> Array:
    """Labels for the rows that share all of these, counted as they first appear."""
    _, firsts, which = np.unique(labels, axis=1, return_index=True, return_inverse=True)
    return firsts.argsort().argsort()[which.ravel()]


def _differ(owner: Array, finer: Array, panel: Panel, patterns: Array, dbm: Array) -> bool | None:
    """Whether the parts into which `finer` splits a group of `owner` are different channels. None if no fit tells."""
    rng, read = np.random.default_rng(0), np.abs(dbm - np.nanmedian(dbm)) < 60
    split = [k for k in range(owner.max() + 1) if np.ptp(finer[owner == k])]
    pool = np.flatnonzero(read & (owner == max(split, key=lambda k: np.sum(owner == k))))
    held = rng.random(len(dbm)) < 0.2
    try:
        members, groups = switched_together(patterns[rng.permutation(pool)[:_MOST_FITTED]])
    except ValueError:  # too large to fit
        return None
    panel, db = replace(panel, groups=groups.reshape(panel.shape)), dbm - dbm[pool].max(initial=-np.inf)
    most = np.clip(_FITTED_PER_GROUP * len(members), _MOST_HELD, _MOST_FITTED)

    def errors(rows: Array, tested: list[Array]) -> list[float]:
        """The typical error in dB on each set of `tested` rows, of the best fit to some of `rows`."""
        rows = np.sort(rng.permutation(rows[~held[rows]])[:most])
        fits = fits_for(panel, len(rows))
        fields = [fit(panel, patterns[rows][:, members], 10 ** (db[rows] / 20), rng) for fit in fits]
        misses = [[decibels(field.at(patterns[t][:, members])) - db[t] for t in tested] for field in fields]
        return min(([float(np.abs(miss).mean()) for miss in own] for own in misses), key=sum)

    parts = [pool[finer[pool] == k] for k in np.argsort(-np.bincount(finer[pool]), kind="stable")[:3]]
    if not (parts := [rows for rows in parts if held[rows].sum() >= 4 and (~held[rows]).sum() >= 16]):
        parts = [pool] * bool(held[pool].sum() >= 4 and (~held[pool]).sum() >= 16)
    tested = [rows[held[rows]][:_MOST_HELD] for rows in parts]
    spreads = [np.abs(db[rows] - np.median(db[rows])).mean() for rows in parts]
    pooled = errors(pool, tested) if parts else []
    for rows, own, spread, error in zip(parts, tested, spreads, pooled, strict=True):
        if (enough := min(_BETTER * error - _BETTER_DB, _EXPLAINED * spread)) > 0 and errors(rows, [own])[0] < enough:
            return True
    overall = np.abs(db[pool] - np.median(db[pool])).mean() if parts else 0
    return False if parts and max(pooled) < _EXPLAINED / 2 * overall else None
