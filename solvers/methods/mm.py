"""Minorisation-maximisation after Shen et al. (arXiv 2010.11074), the paper's second baseline.

It knows the transceivers' distortion but assumes unit modulus, so the real element's loss shows in its score.
With P = [H, h_d], v = [x; 1], xi = rho |h|^2 + 1 and O = P^H diag(|h|^2 / xi^2) P, one step is

    v <- exp(j arg(P^H (h / xi) - rho (O - lmax(O) I) v))

The steps are tiny at high SNR, so each iteration extrapolates two of them (SQUAREM) when that does better.
"""

import math
from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.jit import inner, kernel
from risgym.links.kernels import abs2, adjoint, combine, quality, scaled
from solvers.methods.base import Method
from solvers.numerics.projection import new_room, project
from solvers.problems.single import Problem, State, copy, gram, quality_gradient, record

MAX_ITERATIONS = 300
TOLERANCE = 1e-6
_POWER_STEPS = 4


class _Work(NamedTuple):
    """One channel in units of the noise amplitude, and working arrays, each (M,)."""

    P: Array  # (M, N + 1)
    G: Array  # P P^H
    rho: float
    top: Array  # the leading eigenvector, carried from step to step
    zero: Array
    h: Array
    root: Array  # |h| / xi
    spare: Array


@kernel
def _run(problem: Problem, state: State, seed: int) -> None:
    rho, table = problem.rho, problem.table
    _, M, N = problem.H.shape
    P, G, root, room = np.empty((M, N + 1), np.complex128), np.empty((M, M), np.complex128), np.empty(M), new_room(N)
    short, long, x = np.empty((5, M), np.complex128), np.empty((5, N + 1), np.complex128), np.empty(N, np.complex128)
    work, h = _Work(P, G, rho, short[0], short[1], short[2], root, short[3]), short[4]
    v, first, second, jump, landed = long[0], long[1], long[2], long[3], long[4]
    for b in range(len(state.k)):
        scale = 1 / math.sqrt(problem.sigma2[b])
        for n in range(N + 1):
            v[n] = table.points[state.k[b, n]] if n < N else 1
            for m in range(M):
                P[m, n] = scaled(problem.H[b, m, n] if n < N else problem.h_d[b, m], scale)
        gram(P, G)
        for m in range(M):
            work.top[m], work.zero[m] = 1, 0
        q = _quality(work, v, h)
        while state.iterations[b] < MAX_ITERATIONS and not state.converged[b]:
            _step(work, v, first)
            _step(work, first, second)
            before, q = q, _extrapolate(work, v, first, second, _quality(work, second, h), jump, landed)
            for n in range(N):
                x[n] = v[n] * v[N].conjugate()
            project(table, x, state.k[b], room)
            record(state, b)
            state.converged[b] = q - before <= TOLERANCE * quality_gradient(h, rho, 1.0, h)


@inner
def _quality(work: _Work, v: Array, h: Array) -> float:
    """Q at v, leaving the overall channel in h."""
    combine(work.zero, work.P, v, h)
    return quality(h, work.rho, 1.0)


@inner
def _step(work: _Work, v: Array, out: Array) -> None:
    """out <- one MM step from v."""
    rho, h, root = work.rho, work.h, work.root
    combine(work.zero, work.P, v, h)
    for m in range(len(h)):
        xi = rho * abs2(h[m]) + 1
        root[m] = math.sqrt(abs2(h[m])) / xi
        h[m] *= 1 / xi - rho * root[m] ** 2
    shift = rho * _largest_eigenvalue(work)
    adjoint(work.P, h, out)
    for n in range(len(v)):
        out[n] = _unit(out[n] + shift * v[n], v[n])


@inner
def _extrapolate(work: _Work, v: Array, first: Array, second: Array, q: float, jump: Array, landed: Array) -> float:
    """v <- a SQUAREM jump along v, first, second if that beats `second` (of Q = q), else `second`. Returns its Q."""
    speed = bend = 0.0
    for n in range(len(v)):
        speed += abs2(first[n] - v[n])
        bend += abs2(second[n] - 2 * first[n] + v[n])
    length = math.sqrt(speed / bend) if bend > 0 else 1.0
    while length > 1.5:
        for n in range(len(v)):
            jump[n] = _unit(v[n] + 2 * length * (first[n] - v[n]) + length**2 * (second[n] - 2 * first[n] + v[n]), v[n])
        _step(work, jump, landed)
        after = _quality(work, landed, work.h)
        if after > q:
            second, q = landed, after
            break
        length /= 2
    copy(second, v)
    return q


@inner
def _largest_eigenvalue(work: _Work) -> float:
    """lmax(diag(root) G diag(root)), which is lmax(O), by power iteration from the last call's eigenvector."""
    root, top, norm = work.root, work.top, 0.0
    for _ in range(_POWER_STEPS):
        for m in range(len(top)):
            work.spare[m] = root[m] * top[m]
        combine(work.zero, work.G, work.spare, top)
        norm = 0.0
        for m in range(len(top)):
            norm += abs2(root[m] * top[m])
        norm = math.sqrt(norm)
        for m in range(len(top)):
            top[m] = top[m] * (root[m] / norm) if norm > 0 else 1
    return norm


@inner
def _unit(z: complex, otherwise: complex) -> complex:
    size = math.sqrt(abs2(z))
    return z * (1 / size) if size > 0 else otherwise


MM = Method(_run, MAX_ITERATIONS, ascends=False, lossless=True)
