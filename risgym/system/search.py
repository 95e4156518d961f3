"""L-BFGS on a whole batch at once. Each member takes its own steps and ends when it is done, whatever the others do."""

from collections.abc import Callable

import numpy as np

from risgym import lbfgs
from risgym.checks import Array
from risgym.jit import allocating, kernel

Objective = Callable[[Array], tuple[Array, Array]]  # points (rows, n) -> their values (rows,) and gradients (rows, n)
_MEMORY = 10
_SHRINK = 0.8  # the share of the rows that may still be searching when the batch is gathered afresh


def maximise(
    objective_for: Callable[[Array], Objective],
    start: Array,
    limits: Array,
    first_step: float,
    tolerance: float,
    evaluations: int,
) -> tuple[Array, Array]:
    """The best points (B, n) found from `start`, and whether each search ended within so many `evaluations`.

    Args:
        objective_for: Makes the objective of some rows of the batch.
        limits: (2, n) the lowest and the highest value of each variable.
        first_step: The length of the first move.
        tolerance: Three steps in a row that each gain less than this share of the value end a search.
    """
    (B, n), slots = start.shape, _MEMORY + 1
    state = (
        np.zeros((B, 7, n)),
        np.empty((B, 2, slots, n)),
        np.empty((B, 2, slots)),
        np.empty((B, 4)),
        np.empty((B, 4), int),
    )
    vectors, done, rows = state[0], np.full(B, n == 0), np.arange(0)
    vectors[:, 0], vectors[:, 3:5] = start, limits
    _begin(state, first_step)
    for _ in range(evaluations):
        if done.all():
            break
        if not len(rows) or B - done.sum() < _SHRINK * len(rows):
            objective = objective_for(rows := np.flatnonzero(~done))
        values, gradients = objective(vectors[rows, 0])
        vectors[rows, 1] = -gradients
        _advance(state, rows, np.where(np.isfinite(values), -values, np.inf), tolerance, done)
    return vectors[:, 2].copy(), done


@allocating
def _member(state: tuple[Array, ...], b: int) -> lbfgs.Minimiser:
    v, ring = state[0][b], state[1][b]
    return lbfgs.Minimiser(
        v[0], v[1], v[2], v[3], v[4], v[5], v[6], ring[0], ring[1], state[2][b], state[3][b], state[4][b]
    )


@kernel
def _begin(state: tuple[Array, ...], first_step: float) -> None:
    for b in range(len(state[0])):
        member = _member(state, b)
        lbfgs.begin(member, member.x, first_step)


@kernel
def _advance(state: tuple[Array, ...], rows: Array, values: Array, tolerance: float, done: Array) -> None:
    for i in range(len(rows)):
        if not done[rows[i]]:
            done[rows[i]] = lbfgs.advance(_member(state, rows[i]), values[i], tolerance * abs(values[i]))
