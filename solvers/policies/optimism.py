"""Choose a setting under an uncertain channel: the one that would be best if the uncertainty turned out well.

With v = [x; 1], an antenna's channel h has the posterior mean m = mean v and the variance u = v^H spread v / M.
Its optimistic size is sqrt(|m|^2 + u) + optimism sqrt(u). With no optimism that is the expected power's root; with
much, the setting is the probe about which least is known.
"""

import math
from functools import lru_cache

import numpy as np

from risgym.checks import Array
from risgym.elements.base import Element
from risgym.jit import inner, kernel
from risgym.links.kernels import abs2, antenna_quality, antenna_weight, combine
from solvers.numerics.table import table_of

_CHOICES = 64  # phases of a curve that are tried, which costs about 0.001 bit/s/Hz
_SWEEPS = 3
TINY = 1e-150


@lru_cache(maxsize=32)
def choices(element: Element) -> tuple[Array, Array]:
    """The phases that `maximise_optimistic` chooses from, rising, and their coefficients."""
    table = table_of(element)
    if element.states is not None:
        return table.phases, table.points
    index = np.linspace(0, len(table.phases) - (not table.closed), _CHOICES, endpoint=not table.closed).astype(int)
    index = np.union1d(index, table.index_of(np.array([element.peak_phase])))
    return table.phases[index], table.points[index]


def extended(x: Array) -> Array:
    """v = [x; 1] along the last axis."""
    return np.concatenate([x, np.ones_like(x[..., :1])], axis=-1)


@kernel
def maximise_optimistic(mean: Array, spread: Array, optimism: float, rho: float, points: Array, starts: Array) -> Array:
    """(B, N) indices into `points` that raise the optimistic Q, one element at a time, from the best of `starts`.

    `mean` (B, M, D) and `spread` (B, D, D) are in units of the noise, and `starts` is (B, any, N).
    """
    B, M, D = mean.shape
    best, zero = np.zeros((B, D - 1), np.int64), np.zeros(max(M, D), np.complex128)
    v, h, spread_v = np.ones(D, np.complex128), np.empty(M, np.complex128), np.empty(D, np.complex128)
    for b in range(B):
        top = -np.inf
        for start in range(starts.shape[1]):
            k = starts[b, start].copy()
            for n in range(D - 1):
                v[n] = points[k[n]]
            combine(zero, mean[b], v, h)
            combine(zero, spread[b], v, spread_v)
            u = _sweep(mean[b], spread[b], optimism, rho, points, k, v, h, spread_v)
            q = 0.0
            for m in range(M):
                q += antenna_quality((math.sqrt(abs2(h[m]) + u) + optimism * math.sqrt(u)) ** 2, rho, 1.0)
            if q > top:
                top = q
                for n in range(D - 1):
                    best[b, n] = k[n]
    return best


@inner
def _sweep(
    mean: Array,
    spread: Array,
    optimism: float,
    rho: float,
    points: Array,
    k: Array,
    v: Array,
    h: Array,
    spread_v: Array,
) -> float:
    """Improve k, keeping v, h = mean v and `spread_v` in step with it. Returns the variance u that it ends at."""
    M, D = mean.shape
    total = 0.0
    for n in range(D):
        total += (v[n].conjugate() * spread_v[n]).real
    for _ in range(_SWEEPS):
        moved = False
        for n in range(D - 1):
            # To first order in the powers |h_m|^2 and u, Q is own |x_n|^2 + 2 Re(conj(gradient) x_n) + a constant.
            u = max(total / M, TINY)
            deviation, gradient, own, by_u = math.sqrt(u), 0j, 0.0, 0.0
            for m in range(M):
                root = math.sqrt(abs2(h[m]) + u)
                size = root + optimism * deviation
                weight = antenna_weight(size * size, rho, 1.0) * size / root
                gradient += weight * mean[m, n].conjugate() * h[m]
                own += weight * abs2(mean[m, n])
                by_u += weight * (1 + optimism * root / deviation) / M
            own += by_u * spread[n, n].real
            gradient = 2 * (gradient + by_u * spread_v[n] - own * v[n])
            chosen, top = k[n], -np.inf
            for j in range(len(points)):
                value = own * abs2(points[j]) + gradient.real * points[j].real + gradient.imag * points[j].imag
                if value > top:
                    chosen, top = j, value
            if chosen != k[n]:
                change, moved = points[chosen] - v[n], True
                k[n], v[n] = chosen, points[chosen]
                total += 2 * (change.conjugate() * spread_v[n]).real + abs2(change) * spread[n, n].real
                for m in range(M):
                    h[m] += mean[m, n] * change
                for i in range(D):
                    spread_v[i] += spread[n, i].conjugate() * change
        if not moved:
            break
    return max(total / M, TINY)
