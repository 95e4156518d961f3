"""Algorithm 1 of Liu, Wang and Han: quadratic transform, penalty, CCCP and projection.

The update of x for (P2.1) is the corrected one (docs/paper.md). With t = x(theta), L = diag(lambda) and
e_m = h_m / |h_m| at the present x, the Woodbury identity turns its N x N system into an M x M one:

    x = t + H^H L r,    (rho L H H^H L + mu I) r = e - rho L (h_d + H t)

The paper gives no penalty weight. Here mu follows the mean size of the gradient, times a factor that grows each
round: x first moves freely between the phases, and is then drawn onto the element's set.

Nor does it give a start. Where distortion exceeds the noise, a round changes h by only about their ratio, and the
start decides the answer. There the algorithm first runs at a lower SNR, whose optimum is nearly the same.
"""

import math

import numpy as np

from risgym.checks import Array
from risgym.jit import inner, kernel
from risgym.links.kernels import abs2, scaled, se_from_quality
from solvers.methods.base import Method
from solvers.numerics.products import backward, forward
from solvers.numerics.projection import new_room, project
from solvers.problems.single import Problem, State, copy, evaluate, gram, quality_gradient, quality_of, record

OUTER_ROUNDS = 100
INNER_ROUNDS = 5
FIRST_PENALTY = 0.1
PENALTY_GROWTH = 1.1
FEASIBLE = 0.2  # RMS distance from x to x(theta) at which the penalty has done its work
SETTLED = 1e-3  # RMS move of x(theta) below which a loop has converged
DISTORTED = 1.0  # the most distortion per unit of noise, at an average antenna, in the run that finds the start
_LARGE = 128  # elements; once the phases have settled, the penalty grows by a step for each so many, up to `_HASTE`
_HASTE = 8.0


@kernel
def _iterate(problem: Problem, state: State, enough: float, distorted: float, wanted: Array) -> None:
    """Algorithm 1 on the `wanted` channels. Noise is added to keep the distortion at most `distorted` times as strong.

    On return, `wanted` marks the channels that ended with added noise.
    """
    _, M, N = problem.H.shape
    rho, table, room, k = problem.rho, problem.table, new_room(N), np.empty(N, np.int64)
    short, long, lam = np.empty((2 * M + 3, M), np.complex128), np.empty((2, N), np.complex128), np.empty(M)
    h, h_t, r, G, factor, x, t = short[0], short[1], short[2], short[3 : M + 3], short[M + 3 :], long[0], long[1]
    hasty_growth = PENALTY_GROWTH ** min(max(N / _LARGE, 1.0), _HASTE)
    for b in range(len(state.k)):
        if not wanted[b]:
            continue
        H, penalty, state.converged[b] = problem.H[b], FIRST_PENALTY, False
        gram(H, G)
        copy(state.k[b], k)
        best = evaluate(problem, b, k, t, h_t)
        copy(h_t, h)
        for _ in range(OUTER_ROUNDS):
            power = 0.0
            for m in range(M):
                power += abs2(h_t[m]) / M
            sigma2 = max(problem.sigma2[b], rho * power / distorted)
            _update_multipliers(h, G, N, rho, sigma2, lam)
            quality_gradient(h, rho, sigma2, r)
            mu = penalty * _mean_gradient(H, r, x)
            if mu == 0:  # nothing reaches the user through the surface
                state.converged[b], wanted[b] = True, False
                break
            _factorise(G, lam, rho, mu, factor)

            travel = gap = 0.0
            for _ in range(INNER_ROUNDS):
                # (P2.1): one CCCP step in x.
                _solve_small_system(factor, lam, rho, h, h_t, r)
                backward(H, r, x)
                forward(h_t, G, r, h)
                for n in range(N):
                    x[n] += t[n]
                # (P2.2): each theta_n to the reachable point nearest x_n.
                project(table, x, k, room)
                move = gap = 0.0
                for n in range(N):
                    point = table.points[np.uintp(k[n])]
                    move, gap, t[n] = move + abs2(point - t[n]), gap + abs2(x[n] - point), point
                travel += math.sqrt(move / N)
                if move:
                    forward(problem.h_d[b], H, t, h_t)
                q = quality_of(problem, b, h_t)
                if q > best:
                    best = q
                    copy(k, state.k[b])
                if move < N * SETTLED**2:
                    break

            record(state, b)
            proved = se_from_quality(best, problem.rho_u) > enough
            wanted[b] = sigma2 > problem.sigma2[b] and not proved
            if proved or (travel < SETTLED and gap < N * FEASIBLE**2):
                state.converged[b] = True
                break
            penalty *= hasty_growth if travel < SETTLED else PENALTY_GROWTH


@inner
def _update_multipliers(h: Array, G: Array, N: int, rho: float, sigma2: float, lam: Array) -> None:
    """lam <- the quadratic transform's multipliers.

    Any lambda gives a lower bound on Q, so where h_m = 0, whose own lambda would hold it there, the size of one
    reflected path stands in.
    """
    for m in range(len(h)):
        if h[m] == 0:
            h[m] = math.sqrt(G[m, m].real / N)
        lam[m] = math.sqrt(abs2(h[m])) / (rho * abs2(h[m]) + sigma2)


@inner
def _mean_gradient(H: Array, v: Array, g: Array) -> float:
    """The mean size of an entry of g <- H^H v."""
    backward(H, v, g)
    total = 0.0
    for n in range(len(g)):
        total += math.sqrt(abs2(g[n]))
    return total / len(g)


@inner
def _solve_small_system(factor: Array, lam: Array, rho: float, h: Array, h_t: Array, r: Array) -> None:
    """r <- L times the solution of the M x M system, with h = h_d + H x and h_t = h_d + H t."""
    for m in range(len(r)):
        size = math.sqrt(abs2(h[m]))
        r[m] = (scaled(h[m], 1 / size) if size > 0 else 1) - scaled(h_t[m], rho * lam[m])
    _substitute(factor, r)
    for m in range(len(r)):
        r[m] = scaled(r[m], lam[m])


@inner
def _factorise(G: Array, lam: Array, rho: float, mu: float, factor: Array) -> None:
    """factor <- the Cholesky factor of rho L G L + mu I, with reciprocals on its diagonal.

    At these sizes a LAPACK call costs more than the arithmetic, and its own threads would fight ours.
    """
    for i in range(len(G)):
        for j in range(i + 1):
            real, imag = rho * lam[i] * lam[j] * G[i, j].real, rho * lam[i] * lam[j] * G[i, j].imag
            for p in range(j):
                term = factor[i, p] * factor[j, p].conjugate()
                real, imag = real - term.real, imag - term.imag
            if j < i:
                factor[i, j] = scaled(complex(real, imag), factor[j, j].real)
            else:
                factor[i, i] = 1 / math.sqrt(max(real, 0.0) + mu)


@inner
def _substitute(factor: Array, r: Array) -> None:
    """Solve the factorised system in place."""
    for i in range(len(r)):
        real, imag = r[i].real, r[i].imag
        for j in range(i):
            term = factor[i, j] * r[j]
            real, imag = real - term.real, imag - term.imag
        r[i] = scaled(complex(real, imag), factor[i, i].real)
    for i in range(len(r) - 1, -1, -1):
        r[i] = value = scaled(r[i], factor[i, i].real)
        for j in range(i):
            r[j] -= factor[i, j].conjugate() * value


def _run(problem: Problem, state: State, seed: int) -> None:
    wanted = np.ones(len(state.k), bool)
    for distorted in (DISTORTED, np.inf):
        if wanted.any():
            _iterate(problem, state, problem.enough(), distorted, wanted)


FP = Method(_run, 2 * OUTER_ROUNDS)
