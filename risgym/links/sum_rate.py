"""The weighted sum SE of one channel as a smooth function of the phases and of the precoder's 2K numbers.

A search over W itself must follow the narrow valley in which the beams avoid the other users, and that valley narrows
as the SNR rises. Here the beams are steered afresh at every point (risgym/links/steering.py), so the search never
leaves it.
"""

from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.jit import allocating, inner, kernel
from risgym.links.kernels import abs2, scaled
from risgym.links.multi_kernels import Reception, differentiate, new_reception, receive, sum_rate
from risgym.links.precoders import equal_prices
from risgym.links.steering import Steering, aim, new_steering, steer


class SumRate(NamedTuple):
    """The objective's inputs, which the caller sets, and room for its work. Noise has unit power."""

    h: Array  # (K, M) overall channels
    prices: Array  # (K,)
    amplitudes: Array  # (K,)
    weights: Array
    rho: float
    rho_u: float
    tied: bool  # each amplitude is c_k |v_k|, as in regularised zero forcing, and `value` sets it
    by_h: Array  # (K, M) derivative in conj(h), with the beams following; `fill_gradients` fills these three
    by_prices: Array
    by_amplitudes: Array
    beams: Array
    by_beams: Array
    crossed: Array  # (K, K)
    steering: Steering
    reception: Reception


@allocating
def new_sum_rate(weights: Array, M: int, rho: float, rho_u: float, tied: bool) -> SumRate:
    """Room for the objective of users with these `weights`."""
    K = len(weights)
    wide, narrow, crossed = np.empty((4, K, M), np.complex128), np.empty((4, K)), np.empty((K, K), np.complex128)
    return SumRate(
        wide[0], narrow[0], narrow[1], weights, rho, rho_u, tied, wide[1], narrow[2], narrow[3], wide[2], wide[3],
        crossed, new_steering(K, M), new_reception(K),
    )  # fmt: skip


@inner
def value(f: SumRate) -> float:
    """The weighted sum SE at the present channels, prices and amplitudes."""
    steer(f.h, f.prices, f.rho, f.rho_u, 1.0, f.steering)
    for k in range(len(f.h) if f.tied else 0):
        f.amplitudes[k] = f.prices[k] * f.steering.lengths[k]
    aim(f.steering, f.amplitudes, f.beams)
    receive(f.h, f.beams, f.rho, f.rho_u, 1.0, f.reception)
    return sum_rate(f.reception, f.weights)


@inner
def fill_gradients(f: SumRate) -> None:
    """Fill the derivatives of the last `value`, by the chain rule back through v_k = A^-1 h_k.

    With g_k the part of the derivative in conj(w_k) that turns the beam, y_k = A^-1 g_k and P_jk = h_j^H y_k, a change
    of the channels and prices adds 2 Re sum_k y_k^H (|w_k| / |v_k| dh_k - dA w_k) to the SE.
    """
    h, w, y, by_h, P, Z = f.h, f.beams, f.by_beams, f.by_h, f.crossed, f.reception.Z
    directions, lengths, diagonal, c = f.steering.directions, f.steering.lengths, f.steering.diagonal, f.prices
    K, M = h.shape
    differentiate(h, w, f.weights, f.rho, f.rho_u, 1.0, f.reception, by_h, y)
    for k in range(K):
        along = 0.0
        for m in range(0 if f.tied else M):
            along += (directions[k, m].conjugate() * y[k, m]).real
        f.by_amplitudes[k], f.by_prices[k] = 2 * along, 0.0
        for m in range(M):
            y[k, m] -= scaled(directions[k, m], along)
        for j in range(K):
            total = 0j
            for m in range(M):
                total += directions[j, m].conjugate() * y[k, m]
            P[j, k] = scaled(total, lengths[j])
        for m in range(M):
            total = y[k, m]
            for j in range(K):
                total -= h[j, m] * scaled(P[j, k], c[j])
            y[k, m] = scaled(total, diagonal[m])
    for m in range(M):
        overlap = 0.0
        for k in range(K):
            overlap += (y[k, m].conjugate() * w[k, m]).real * (2 / (1 + f.rho_u))
        for j in range(K):
            f.by_prices[j] -= overlap * (f.rho * abs2(h[j, m]) + 1)
            by_h[j, m] -= scaled(h[j, m], c[j] * f.rho * overlap)
    for j in range(K):
        own = f.amplitudes[j] / lengths[j] if lengths[j] > 0 else 0.0
        for k in range(K):
            f.by_prices[j] -= 2 * (P[j, k].conjugate() * Z[j, k]).real
            by_y, by_w = (own if k == j else 0.0) - scaled(Z[j, k].conjugate(), c[j]), scaled(P[j, k].conjugate(), c[j])
            for m in range(M):
                by_h[j, m] += by_y * y[k, m] - by_w * w[k, m]


@kernel
def zero_forcing_gradient(h: Array, weights: Array, rho: float, rho_u: float) -> Array:
    """(B, K, M) the SE's derivative in conj(h) as regularised zero forcing follows h. Noise has unit power."""
    B, K, M = h.shape
    by_h, f = np.empty((B, K, M), np.complex128), new_sum_rate(weights, M, rho, rho_u, True)
    for b in range(B):
        for k in range(K):
            for m in range(M):
                f.h[k, m] = h[b, k, m]
        equal_prices(f.h, weights, f.prices)
        value(f)
        fill_gradients(f)
        for k in range(K):
            for m in range(M):
                by_h[b, k, m] = f.by_h[k, m]
    return by_h
