"""Element-wise ascent: improve one element at a time, keeping h up to date at O(M) an element.

The quick sweep sends each element to the table's furthest point along its gradient, one look-up. That is an ascent
while Q is convex in the element, which fails only for few elements at high SNR; a sweep that loses is undone and
the exact sweep, which searches the table on Q itself, takes over. Few-state elements use the exact sweep throughout.
"""

import numpy as np
from numba.extending import register_jitable

from risgym.checks import Array
from risgym.jit import ARITHMETIC, kernel
from risgym.links.base import se_cap
from risgym.links.kernels import abs2, antenna_quality, antenna_weight, quality, se_from_quality
from solvers.method import Method
from solvers.problem import Problem, State, copy, evaluate, record, sensitivity
from solvers.table import Table, direction_bin, moved

MAX_SWEEPS = 200
TOLERANCE = 5e-5
FINE_TOLERANCE = 1e-8
FEW_STATES = 16
# A sweep that ends this near the cap is the last, since the cap certifies it. In bit/s/Hz per element, and at most 1e-3
# in all: more sweeps cost a small surface little.
SATURATED = 1e-6


@kernel
def ascend(problem: Problem, state: State, exact: bool, tolerance: float, target: float) -> None:
    """Sweep until a sweep gains less than `tolerance`, relative to the `sensitivity`, or ends above the SE `target`."""
    rho, table = problem.rho, problem.table
    _, M, N = problem.H.shape
    columns, x, h = np.empty((N, 2, M)), np.empty(N, np.complex128), np.empty(M, np.complex128)
    earlier = np.empty(N, np.int64)
    for b in range(len(state.k)):
        _split_columns(problem.H[b], columns)
        k = state.k[b]
        q, quick = evaluate(problem, b, k, x, h), not exact and len(table.points) > FEW_STATES
        while state.iterations[b] < MAX_SWEEPS and not state.converged[b]:
            copy(k, earlier)
            if quick:
                _gradient_sweep(columns, rho, table, k, h)
            else:
                _search_sweep(columns, rho, table, k, h)
            before, q = q, quality(h, rho, 1.0)
            enough = tolerance * sensitivity(h, rho)
            settled = q - before <= enough
            if quick and (q < before or q == 0):
                settled = before - q < enough
                copy(earlier, k)
                q, quick = evaluate(problem, b, k, x, h), False
            elif se_from_quality(q, problem.rho_u) > target:
                settled = True
            elif not settled and table.stride > 1:
                q = _extrapolate(problem, b, earlier, k, x, h, q)
            record(state, b)
            state.converged[b] = settled


@kernel
def _split_columns(H: Array, columns: Array) -> None:
    """columns[n] <- the real and the imaginary parts of H[:, n]. Apart, they fill the vector registers."""
    M, N = H.shape
    for block in range(M // 8):  # eight rows at a time stay in the cache, and the fixed count unrolls
        for n in range(N):
            for offset in range(8):
                m = np.uintp(8 * block + offset)
                columns[n, 0, m], columns[n, 1, m] = H[m, n].real, H[m, n].imag
    for row in range(M - M % 8, M):
        for n in range(N):
            columns[n, 0, row], columns[n, 1, row] = H[row, n].real, H[row, n].imag


@kernel
def _extrapolate(problem: Problem, b: int, earlier: Array, k: Array, x: Array, h: Array, q: float) -> float:
    """Repeat the last sweep's small moves, doubled while Q rises. Sweeps alone turn the common phase slowly."""
    size, closed = len(problem.table.points), problem.table.closed
    move, trial, h_trial = np.empty_like(k), np.empty_like(k), np.empty_like(h)
    for n in range(len(k)):
        offset = k[n] - earlier[n]
        offset -= size * ((2 * offset > size) - (2 * offset < -size))
        move[n] = offset if abs(offset) < size // 16 else 0
    while True:
        for n in range(len(k)):
            trial[n] = moved(k[n], move[n], size, closed)
            move[n] = max(-size, min(2 * move[n], size))
        after = evaluate(problem, b, trial, x, h_trial)
        if not after > q:
            return q
        q = after
        copy(trial, k)
        copy(h_trial, h)


@register_jitable(**ARITHMETIC)
def _quality_after(columns: Array, n: int, change: complex, h: Array, rho: float) -> float:
    q = 0.0
    for m in range(len(h)):
        q += antenna_quality(abs2(h[m] + complex(columns[n, 0, m], columns[n, 1, m]) * change), rho, 1.0)
    return q


@kernel
def _gradient_sweep(columns: Array, rho: float, table: Table, k: Array, h: Array) -> None:
    points, support, w = table.points, table.support, np.empty(len(h))
    h_real, h_imag = np.empty(len(h)), np.empty(len(h))
    for m in range(len(h)):
        w[m], h_real[m], h_imag[m] = antenna_weight(abs2(h[m]), rho, 1.0), h[m].real, h[m].imag
    for n in range(len(k)):
        real = imag = 0.0
        for m in range(len(h)):
            real += w[m] * (columns[n, 0, m] * h_real[m] + columns[n, 1, m] * h_imag[m])
            imag += w[m] * (columns[n, 0, m] * h_imag[m] - columns[n, 1, m] * h_real[m])
        if real == 0 and imag == 0:
            continue
        j = support[np.uintp(direction_bin(complex(real, imag)))]
        change = points[np.uintp(j)] - points[k[n]]
        k[n] = j
        for m in range(len(h)):
            step = complex(columns[n, 0, m], columns[n, 1, m]) * change
            h_real[m] += step.real
            h_imag[m] += step.imag
    for m in range(len(h)):
        h[m] = complex(h_real[m], h_imag[m])


@kernel
def _search_sweep(columns: Array, rho: float, table: Table, k: Array, h: Array) -> None:
    points, size = table.points, len(table.points)
    for n in range(len(k)):
        z, best = points[k[n]], k[n]
        q = _quality_after(columns, n, 0j, h, rho)
        for coarse in range(0, size + table.stride - 1, table.stride):
            j = min(coarse, size - 1)
            after = _quality_after(columns, n, points[j] - z, h, rho)
            if after > q:
                q, best = after, j
        step = table.stride // 2
        while step:
            centre = best
            for offset in (step, -step):
                j = moved(centre, offset, size, table.closed)
                after = _quality_after(columns, n, points[j] - z, h, rho)
                if after > q:
                    q, best = after, j
            step //= 2
        k[n] = best
        for m in range(len(h)):
            h[m] += complex(columns[n, 0, m], columns[n, 1, m]) * (points[best] - z)


def _run(problem: Problem, state: State, seed: int) -> None:
    _, M, N = problem.H.shape
    ascend(problem, state, False, TOLERANCE, se_cap(M, problem.rho, problem.rho_u) - SATURATED * min(N, 1000))


def _run_ideal(problem: Problem, state: State, seed: int) -> None:
    """The design for ideal hardware. With no loss to set the common phase, the ascent needs a tight tolerance."""
    ascend(problem._replace(rho=0.0), state, False, FINE_TOLERANCE, np.inf)


AO = Method(_run, MAX_SWEEPS)
IDEAL = Method(_run_ideal, MAX_SWEEPS, ascends=False, lossless=True)
