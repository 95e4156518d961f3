"""Minorisation-maximisation after Shen et al. (arXiv 2010.11074), the paper's second baseline.

It knows the transceivers' distortion but assumes unit modulus, so the real element's loss shows in its score.
With P = [H, h_d], v = [x; 1], xi = rho |h|^2 + 1 and O = P^H diag(|h|^2 / xi^2) P, one step is

    v <- exp(j arg(P^H (h / xi) - rho (O - lmax(O) I) v))

The steps are tiny at high SNR, so each iteration extrapolates two of them (SQUAREM) when that does better.
"""

import math

import numpy as np

from risgym.checks import Array
from risgym.jit import kernel
from risgym.links.kernels import abs2, adjoint, combine, quality, scaled
from solvers.methods.base import Method
from solvers.numerics.projection import new_room, project
from solvers.problems.single import Problem, State, copy, gram, pull, record

MAX_ITERATIONS = 300
TOLERANCE = 1e-6
_POWER_STEPS = 4


@kernel
def _run(problem: Problem, state: State, seed: int) -> None:
    rho, table = problem.rho, problem.table
    _, M, N = problem.H.shape
    P, zero, h = np.empty((M, N + 1), np.complex128), np.zeros(M, np.complex128), np.empty(M, np.complex128)
    v, x, first, second = (
        np.empty(N + 1, np.complex128),
        np.empty(N, np.complex128),
        np.empty_like(P[0]),
        np.empty_like(P[0]),
    )
    G, room = np.empty((M, M), np.complex128), new_room(N)
    for b in range(len(state.k)):
        scale = 1 / math.sqrt(problem.sigma2[b])  # to units of the noise amplitude
        for n in range(N + 1):
            v[n] = table.points[state.k[b, n]] if n < N else 1
            for m in range(M):
                P[m, n] = scaled(problem.H[b, m, n] if n < N else problem.h_d[b, m], scale)
        gram(P, G)
        top = np.ones(M, np.complex128)
        combine(zero, P, v, h)
        q = quality(h, rho, 1.0)
        while state.iterations[b] < MAX_ITERATIONS and not state.converged[b]:
            _step(P, G, rho, top, v, first)
            _step(P, G, rho, top, first, second)
            combine(zero, P, second, h)
            before, q = q, quality(h, rho, 1.0)
            q = _extrapolate(P, G, rho, top, v, first, second, q)
            for n in range(N):
                x[n] = v[n] * v[N].conjugate()
            project(table, x, state.k[b], room)
            record(state, b)
            state.converged[b] = q - before <= TOLERANCE * pull(h, rho, 1.0, h)


@kernel
def _step(P: Array, G: Array, rho: float, top: Array, v: Array, out: Array) -> None:
    """out <- one MM step from v. `top` carries the leading eigenvector from call to call."""
    h, root = np.zeros_like(top), np.empty(len(top))
    combine(h, P, v, h)
    for m in range(len(h)):
        xi = rho * abs2(h[m]) + 1
        root[m] = math.sqrt(abs2(h[m])) / xi
        h[m] *= 1 / xi - rho * root[m] ** 2
    shift = rho * _largest_eigenvalue(G, root, top)
    adjoint(P, h, out)
    for n in range(len(v)):
        out[n] = _unit(out[n] + shift * v[n], v[n])


@kernel
def _extrapolate(P: Array, G: Array, rho: float, top: Array, v: Array, first: Array, second: Array, q: float) -> float:
    """v <- a SQUAREM jump along v, first, second if that beats `second` (of Q = q), else `second`. Returns its Q."""
    speed = bend = 0.0
    for n in range(len(v)):
        speed += abs2(first[n] - v[n])
        bend += abs2(second[n] - 2 * first[n] + v[n])
    length = math.sqrt(speed / bend) if bend > 0 else 1.0
    jump, landed = np.empty_like(v), np.empty_like(v)
    while length > 1.5:
        for n in range(len(v)):
            jump[n] = _unit(v[n] + 2 * length * (first[n] - v[n]) + length**2 * (second[n] - 2 * first[n] + v[n]), v[n])
        _step(P, G, rho, top, jump, landed)
        h = np.zeros_like(top)
        combine(h, P, landed, h)
        if quality(h, rho, 1.0) > q:
            second, q = landed, quality(h, rho, 1.0)
            break
        length /= 2
    copy(second, v)
    return q


@kernel
def _largest_eigenvalue(G: Array, root: Array, top: Array) -> float:
    """lmax(diag(root) G diag(root)), which is lmax(O), by power iteration from the last call's eigenvector."""
    weighted, zero, norm = np.empty_like(top), np.zeros_like(top), 0.0
    for _ in range(_POWER_STEPS):
        for m in range(len(top)):
            weighted[m] = root[m] * top[m]
        combine(zero, G, weighted, top)
        norm = 0.0
        for m in range(len(top)):
            norm += abs2(root[m] * top[m])
        norm = math.sqrt(norm)
        for m in range(len(top)):
            top[m] = top[m] * (root[m] / norm) if norm > 0 else 1
    return norm


@kernel
def _unit(z: complex, otherwise: complex) -> complex:
    size = math.sqrt(abs2(z))
    return z * (1 / size) if size > 0 else otherwise


MM = Method(_run, MAX_ITERATIONS, ascends=False, lossless=True)
