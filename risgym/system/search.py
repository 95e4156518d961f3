"""L-BFGS on a whole batch at once. Each member takes its own steps and ends when it is done, whatever the others do."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from risgym import lbfgs
from risgym.checks import Array
from risgym.jit import allocating, kernel

Objective = Callable[[Array], tuple[Array, Array]]  # points (rows, n) -> their values (rows,) and gradients (rows, n)
_MEMORY = 10
_SHRINK = 0.8  # the share of the rows that may still be searching when the batch is gathered afresh
_POINT, _GRADIENT, _BEST, _LOW, _HIGH = range(5)  # places in `_Searches.vectors`


class Maxima(NamedTuple):
    """What `maximise` found for each member."""

    points: Array  # (B, n)
    ended: Array  # (B,) False where the evaluations ran out first
    values: Array  # (B,)


class _Searches(NamedTuple):
    """The fields of one `lbfgs.Minimiser` for each member."""

    vectors: Array  # (B, 7, n)
    history: Array  # (B, 2, memory + 1, n)
    factors: Array
    numbers: Array
    counts: Array


def maximise(
    objective_for: Callable[[Array], Objective],
    start: Array,
    limits: Array,
    first_step: float,
    tolerance: float,
    evaluations: int,
    offset: float = 0.0,
) -> Maxima:
    """Search from `start` (B, n) with at most so many `evaluations` of the objective.

    Args:
        objective_for: Makes the objective of some rows of the batch.
        limits: (2, n) the lowest and the highest value of each variable.
        first_step: The length of the first move.
        tolerance: Three steps in a row that each gain less than this share of the value end a search.
        offset: The value counts from this where it is nearer than 0, so that an added constant ends no search early.
    """
    B, n = start.shape
    slots = _MEMORY + 1
    vectors = np.zeros((B, 7, n))
    searches = _Searches(
        vectors, np.empty((B, 2, slots, n)), np.empty((B, 2, slots)), np.empty((B, 4)), np.empty((B, 4), int)
    )
    vectors[:, _POINT] = start
    vectors[:, _LOW : _HIGH + 1] = limits
    _begin(searches, first_step)
    ended = np.full(B, n == 0)
    highest = np.full(B, -np.inf)
    rows = np.arange(0)
    searching = 0 if n == 0 else B
    for _ in range(evaluations):
        if not searching:
            break
        if not len(rows) or searching < _SHRINK * len(rows):
            rows = np.flatnonzero(~ended)
            objective = objective_for(rows)
        values, gradients = map(np.ascontiguousarray, objective(vectors[rows, _POINT]))
        searching = _advance(searches, rows, values, gradients, tolerance, offset, ended, highest)
    return Maxima(vectors[:, _BEST].copy(), ended, highest)


def leading_rows(groups: Array, values: Array, count: int) -> tuple[Array, Array]:
    """For each of the `groups` in rising order, the `count` rows of highest `values`, and their places from 0.

    Of two rows with the same value, the earlier one leads.
    """
    order = np.lexsort((-values, groups))
    places = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    leads = places < count
    return order[leads], places[leads]


def best_rows(groups: Array, values: Array) -> Array:
    """For each of the `groups` in rising order, the first row that has the highest of its `values`."""
    return leading_rows(groups, values, 1)[0]


@allocating
def _member(searches: _Searches, b: int) -> lbfgs.Minimiser:
    v, history = searches.vectors[b], searches.history[b]
    return lbfgs.Minimiser(
        v[0], v[1], v[2], v[3], v[4], v[5], v[6], history[0], history[1],
        searches.factors[b], searches.numbers[b], searches.counts[b],
    )  # fmt: skip


@kernel
def _begin(searches: _Searches, first_step: float) -> None:
    for b in range(len(searches.vectors)):
        member = _member(searches, b)
        lbfgs.begin(member, member.x, first_step)


@kernel
def _advance(
    searches: _Searches,
    rows: Array,
    values: Array,
    gradients: Array,
    tolerance: float,
    offset: float,
    ended: Array,
    highest: Array,
) -> int:
    """Hand the `rows` their values and gradients. Returns how many of them search on."""
    searching = 0
    for i in range(len(rows)):
        if ended[rows[i]]:
            continue
        member = _member(searches, rows[i])
        for j in range(gradients.shape[1]):
            member.gradient[j] = -gradients[i, j]
        loss = -values[i] if abs(values[i]) < np.inf else np.inf
        scale = min(abs(values[i]), abs(values[i] - offset))
        ended[rows[i]] = lbfgs.advance(member, loss, tolerance * scale)
        highest[rows[i]] = -lbfgs.lowest(member)
        searching += 0 if ended[rows[i]] else 1
    return searching
