"""The family that holds the best linear precoder for several users, with 2K numbers in place of M K complex ones.

    w_k = sqrt(p_k) v_k / |v_k|,    v_k = A^-1 h_k
    A = sum_j c_j [h_j h_j^H + (rho diag|h_j|^2 + sigma2 I) / (1 + rho_u)]

p_k is the power of user k's stream, and c_k the price of disturbing that user; only the ratios within each matter.
A is a diagonal matrix D plus K outer products, so the Woodbury identity leaves a K x K system.
"""

import math
from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.jit import allocating, inner, spaced
from risgym.links.kernels import abs2, scaled

LOADING = 1e-12  # least ratio of D to the rest of A, which keeps A invertible at any SNR
_LEAST_PRICE = 1e-30
_SHORTEST = 1e-145  # the square of a shorter length has lost its digits


class Steering(NamedTuple):
    """The directions of one channel's beams; `steer` fills it."""

    directions: Array  # (K, M) v_k / |v_k|, or zeros for a user with no channel
    lengths: Array  # (K,) |v_k|
    diagonal: Array  # (M,) 1 / D
    roots: Array  # (K,) sqrt(c_k)
    factor: Array  # (K, K) Cholesky factor of the small system, with reciprocals on its diagonal


@allocating
def new_steering(K: int, M: int) -> Steering:
    """Room for the beams from M antennas to K users."""
    directions, factor = spaced(K * M, np.complex128).reshape(K, M), spaced(K * K, np.complex128).reshape(K, K)
    return Steering(directions, spaced(K, np.float64), spaced(M, np.float64), spaced(K, np.float64), factor)


@inner
def steer(h: Array, prices: Array, rho: float, rho_u: float, sigma2: float, out: Steering) -> None:
    """out <- the beams' directions for channels h (K, M) at `prices` c (K,), which are of the order of 1."""
    K, M = h.shape
    v, lengths, diagonal, roots, L = out
    price = power = 0.0
    for k in range(K):
        roots[k] = math.sqrt(prices[k] + _LEAST_PRICE)
        price += roots[k] ** 2
    for m in range(M):
        total = 0.0
        for k in range(K):
            total += roots[k] ** 2 * abs2(h[k, m])
        diagonal[m] = total
        power += total
    for m in range(M):
        diagonal[m] = (1 + rho_u) / (rho * diagonal[m] + sigma2 * price + LOADING * power / M)
    for i in range(K):
        for m in range(M):
            v[i, m] = scaled(h[i, m], roots[i] * diagonal[m])
        for j in range(i + 1):
            value = 0j
            for m in range(M):
                value += h[j, m] * v[i, m].conjugate()
            value = scaled(value, roots[j])
            for p in range(j):
                value -= L[i, p] * L[j, p].conjugate()
            L[i, j] = scaled(value, L[j, j].real) if j < i else 1 / math.sqrt(max(value.real, 0.0) + 1)
        for m in range(M):
            value = v[i, m]
            for j in range(i):
                value -= L[i, j].conjugate() * v[j, m]
            v[i, m] = scaled(value, L[i, i].real)
    for i in range(K - 1, -1, -1):
        total = 0.0
        for m in range(M):
            value = v[i, m]
            for j in range(i + 1, K):
                value -= L[j, i] * v[j, m]
            v[i, m] = value = scaled(value, L[i, i].real)
            total += abs2(value)
        lengths[i] = math.sqrt(total)
    for k in range(K):
        shrink = 1 / lengths[k] if lengths[k] > _SHORTEST else 0.0
        lengths[k] = lengths[k] / roots[k] if shrink else 0.0
        for m in range(M):
            v[k, m] = scaled(v[k, m], shrink)


@inner
def aim(steering: Steering, amplitudes: Array, beams: Array) -> None:
    """beams (K, M) <- the directions times `amplitudes` (K,), which are sqrt(p_k)."""
    for k in range(len(beams)):
        for m in range(beams.shape[1]):
            beams[k, m] = scaled(steering.directions[k, m], amplitudes[k])
