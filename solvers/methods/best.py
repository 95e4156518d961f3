"""The best known value for one user: `ao` from many starts, then a polish of the winner on the exact objective.

The starts end early on a channel whose answer is so near the cap that none could gain. On a large surface they also
end when several have led to the best value.
"""

from collections.abc import Iterator

import numpy as np

from risgym.checks import Array
from solvers.methods import ao
from solvers.methods.base import Method
from solvers.methods.sweeps import MAX_SWEEPS, sweep_exactly
from solvers.problems.single import Problem, State

TURNS = (0, 4, 2, 6, 1, 5, 3, 7)  # eighths of the circle
RANDOM_STARTS = 8
RANDOM_STARTS_DISCRETE = 56  # few states make many local optima, and each start is cheap
FEW_ELEMENTS = 256  # with more, an element hardly changes its own gradient, and exact sweeps add nothing to quick ones
AGREEMENTS = 7
_SAME = 5e-4  # bit/s/Hz


def _starts(problem: Problem, given: Array, seed: int) -> Iterator[Array]:
    """The given start; then random phases, in turn with the cascade's strongest mode at several common phases."""
    table, H = problem.table, problem.H
    yield given
    adjoint = H.conj().swapaxes(1, 2)
    spectral = (adjoint @ np.linalg.eigh(H @ adjoint)[1][:, :, -1:])[:, :, 0]
    spectral = np.angle(spectral * spectral.sum(axis=1, keepdims=True).conj())  # an eigenvector's phase is arbitrary
    rng = np.random.default_rng(seed)  # the same for every channel, so an answer does not depend on the batch
    for i in range(RANDOM_STARTS_DISCRETE if len(table.points) <= ao.FEW_STATES else RANDOM_STARTS):
        if i < len(TURNS):
            yield table.index_of(spectral + TURNS[i] * np.pi / 4)
        yield np.broadcast_to(rng.integers(len(table.points), size=given.shape[1]), given.shape)


def _run(problem: Problem, state: State, seed: int) -> None:
    (B, _, N), enough = problem.H.shape, problem.enough()
    highest, agreed, done = np.full(B, -np.inf), np.zeros(B, int), np.zeros(B, bool)
    for start in _starts(problem, state.k.copy(), seed):
        attempt = State.at(start)
        attempt.converged[:] = done  # so that they are skipped
        ao.ascend(problem, attempt, ao.TOLERANCE, np.inf)
        se = np.where(done, -np.inf, problem.se(attempt.k))
        agreed = np.where(se > highest + _SAME, 0, agreed) + (se > highest - _SAME)
        better = se > highest * (1 + 1e-12)  # rounding must not choose between equal answers
        state.k[better], highest[better] = attempt.k[better], se[better]
        done = (highest > enough) | ((agreed >= AGREEMENTS) & (N > FEW_ELEMENTS) & (problem.table.stride > 1))
        if done.all():
            break
    ao.ascend(problem, state, ao.FINE_TOLERANCE, np.inf)
    if N <= FEW_ELEMENTS:
        state.converged[:] = highest > enough
        sweep_exactly(problem, state, ao.FINE_TOLERANCE * N, np.inf)


BEST = Method(_run, MAX_SWEEPS)
