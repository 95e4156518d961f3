"""The best known value: `ao` from many starts, then a polish of the winner on the exact objective."""

from collections.abc import Iterator

import numpy as np

from risgym.checks import Array
from solvers.method import Method
from solvers.methods import ao
from solvers.methods.sweeps import MAX_SWEEPS, sweep_exactly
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
    highest, enough = np.full(len(state.k), -np.inf), problem.enough()
    for start in _starts(problem, state.k.copy(), seed):
        attempt = State.at(start)
        attempt.converged[:] = proved = highest > enough  # no other start can gain, so these are skipped
        ao.ascend(problem, attempt, ao.TOLERANCE, np.inf)
        se = problem.se(attempt.k)
        better = (se > highest * (1 + 1e-12)) & ~proved  # rounding must not choose between equal answers
        state.k[better], highest[better] = attempt.k[better], se[better]
        if (highest > enough).all():
            break
    ao.ascend(problem, state, ao.FINE_TOLERANCE, np.inf)
    # Exact sweeps add an element's effect on its own gradient, which matters less the more elements there are.
    state.converged[:] = highest > enough
    sweep_exactly(problem, state, ao.FINE_TOLERANCE * problem.H.shape[2], np.inf)


BEST = Method(_run, MAX_SWEEPS)
