"""Precoders for several users, each a function of the present channel alone.

Both have the form that the best linear precoder has, and differ in how they choose the K numbers c_k and a_k:

    w_k = a_k A^-1 sqrt(c_k) h_k,     A = sum_j c_j [(1 + rho_u) h_j h_j^H + rho diag|h_j|^2 + sigma2 I]

A is a diagonal matrix plus K outer products, so the Woodbury identity leaves a K x K system.
"""

import math
from collections.abc import Callable

import numpy as np

from risgym.checks import Array
from risgym.jit import kernel
from risgym.links.kernels import abs2
from risgym.links.multi_kernels import new_reception, receive, sum_rate, transpose

MAX_ROUNDS = 30
TOLERANCE = 1e-6  # gain of a round, relative to the SE
_LOADING = 1e-13  # least ratio of A's diagonal part to the rest, which keeps it invertible at any SNR


@kernel
def _steer(h: Array, c: Array, a: Array, rho: float, rho_u: float, sigma2: float, beams: Array) -> None:
    K, M = h.shape
    G, inverse = np.empty((K, K), np.complex128), np.empty(M)
    for m in range(M):
        total = 0.0
        for k in range(K):
            total += c[k] * ((rho + _LOADING) * abs2(h[k, m]) + sigma2)
        inverse[m] = (1 + rho_u) / total if total > 0 else 0.0
    for k in range(K):
        root = math.sqrt(c[k])
        for m in range(M):
            beams[k, m] = root * inverse[m] * h[k, m]
    for i in range(K):
        root = math.sqrt(c[i])
        for j in range(i + 1):
            value = 0j
            for m in range(M):
                value += h[i, m].conjugate() * beams[j, m]
            value *= root
            for p in range(j):
                value -= G[i, p] * G[j, p].conjugate()
            G[i, j] = value * G[j, j].real if j < i else 1 / math.sqrt(max(value.real, 0.0) + 1)
    for i in range(K):
        for j in range(i):
            for m in range(M):
                beams[i, m] -= G[i, j].conjugate() * beams[j, m]
        for m in range(M):
            beams[i, m] *= G[i, i].real
    for i in range(K - 1, -1, -1):
        for j in range(i + 1, K):
            for m in range(M):
                beams[i, m] -= G[j, i] * beams[j, m]
        for m in range(M):
            beams[i, m] *= G[i, i].real
    total = 0.0
    for k in range(K):
        for m in range(M):
            total += a[k] ** 2 * abs2(beams[k, m])
    for k in range(K):
        for m in range(M):
            beams[k, m] = beams[k, m] * (a[k] / math.sqrt(total)) if total > 0 else 1 / math.sqrt(K * M)


@kernel
def _precode(h: Array, weights: Array, rho: float, rho_u: float, sigma2: Array, rounds: int) -> Array:
    B, K, M = h.shape
    W, beams, heard = np.empty((B, M, K), np.complex128), np.empty((K, M), np.complex128), new_reception(K, M)
    c, a = np.empty(K), np.empty(K)
    for b in range(B):
        for k in range(K):
            c[k] = a[k] = 1.0 if weights[k] > 0 else 0.0
        se = -1.0
        for _ in range(rounds + 1):
            _steer(h[b], c, a, rho, rho_u, sigma2[b], beams)
            receive(h[b], beams, rho, rho_u, sigma2[b], heard)
            before, se = se, sum_rate(heard, weights)
            if se - before <= TOLERANCE * se:
                break
            for k in range(K):
                signal, rest = abs2(heard.Z[k, k]), heard.rest[k]
                a[k] = math.sqrt(weights[k] * (1 + signal / rest))
                c[k] = weights[k] * signal / (rest * (rest + signal))
        transpose(beams, W[b])
    return W


def rzf(h: Array, weights: Array, rho: float, rho_u: float, sigma2: Array) -> Array:
    """Regularised zero forcing: W (B, M, K) of unit Frobenius norm for channels h (B, K, M)."""
    return _precode(h, weights, rho, rho_u, sigma2, 0)


def wmmse(h: Array, weights: Array, rho: float, rho_u: float, sigma2: Array) -> Array:
    """The weighted-MMSE iteration from `rzf`: W (B, M, K) of unit Frobenius norm for channels h (B, K, M)."""
    return _precode(h, weights, rho, rho_u, sigma2, MAX_ROUNDS)


PRECODERS: dict[str, Callable[[Array, Array, float, float, Array], Array]] = {"wmmse": wmmse, "rzf": rzf}
