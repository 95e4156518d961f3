"""Limited-memory BFGS for use inside compiled loops, with optional limits on each variable. It minimises.

Numba cannot cache a function that is handed another, so the caller keeps the loop and evaluates the objective:

    search = lbfgs.new_search(len(start), 6)          # once; then `begin` for each problem
    lbfgs.begin(search, start, first_step)
    for _ in range(most_evaluations):
        value = objective(search.x, search.gradient)  # fills the gradient at search.x
        if lbfgs.advance(search, value, tolerance):
            break
    answer, value = search.best, lbfgs.lowest(search)

Limits go in `search.low` and `search.high`. A variable that presses on one is held, and steps are cut off at them.
"""

import math
from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.jit import allocating, inner

_VALUE, _LENGTH, _SCALE, _FIRST_STEP = range(4)  # places in `Minimiser.numbers`
_PAIRS, _ITERATIONS, _SMALL_GAINS, _RETREATS = range(4)  # places in `Minimiser.counts`
_ARMIJO = 1e-4
_MAX_RETREATS = 12
_PATIENCE = 3  # small gains in a row that end the search


class Minimiser(NamedTuple):
    """The state of one minimisation over n variables, updated in place."""

    x: Array  # (n,) where the caller is to evaluate next
    gradient: Array  # (n,) filled by the caller
    best: Array  # (n,) the lowest point accepted so far
    low: Array  # (n,) limits, infinite unless the caller sets them
    high: Array
    best_gradient: Array
    direction: Array
    steps: Array  # (memory + 1, n) recent moves, in a ring
    changes: Array  # (memory + 1, n) the gradient's change over each
    factors: Array  # (2, memory + 1) 1 / (step . change), and the recursion's coefficients
    numbers: Array
    counts: Array


@allocating
def new_search(n: int, memory: int) -> Minimiser:
    """Room to minimise over n variables, remembering `memory` steps."""
    rows, ring = np.empty((7, n)), np.empty((2, memory + 1, n))
    for i in range(n):
        rows[3, i], rows[4, i] = -np.inf, np.inf
    x, gradient, best, low, high, before, direction = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6]
    factors, numbers, counts = np.empty((2, memory + 1)), np.empty(4), np.empty(4, np.int64)
    return Minimiser(x, gradient, best, low, high, before, direction, ring[0], ring[1], factors, numbers, counts)


@inner
def begin(search: Minimiser, start: Array, first_step: float) -> None:
    """Start afresh from `start`. The first move is down the gradient, and has the Euclidean length `first_step`."""
    for i in range(len(start)):
        search.x[i] = search.best[i] = min(max(start[i], search.low[i]), search.high[i])
    search.numbers[_VALUE], search.numbers[_FIRST_STEP] = np.inf, first_step
    search.counts[_PAIRS] = search.counts[_SMALL_GAINS] = search.counts[_RETREATS] = 0
    search.counts[_ITERATIONS] = -1


@inner
def lowest(search: Minimiser) -> float:
    """The objective at `search.best`."""
    return search.numbers[_VALUE]


@inner
def iterations(search: Minimiser) -> int:
    """The number of steps accepted."""
    return search.counts[_ITERATIONS]


@inner
def advance(search: Minimiser, value: float, tolerance: float) -> bool:
    """Take the `value` and gradient at `search.x`, and set the next `search.x`. Returns True when the search is over.

    That is after three steps in a row that each gain `tolerance` or less, or when no step gains at all.
    """
    x, best, before, d = search.x, search.best, search.best_gradient, search.direction
    numbers, counts = search.numbers, search.counts
    gain, promised = numbers[_VALUE] - value, 0.0
    if counts[_ITERATIONS] >= 0:
        for i in range(len(x)):
            promised += before[i] * (best[i] - x[i])
    if counts[_ITERATIONS] < 0 or (gain > 0 and gain >= _ARMIJO * promised):
        _accept(search)
        numbers[_VALUE], counts[_RETREATS] = value, 0
        counts[_SMALL_GAINS] = counts[_SMALL_GAINS] + 1 if gain <= tolerance else 0
        if counts[_SMALL_GAINS] >= _PATIENCE or not _choose_direction(search):
            return True
    elif counts[_RETREATS] < _MAX_RETREATS:
        counts[_RETREATS] += 1
        shrink = promised / (2 * (promised - gain)) if promised > gain else 0.0  # the lowest point of a parabola
        numbers[_LENGTH] *= min(shrink, 0.5) if shrink > 0.1 else 0.1
    elif counts[_PAIRS]:  # the memory misleads, as it can at a kink or a limit
        counts[_PAIRS] = counts[_RETREATS] = 0
        _choose_direction(search)
    else:
        return True
    length, low, high = numbers[_LENGTH], search.low, search.high
    for i in range(len(x)):
        x[i] = min(max(best[i] + length * d[i], low[i]), high[i])
    return False


@inner
def _accept(search: Minimiser) -> None:
    """Move to `search.x`, and remember the step if it shows positive curvature."""
    x, g, best, before = search.x, search.gradient, search.best, search.best_gradient
    slot, steps, changes = search.counts[_PAIRS] % len(search.steps), search.steps, search.changes
    curvature = size = 0.0
    for i in range(len(x)):
        step = x[i] - best[i]
        change = g[i] - before[i] if step != 0 else 0.0
        steps[slot, i], changes[slot, i] = step, change
        curvature += step * change
        size += change * change
    for i in range(len(x)):
        best[i], before[i] = x[i], g[i]
    search.counts[_ITERATIONS] += 1
    if curvature > 0 and size > 0:
        search.factors[0, slot], search.numbers[_SCALE] = 1 / curvature, curvature / size
        search.counts[_PAIRS] += 1
        search.numbers[_LENGTH] = 1.0
    else:  # the slope is growing, so go further
        search.numbers[_LENGTH] = 2 * search.numbers[_LENGTH] if search.counts[_ITERATIONS] else 1.0


@inner
def _choose_direction(search: Minimiser) -> bool:
    """The two-loop recursion (Nocedal and Wright, Algorithm 7.4). Returns False if there is no way down."""
    d, g, best, low, high = search.direction, search.best_gradient, search.best, search.low, search.high
    steps, changes, factors, pairs = search.steps, search.changes, search.factors, search.counts[_PAIRS]
    norm, oldest = 0.0, max(0, pairs - len(steps) + 1)
    for i in range(len(d)):
        held = ((best[i] <= low[i]) & (g[i] > 0)) | ((best[i] >= high[i]) & (g[i] < 0))
        d[i] = 0.0 if held else -g[i]
        norm += d[i] * d[i]
    if not 0 < norm < np.inf:
        return False
    for pair in range(pairs - 1, oldest - 1, -1):
        slot, total = pair % len(steps), 0.0
        for i in range(len(d)):
            total += steps[slot, i] * d[i]
        factors[1, slot] = total = total * factors[0, slot]
        for i in range(len(d)):
            d[i] -= total * changes[slot, i]
    scale = search.numbers[_SCALE] if pairs else search.numbers[_FIRST_STEP] / math.sqrt(norm)
    for i in range(len(d)):
        d[i] *= scale
    for pair in range(oldest, pairs):
        slot, total = pair % len(steps), 0.0
        for i in range(len(d)):
            total += changes[slot, i] * d[i]
        total = factors[1, slot] - total * factors[0, slot]
        for i in range(len(d)):
            d[i] += total * steps[slot, i]
    for i in range(len(d)):
        held = ((best[i] <= low[i]) & (g[i] > 0)) | ((best[i] >= high[i]) & (g[i] < 0))
        d[i] = 0.0 if held else d[i]
    if search.numbers[_LENGTH] < 1:
        search.numbers[_LENGTH] = 1.0
    return True
