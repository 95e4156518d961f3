"""The best known value: `ao` from many starts, then a polish of the winner on the exact objective."""

from collections.abc import Iterator

import numpy as np

from risgym.checks import Array
from solvers.method import Method
from solvers.methods import ao
from solvers.problem import Problem, State

TURNS = 8
RANDOM_STARTS = 8
RANDOM_STARTS_DISCRETE = 56  # few states make many local optima, and each start is cheap


def _starts(problem: Problem, given: Array, seed: int) -> Iterator[Array]:
    """The given start; the cascade's strongest mode at several common phases; random phases."""
    table, H = problem.table, problem.H
    yield given
    strongest = np.linalg.eigh(H @ H.conj().swapaxes(1, 2))[1][:, :, -1]
    spectral = np.einsum("bmn,bm->bn", H.conj(), strongest)
    spectral = np.angle(spectral * spectral.sum(axis=1, keepdims=True).conj())  # an eigenvector's phase is arbitrary
    for turn in np.linspace(0, 2 * np.pi, TURNS, endpoint=False):
        yield table.index_of(spectral + turn)
    rng = np.random.default_rng(seed)  # the same for every channel, so an answer does not depend on the batch
    for _ in range(RANDOM_STARTS_DISCRETE if len(table.points) <= ao.FEW_STATES else RANDOM_STARTS):
        yield np.broadcast_to(rng.integers(len(table.points), size=given.shape[1]), given.shape)


def _run(problem: Problem, state: State, seed: int) -> None:
    highest = np.full(len(state.k), -np.inf)
    for start in _starts(problem, state.k.copy(), seed):
        attempt = State.at(start)
        ao.ascend(problem, attempt, False, ao.TOLERANCE, np.inf)
        se = problem.se(attempt.k)
        better = se > highest * (1 + 1e-12)  # rounding must not choose between equal answers
        state.k[better], highest[better] = attempt.k[better], se[better]
    ao.ascend(problem, state, True, ao.FINE_TOLERANCE, np.inf)


BEST = Method(_run, ao.MAX_SWEEPS)
