"""Local search for several users: move one element to another state, find the precoder afresh, keep a gain.

A precoder costs far more than a move, so moves are first ranked by an optimistic estimate of their gain: its exact
first-order term, plus the power that the move would add if it all went into each user's own beam.
"""

import math
from collections.abc import Callable

import numpy as np

from risgym.checks import Array
from risgym.jit import inner, kernel
from risgym.links.kernels import abs2
from risgym.links.multi_kernels import differentiate, receive
from risgym.links.precoders import Allocation, new_precoding, precode
from risgym.links.steering import aim
from solvers.numerics.products import forward
from solvers.numerics.table import Table, coarse_count, coarse_index, look_up
from solvers.problems.multi import MAX_ITERATIONS, UsersProblem
from solvers.problems.single import State, record

MAX_SWEEPS = 50
MAX_RESUMPTIONS = 4
TRIES = 2  # moves of an element that are tried in a sweep, if their estimated gain is positive
THOROUGH_TRIES = 7  # the same, whatever their estimated gain
_MIN_JUMP_GAIN = 1e-3  # the least estimate, over the SE, of a move on a curve; gradients find the smaller ones
_GAIN = 1e-8  # relative to the SE; less is within the precoder's own tolerance


def jump_and_resume(problem: UsersProblem, state: State, resume: Callable[[], None]) -> None:
    """`exchange`, and on a curve `resume` the smooth search, which must skip the channels marked as converged."""
    moved = np.ones(len(state.k), bool)
    for _ in range(MAX_RESUMPTIONS):
        exchange(problem, state, False, moved)
        if problem.table.stride == 1 or not moved.any():
            return
        converged = state.converged.copy()
        state.converged[:] = ~moved
        resume()
        state.converged[~moved] = converged[~moved]


@kernel
def exchange(problem: UsersProblem, state: State, thorough: bool, moved: Array) -> None:
    """Sweep over the elements until none moves. `moved` (B,) marks the channels to do, and then those that changed.

    On a curve the states are the coarse points of its table, and a move is a jump that no gradient would find.
    """
    B, K, M, N = problem.H.shape
    table, work = problem.table, new_precoding(K, M)
    scratch, x = np.empty((5, K, M), np.complex128), np.empty(N, np.complex128)
    h, trial, by_h, beams, by_beams = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    power_gain, estimates = np.empty(K), np.empty(coarse_count(table))
    for b in range(B):
        if not moved[b]:
            continue
        H, k = problem.H[b], state.k[b]
        look_up(table, k, x)
        for user in range(K):
            forward(problem.h_d[b, user], H[user], x, h[user])
        se = _precode(problem, h, work)
        _linearise(problem, h, work, beams, by_beams, by_h, power_gain)
        unmoved, moved[b] = 0, False  # `unmoved` counts the elements in a row that stayed
        for visit in range(min(MAX_SWEEPS, MAX_ITERATIONS - state.iterations[b]) * N):
            n = visit % N
            _estimate(table, k[n], H, n, by_h, power_gain, estimates)
            unmoved += 1
            for _ in range(THOROUGH_TRIES if thorough else TRIES):
                index = _take_highest(estimates, -np.inf if thorough else _MIN_JUMP_GAIN * se * (table.stride > 1))
                if index < 0:
                    break
                j = coarse_index(table, index)
                for user in range(K):
                    for m in range(M):
                        trial[user, m] = h[user, m] + H[user, m, n] * (table.points[j] - table.points[k[n]])
                after = _precode(problem, trial, work)
                if after > se * (1 + _GAIN):
                    se, k[n], unmoved, moved[b], h, trial = after, j, 0, True, trial, h
                    _linearise(problem, h, work, beams, by_beams, by_h, power_gain)
                    break
            if moved[b] and (n == N - 1 or unmoved == N):
                record(state, b)
            if unmoved == N:
                break
        state.converged[b] = unmoved == N and (state.converged[b] or table.stride == 1)


@inner
def _precode(problem: UsersProblem, h: Array, work: Allocation) -> float:
    """`precode`, which is long, and would otherwise be copied into each place that calls it."""
    return precode(h, problem.weights, problem.rho, problem.rho_u, 1.0, problem.rounds, work)


@inner
def _linearise(
    problem: UsersProblem, h: Array, work: Allocation, beams: Array, by_beams: Array, by_h: Array, power_gain: Array
) -> None:
    """At the precoder in `work`: by_h <- the SE's derivative, and power_gain <- that in each |h_k|^2."""
    for k in range(len(h)):
        power_gain[k] = math.sqrt(work.powers[k])
    aim(work.steering, power_gain, beams)
    receive(h, beams, problem.rho, problem.rho_u, 1.0, work.reception)
    differentiate(h, beams, problem.weights, problem.rho, problem.rho_u, 1.0, work.reception, by_h, by_beams)
    for k in range(len(h)):
        along = size = 0.0
        for m in range(h.shape[1]):
            along += (h[k, m].conjugate() * by_h[k, m]).real
            size += abs2(h[k, m])
        power_gain[k] = max(along, 0.0) / size if size > 0 else 0.0


@inner
def _estimate(table: Table, present: int, H: Array, n: int, by_h: Array, power_gain: Array, estimates: Array) -> None:
    """estimates <- the optimistic gain of moving element n from the table's point `present` to each state."""
    g, curvature = 0j, 0.0
    for k in range(len(H)):
        for m in range(H.shape[1]):
            g += H[k, m, n].conjugate() * by_h[k, m]
            curvature += power_gain[k] * abs2(H[k, m, n])
    for i in range(len(estimates)):
        move = table.points[coarse_index(table, i)] - table.points[present]
        estimates[i] = 2 * (g.conjugate() * move).real + curvature * abs2(move) if move != 0 else -np.inf


@inner
def _take_highest(estimates: Array, least: float) -> int:
    """Strike out the highest of `estimates` and return its index, or -1 if none is above `least`."""
    index = -1
    for i in range(len(estimates)):
        if estimates[i] > least:
            index, least = i, estimates[i]
    if index >= 0:
        estimates[index] = -np.inf
    return index
