"""The best known value for several users: `joint` from many starts, then a polish of the winner.

The local optima differ in which users the surface favours, and on a rugged element in single phases. So fresh starts
take turns with kicks, which redraw some phases of the best answer so far. A channel is finished when several fresh
starts have ended at its best value, so an easy one costs little.
"""

import numpy as np

from risgym.checks import Array
from solvers.method import Method
from solvers.methods import joint
from solvers.methods.exchange import exchange
from solvers.problem import State
from solvers.users import MAX_ITERATIONS, UsersProblem

ROUNDS = 24  # each is a fresh start and a kick
CONFIRMATIONS = 5
KICKED = 0.3  # the share of the phases that a kick redraws
SPREAD = 1.5  # of the logarithms of the users' first powers
SEARCH_TOLERANCE = 2e-5
FINE_TOLERANCE = 1e-9
_SAME = 3e-4  # relative difference in SE within which two searches on a curve found one optimum


def _attempt(problem: UsersProblem, k: Array, shares: Array, tolerance: float) -> tuple[Array, Array]:
    state = State.at(k)
    joint.ascend(problem, state, shares, tolerance)
    return state.k, problem.se(state.k)


def _search(problem: UsersProblem, given: Array, seed: int) -> Array:
    """(B, N) the best table indices found."""
    (_, K, _, N), size = problem.H.shape, len(problem.table.points)
    same = _SAME if problem.table.stride > 1 else 1e-7
    k, highest = _attempt(problem, given, problem.weights, joint.TOLERANCE)
    confirmed = np.zeros(len(k), int)
    rng = np.random.default_rng(seed)  # the same for every channel, so an answer does not depend on the batch
    for turn in range(2 * ROUNDS):
        if not len(live := np.flatnonzero(confirmed < CONFIRMATIONS)):
            break
        fresh, uneven = turn % 2 == 0, turn % 4 in (1, 2)
        start = np.where(fresh | (rng.random(N) < KICKED), rng.integers(size, size=N), k[live])
        shares = problem.weights * np.exp(uneven * SPREAD * rng.standard_normal(K))
        found, se = _attempt(problem.select(live), start, shares, SEARCH_TOLERANCE)
        confirmed[live[se > highest[live] * (1 + same)]] = 0
        confirmed[live] += fresh & (se >= highest[live] * (1 - same))
        better = se > highest[live] * (1 + 1e-7)  # rounding must not choose between equal answers
        k[live[better]], highest[live[better]] = found[better], se[better]
    return k


def _run(problem: UsersProblem, state: State, seed: int) -> None:
    state.k[:] = found = _search(problem, state.k, seed)
    if problem.table.stride == 1:
        exchange(problem, state, True)
        return
    joint.ascend(problem, state, joint.present_shares(problem, found), FINE_TOLERANCE)
    worse = problem.se(state.k) < problem.se(found)
    state.k[worse] = found[worse]


BEST_FOR_USERS = Method(_run, MAX_ITERATIONS, problem=UsersProblem)
