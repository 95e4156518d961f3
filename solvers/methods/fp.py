"""Algorithm 1 of Liu, Wang and Han: quadratic transform, penalty, CCCP and projection.

The update of x for (P2.1) is the corrected one (docs/paper.md). With t = x(theta), L = diag(lambda) and
e_m = h_m / |h_m| at the present x, the Woodbury identity turns its N x N system into an M x M one:

    x = t + H^H L r,    (rho L H H^H L + mu I) r = e - rho L (h_d + H t)

The paper gives no penalty weight. Here mu follows the mean size of the gradient, times a factor that grows each
round: x first moves freely between the phases, and is then drawn onto the element's set.
"""

import math

import numpy as np

from risgym.checks import Array
from risgym.jit import kernel
from risgym.links.kernels import abs2, adjoint, combine, gradient, quality
from solvers.method import Method
from solvers.problem import Problem, State, copy, evaluate, gram, record
from solvers.table import project

OUTER_ROUNDS = 100
INNER_ROUNDS = 5
FIRST_PENALTY = 0.1
PENALTY_GROWTH = 1.1
FEASIBLE = 0.2  # RMS distance from x to x(theta) at which the penalty has done its work
SETTLED = 1e-3  # RMS move of x(theta) below which a loop has converged


@kernel
def _run(problem: Problem, state: State, seed: int) -> None:
    for b in range(len(state.k)):
        _solve(problem, state, b)


@kernel
def _solve(problem: Problem, state: State, b: int) -> None:
    h_d, H, rho, table = problem.h_d[b], problem.H[b], problem.rho, problem.table
    M, N = H.shape
    G, factor, lam = gram(H), np.empty((M, M), np.complex128), np.empty(M)
    x, t, h_t, r = np.empty(N, np.complex128), np.empty(N, np.complex128), np.empty_like(h_d), np.empty_like(h_d)
    k = state.k[b].copy()
    best = evaluate(problem, b, k, t, h_t)
    h, penalty = h_t.copy(), FIRST_PENALTY

    for _ in range(OUTER_ROUNDS):
        # The quadratic transform's multipliers. Any lambda gives a lower bound on Q, so where h_m = 0, whose own
        # lambda would hold it there, the size of one reflected path stands in.
        for m in range(M):
            if h[m] == 0:
                h[m] = math.sqrt(G[m, m].real / N)
            lam[m] = abs(h[m]) / (rho * abs2(h[m]) + 1)
        gradient(H, h, rho, 1.0, x)
        mu = 0.0
        for n in range(N):
            mu += penalty * math.sqrt(abs2(x[n])) / N
        if mu == 0:  # nothing reaches the user through the surface
            state.converged[b] = True
            return
        _factorise(G, lam, rho, mu, factor)

        travel = gap = 0.0
        for _ in range(INNER_ROUNDS):
            # (P2.1): one CCCP step in x.
            for m in range(M):
                r[m] = (h[m] * (1 / math.sqrt(abs2(h[m]))) if h[m] != 0 else 1) - rho * lam[m] * h_t[m]
            _substitute(factor, r)
            for m in range(M):
                r[m] *= lam[m]
            adjoint(H, r, x)
            combine(h_t, G, r, h)
            for n in range(N):
                x[n] += t[n]
            # (P2.2): each theta_n to the reachable point nearest x_n.
            project(table, x, k)
            move = gap = 0.0
            for n in range(N):
                move += abs2(table.points[k[n]] - t[n]) / N
                t[n] = table.points[k[n]]
                gap += abs2(x[n] - t[n]) / N
            travel += math.sqrt(move)
            combine(h_d, H, t, h_t)
            q = quality(h_t, rho, 1.0)
            if q > best:
                best = q
                copy(k, state.k[b])
            if move < SETTLED**2:
                break

        record(state, b)
        if travel < SETTLED and gap < FEASIBLE**2:
            state.converged[b] = True
            return
        penalty *= PENALTY_GROWTH


@kernel
def _factorise(G: Array, lam: Array, rho: float, mu: float, factor: Array) -> None:
    """factor <- the Cholesky factor of rho L G L + mu I, with reciprocals on its diagonal.

    At these sizes a LAPACK call costs more than the arithmetic, and its own threads would fight ours.
    """
    for i in range(len(G)):
        for j in range(i + 1):
            value = rho * lam[i] * lam[j] * G[i, j]
            for p in range(j):
                value -= factor[i, p] * factor[j, p].conjugate()
            factor[i, j] = value * factor[j, j].real if j < i else 1 / math.sqrt(max(value.real, 0.0) + mu)


@kernel
def _substitute(factor: Array, r: Array) -> None:
    """Solve the factorised system in place."""
    for i in range(len(r)):
        r[i] *= factor[i, i].real
        for j in range(i + 1, len(r)):
            r[j] -= factor[j, i] * r[i]
    for i in range(len(r) - 1, -1, -1):
        r[i] *= factor[i, i].real
        for j in range(i):
            r[j] -= factor[i, j].conjugate() * r[i]


FP = Method(_run, OUTER_ROUNDS)
