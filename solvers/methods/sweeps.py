"""Exact sweeps for one user: search the table on Q itself for one element at a time, at O(M) a point."""

import numpy as np

from risgym.checks import Array
from risgym.jit import inner, kernel
from risgym.links.kernels import abs2, antenna_quality, se_from_quality
from solvers.numerics.table import Table, coarse_count, coarse_index, moved
from solvers.problems.single import Problem, State, copy, evaluate, quality_gradient, quality_of, record

MAX_SWEEPS = 200


@kernel
def sweep_exactly(problem: Problem, state: State, tolerance: float, enough: float) -> None:
    """Sweep the channels that have not converged, with the stopping rule of `ao.ascend`."""
    _, M, N = problem.H.shape
    columns, x, room = np.empty((N, 2, M)), np.empty(N, np.complex128), np.empty((2, M), np.complex128)
    h, spare, earlier, trial = room[0], room[1], np.empty(N, np.int64), np.empty(N, np.int64)
    for b in range(len(state.k)):
        if state.converged[b]:
            continue
        _split_columns(problem.H[b], columns)
        k, sigma2 = state.k[b], problem.sigma2[b]
        q = evaluate(problem, b, k, x, h)
        while state.iterations[b] < MAX_SWEEPS and not state.converged[b]:
            copy(k, earlier)
            _sweep(columns, problem.rho, sigma2, problem.table, k, h)
            before, q = q, quality_of(problem, b, h)
            settled = q - before <= tolerance * quality_gradient(h, problem.rho, sigma2, spare)
            state.converged[b] = settled or se_from_quality(q, problem.rho_u) > enough
            if not state.converged[b] and problem.table.stride > 1:
                _small_moves(problem.table, earlier, k)
                while _repeat_moves(problem.table, earlier, k, trial):
                    after = evaluate(problem, b, trial, x, spare)
                    if not after > q:
                        break
                    q = after
                    copy(trial, k)
                    copy(spare, h)
            record(state, b)


@inner
def _split_columns(H: Array, columns: Array) -> None:
    """columns[n] <- the real and the imaginary parts of H[:, n]. Apart, they fill the vector registers."""
    M, N = H.shape
    for block in range(0, N, 16):  # the rows being written stay in the cache
        for m in range(M):
            for n in range(block, min(block + 16, N)):
                columns[n, 0, m], columns[n, 1, m] = H[m, n].real, H[m, n].imag


@inner
def _small_moves(table: Table, earlier: Array, k: Array) -> None:
    """earlier <- the moves from there to k, but for jumps. Repeating them turns the common phase, which is slow."""
    size = len(table.points)
    for n in range(len(k)):
        offset = k[n] - earlier[n]
        offset = (offset + size // 2) % size - size // 2
        earlier[n] = offset if abs(offset) < size // 16 else 0


@inner
def _repeat_moves(table: Table, moves: Array, k: Array, trial: Array) -> bool:
    """trial <- k after the moves, which are then doubled. Returns whether there are any."""
    size, some = len(table.points), False
    for n in range(len(k)):
        trial[n], some = moved(k[n], moves[n], size, table.closed), some or moves[n] != 0
        moves[n] = max(-size, min(2 * moves[n], size))
    return some


@inner
def _quality_after(columns: Array, n: int, change: complex, h: Array, rho: float, sigma2: float) -> float:
    q = 0.0
    for m in range(len(h)):
        q += antenna_quality(abs2(h[m] + complex(columns[n, 0, m], columns[n, 1, m]) * change), rho, sigma2)
    return q


@inner
def _sweep(columns: Array, rho: float, sigma2: float, table: Table, k: Array, h: Array) -> None:
    points, size = table.points, len(table.points)
    for n in range(len(k)):
        z, best = points[k[n]], k[n]
        q = _quality_after(columns, n, 0j, h, rho, sigma2)
        for i in range(coarse_count(table)):
            j = coarse_index(table, i)
            after = _quality_after(columns, n, points[j] - z, h, rho, sigma2) if j != k[n] else q
            if after > q:
                q, best = after, j
        step = table.stride // 2
        while step:
            centre = best
            for offset in (step, -step):
                j = moved(centre, offset, size, table.closed)
                after = _quality_after(columns, n, points[j] - z, h, rho, sigma2)
                if after > q:
                    q, best = after, j
            step //= 2
        for m in range(len(h) if best != k[n] else 0):
            h[m] += complex(columns[n, 0, m], columns[n, 1, m]) * (points[best] - z)
        k[n] = best
