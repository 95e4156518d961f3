"""The rates of several users and their derivatives, compiled. docs/multi-user.md has the model.

With Z_kj = h_k^H w_j and p_m = sum_j |W_mj|^2, user k receives the signal |Z_kk|^2 and, beside it,

    rest_k = (1 + rho_u) sum_j |Z_kj|^2 - |Z_kk|^2 + sum_m (rho |h_km|^2 + sigma2) p_m

The noise counts once per unit of transmit power, so a rate is free of W's scale and no solver needs a power
constraint. Kernels for one channel take the precoder as `beams` (K, M) = W^T, so that every inner loop is contiguous.
"""

import math
from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.jit import allocating, inner, kernel, spaced
from risgym.links.kernels import abs2, adjoint, combine, scaled

MAX_USERS = 64


class Reception(NamedTuple):
    """What the users of one channel receive; `receive` fills it."""

    Z: Array  # (K, K) complex amplitude of stream j at user k
    leak: Array  # (K, K) stream j's share of rest_k
    signal: Array  # (K,)
    rest: Array  # (K,) interference, distortion and noise


@allocating
def new_reception(K: int) -> Reception:
    """Room for what K users receive."""
    Z, leak = spaced(K * K, np.complex128).reshape(K, K), spaced(K * K, np.float64).reshape(K, K)
    return Reception(Z, leak, spaced(K, np.float64), spaced(K, np.float64))


@inner
def receive(h: Array, beams: Array, rho: float, rho_u: float, sigma2: float, out: Reception) -> None:
    """out <- what the users with channels h (K, M) receive through `beams` (K, M)."""
    K, M = h.shape
    Z, leak, signal, rest = out
    for k in range(K):
        total = 0.0
        for j in range(K):
            z, noise = 0j, 0.0
            for m in range(M):
                z += h[k, m].conjugate() * beams[j, m]
                noise += (rho * abs2(h[k, m]) + sigma2) * abs2(beams[j, m])
            Z[k, j], leak[k, j] = z, noise + (rho_u if j == k else 1 + rho_u) * abs2(z)
            total += leak[k, j]
        signal[k], rest[k] = abs2(Z[k, k]), total


@inner
def rate(reception: Reception, k: int) -> float:
    """User k's rate in bit/s/Hz; zero if nothing is sent."""
    return math.log1p(reception.signal[k] / reception.rest[k]) / math.log(2.0) if reception.rest[k] > 0 else 0.0


@inner
def sum_rate(reception: Reception, weights: Array) -> float:
    """The weighted sum of the rates."""
    total = 0.0
    for k in range(len(weights)):
        total += weights[k] * rate(reception, k)
    return total


@inner
def differentiate(
    h: Array,
    beams: Array,
    weights: Array,
    rho: float,
    rho_u: float,
    sigma2: float,
    reception: Reception,
    by_h: Array,
    by_beams: Array,
) -> None:
    """by_h, by_beams (K, M) <- the derivatives of `sum_rate` in conj(h) and conj(beams), given the `reception`."""
    K, M = h.shape
    Z, _, signal, rest = reception
    for k in range(K):
        for m in range(M):
            by_h[k, m] = by_beams[k, m] = 0
    for k in range(K):
        if not rest[k] > 0:
            continue
        gain = weights[k] / ((rest[k] + signal[k]) * math.log(2.0))  # per unit of signal
        loss = gain * signal[k] / rest[k]  # per unit of the rest
        for j in range(K):
            z = scaled(Z[k, j], gain - rho_u * loss if j == k else -(1 + rho_u) * loss)
            for m in range(M):
                path, beam = h[k, m], beams[j, m]
                by_h[k, m] += z.conjugate() * beam - scaled(path, loss * rho * abs2(beam))
                by_beams[j, m] += z * path - scaled(beam, loss * (rho * abs2(path) + sigma2))


@inner
def transpose(source: Array, target: Array) -> None:
    """target <- source^T, between a precoder (M, K) and its beams (K, M)."""
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[j, i] = source[i, j]


@kernel
def overall(h_d: Array, H: Array, x: Array) -> Array:
    """The overall channels h (B, K, M) of h_d (B, K, M) and H (B, K, M, N) with reflection coefficients x (B, N)."""
    h = np.empty(h_d.shape, np.complex128)
    for b in range(len(h)):
        for k in range(h_d.shape[1]):
            combine(h_d[b, k], H[b, k], x[b], h[b, k])
    return h


@kernel
def user_rates(h: Array, W: Array, rho: float, rho_u: float, sigma2: Array) -> Array:
    """Rates (B, K) in bit/s/Hz of channels h (B, K, M) with precoders W (B, M, K) and noise powers sigma2 (B,)."""
    B, K, M = h.shape
    rates, beams, reception = np.empty((B, K)), np.empty((K, M), np.complex128), new_reception(K)
    for b in range(B):
        transpose(W[b], beams)
        receive(h[b], beams, rho, rho_u, sigma2[b], reception)
        for k in range(K):
            rates[b, k] = rate(reception, k)
    return rates


def rate_gradient(H: Array, h: Array, W: Array, weights: Array, rho: float, rho_u: float, sigma2: Array) -> Array:
    """(B, N) derivative of the weighted sum SE in conj(x), with W held: SE(x + dx) = SE(x) + 2 Re(g^H dx) + ...

    The `weights` are (K,), or each member's own (B, K).
    """
    return _rate_gradient(H, h, W, weights.reshape(-1, h.shape[1]), rho, rho_u, sigma2)


@kernel
def _rate_gradient(H: Array, h: Array, W: Array, weights: Array, rho: float, rho_u: float, sigma2: Array) -> Array:
    B, K, M, N = H.shape
    g, beams, reception = np.empty((B, N), np.complex128), np.empty((K, M), np.complex128), new_reception(K)
    by_h, by_beams = spaced(K * M, np.complex128).reshape(K, M), spaced(K * M, np.complex128).reshape(K, M)
    for b in range(B):
        transpose(W[b], beams)
        receive(h[b], beams, rho, rho_u, sigma2[b], reception)
        own_weights = weights[min(b, len(weights) - 1)]
        differentiate(h[b], beams, own_weights, rho, rho_u, sigma2[b], reception, by_h, by_beams)
        adjoint(H[b].reshape(K * M, N), by_h.reshape(K * M), g[b])
    return g
