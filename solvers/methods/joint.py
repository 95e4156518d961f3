"""L-BFGS on the phases and the precoder together, for any number of users.

The precoder enters by its prices and powers (risgym/links/sum_rate.py), each as a square, so that switching a
user off is an ordinary point. `exchange` then tries the jumps of single elements that a gradient cannot see. On
discrete states the search runs on a curve through them, and `exchange` improves its rounding. For a link whose own
precoder is regularised zero forcing, that fixes the prices and powers, and only the phases move.
"""

import math

import numpy as np

from risgym import lbfgs
from risgym.checks import Array
from risgym.jit import kernel
from risgym.links.kernels import abs2
from risgym.links.precoders import equal_prices
from risgym.links.sum_rate import fill_gradients, new_sum_rate, value
from solvers.methods.base import Method
from solvers.methods.exchange import jump_and_resume
from solvers.numerics.curve import confine, snap, trace
from solvers.numerics.products import backward, forward
from solvers.problems.multi import MAX_ITERATIONS, UsersProblem
from solvers.problems.single import State, record

MAX_EVALUATIONS = 500
MEMORY = 6
TOLERANCE = 1e-6  # the gain of a step, relative to the SE
ROUGH = 1e-3  # the same, for a search whose answer will be rounded
_HOPELESS = 0.01  # the gain of a step, relative to the distance from the incumbent
_PRICE_SCALE = 0.5


@kernel
def lbfgs_ascent(problem: UsersProblem, state: State, shares: Array, tolerance: float, incumbent: Array) -> None:
    """Ascend the channels that have not converged, with prices and powers at first in the ratios `shares` (B, K).

    A search also ends once its steps are too small to catch up with the SE `incumbent` (B,).
    """
    B, K, M, N = problem.H.shape
    curve, f = problem.curve, new_sum_rate(problem.weights, M, problem.rho, problem.rho_u, problem.rounds == 0)
    x, dx_dtheta, by_x = np.empty(N, np.complex128), np.empty(N, np.complex128), np.empty(N, np.complex128)
    h, by_h, search = f.h.reshape(K * M), f.by_h.reshape(K * M), lbfgs.new_search(N + 2 * K, MEMORY)
    point, gradient = search.x, search.gradient
    confine(curve, search.low, search.high, N)
    for b in range(B):
        if state.converged[b]:
            continue
        h_d, H, total = problem.h_d[b].reshape(K * M), problem.H[b].reshape(K * M, N), 0.0
        for n in range(N):
            point[n] = problem.table.phases[state.k[b, n]]
        for k in range(K):
            total += shares[b, k]
        for k in range(K):  # at this size they curve the SE about as much as a phase does
            point[N + K + k] = math.sqrt(N * shares[b, k] / total)
            point[N + k] = _PRICE_SCALE * point[N + K + k]
        lbfgs.begin(search, point, math.sqrt(N) / 6)
        steps = 0
        for _ in range(min(MAX_EVALUATIONS, MAX_ITERATIONS - state.iterations[b])):
            trace(curve, point, x, dx_dtheta)
            forward(h_d, H, x, h)
            for k in range(K):
                f.prices[k], f.amplitudes[k] = point[N + k] ** 2, point[N + K + k]
            if f.tied:
                equal_prices(f.h, f.weights, f.prices)
            se = value(f)
            fill_gradients(f)
            backward(H, by_h, by_x)
            for n in range(N):
                gradient[n] = -2 * (by_x[n].conjugate() * dx_dtheta[n]).real
            for k in range(K):
                gradient[N + k] = 0.0 if f.tied else -2 * point[N + k] * f.by_prices[k]
                gradient[N + K + k] = -f.by_amplitudes[k]
            state.converged[b] = lbfgs.advance(search, -se, max(tolerance * se, _HOPELESS * (incumbent[b] - se)))
            if lbfgs.iterations(search) > steps:
                steps += 1
                snap(curve, search.best, state.k[b])
                record(state, b)
            if state.converged[b]:
                break


def ascend(
    problem: UsersProblem, state: State, shares: Array, tolerance: float, incumbent: Array | float = 0.0
) -> None:
    """`lbfgs_ascent` and jumps, until neither gains. `shares` broadcasts to (B, K), and `incumbent` to (B,)."""
    incumbents, tolerance = np.full(len(state.k), incumbent), max(tolerance, ROUGH * (problem.table.stride == 1))
    lbfgs_ascent(problem, state, np.full(problem.h_d.shape[:2], shares), tolerance, incumbents)
    jump_and_resume(
        problem, state, lambda: lbfgs_ascent(problem, state, present_shares(problem, state.k), tolerance, incumbents)
    )


def present_shares(problem: UsersProblem, k: Array) -> Array:
    """(B, K) the users' powers at table indices k, raised a little so that one who is off can come back."""
    return (
        abs2(problem.outcome(problem.table.points[k])[1]).sum(axis=1) + 0.01 * problem.weights / problem.weights.sum()
    )


def _run(problem: UsersProblem, state: State, seed: int) -> None:
    ascend(problem, state, problem.weights, TOLERANCE)


JOINT = Method(_run, MAX_ITERATIONS, problem=UsersProblem)
