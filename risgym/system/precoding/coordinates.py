"""Coordinates around a precoder in which a search is well conditioned at any SNR.

A beam that leaks into another user costs that user about |H w|^2, where H is the user's channel weighted by how much
interference hurts it. The power and distortion that a beam uses cost w^H D w, with a diagonal D. At a high SNR the
first cost is far larger, so a search on W itself crawls along a narrow valley. Here the variables y of a beam give

    w = origin + P y,    with P P^H = (D + H^H H)^-1 over the other users' rows of H,

so that every direction of y costs alike. P is kept as D^-1/2 times one factor I - v v^H for each row of H, which is
Potter's square-root update. The beams are then scaled to the power limit, or to the power that a last variable sets.
"""

import math
from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.jit import inner, kernel
from risgym.links.kernels import abs2, scaled
from risgym.links.steering import LOADING
from risgym.system.precoding.rates import Channels, Workspace, load_beams, load_channel, new_workspace, receive

LOWEST_LEVEL = -40.0  # of the amplitude's logarithm


class Coordinates(NamedTuple):
    """The coordinates around each of n precoders.

    The variables z (n, size) are y as real and imaginary parts, and then, where the power is a decision, the logarithm
    of the amplitude. At y = 0 the beams are the `origin`, and a y of length 1 changes them about as much as they are.

    Attributes:
        origin: (n, S, J, M) the beams.
        diagonal: (n, S, M) D^-1/2.
        factors: (n, S, K, (K - 1) R, M) the vectors v for each user's streams.
        receivers: (n, S, K, R, R) the weights that turn each user's channel C into its rows of H.
        limit: The most that the beams' squares may sum to.
    """

    origin: Array
    diagonal: Array
    factors: Array
    receivers: Array
    limit: float


@kernel
def coordinates_around(channels: Channels, members: Array, beams: Array, protected: Array, limit: float) -> Coordinates:
    """For `beams` (n, S, J, M) on the channels `members` (n,).

    `protected` (K,) is 1 for a user whose rate counts, -1 for an eavesdropper, and 0 for one that minds no leak.
    """
    n, S, _, M = beams.shape
    _, _, K, R, _ = channels.direct.shape
    around = Coordinates(
        beams,
        np.empty((n, S, M)),
        np.empty((n, S, K, (K - 1) * R, M), np.complex128),
        np.empty((n, S, K, R, R), np.complex128),
        limit,
    )
    work = new_workspace(channels)
    rows = np.empty((K * R, M), np.complex128)
    for i in range(n):
        load_beams(beams[i], work)
        load_channel(channels, members[i], work)
        receive(channels, 0, S, work)
        _weigh_receivers(work, protected, around.receivers[i])
        cost = 0.0
        for s in range(S):
            _weigh_channels(work.C[s], around.receivers[i, s], channels.rho_b, rows, around.diagonal[i, s])
            for k in range(K):
                own_beams = beams[i, s, k * channels.streams : (k + 1) * channels.streams]
                cost += _factorise(rows, k * R, around.diagonal[i, s], own_beams, around.factors[i, s, k])
        for s in range(S):
            for m in range(M):
                around.diagonal[i, s, m] *= math.sqrt(cost) if cost > 0 else 1.0
    return around


@inner
def _weigh_receivers(work: Workspace, protected: Array, receivers: Array) -> None:
    """receivers <- U with U^H U = the price of interference at each user, over the price of transmit power."""
    S, K, R, _ = receivers.shape
    noise_price = 0.0
    for s in range(S):
        for k in range(K):
            U = receivers[s, k]
            for r in range(R):  # Cholesky's factorisation, of a matrix that may be singular
                for c in range(R):
                    U[r, c] = 0
                for c in range(r, R if protected[k] else 0):
                    price = work.total[s, k, r, c]
                    if protected[k] > 0:
                        price = work.rest[s, k, r, c] - price
                    if r == c and protected[k] > 0:
                        noise_price += max(price.real, 0.0)
                    for above in range(r):
                        price -= U[above, r].conjugate() * U[above, c]
                    if r == c and price.real <= 1e-12 * work.rest[s, k, r, r].real:
                        break
                    U[r, c] = math.sqrt(price.real) if r == c else scaled(price, 1 / U[r, r].real)
    power = 0.0
    for s in range(S):
        for j in range(work.beams.shape[1]):
            for m in range(work.beams.shape[2]):
                power += abs2(work.beams[s, j, m])
    factor = math.sqrt(power / noise_price) if noise_price > 0 else 0.0
    for s in range(S):
        for k in range(K):
            for r in range(R):
                for c in range(R):
                    receivers[s, k, r, c] = scaled(receivers[s, k, r, c], factor)


@inner
def _weigh_channels(C: Array, receivers: Array, rho_b: float, rows: Array, diagonal: Array) -> None:
    """rows (K R, M) <- H, and diagonal (M,) <- D^-1/2, on one subcarrier."""
    K, R, M = C.shape
    for m in range(M):
        power = 0.0
        for k in range(K):
            for r in range(R):
                entry = 0j
                for c in range(R):
                    entry += receivers[k, r, c] * C[k, c, m]
                rows[k * R + r, m] = entry
                power += abs2(entry)
        diagonal[m] = 1 / math.sqrt(1 + (rho_b + LOADING) * power)


@inner
def _factorise(rows: Array, first_own: int, diagonal: Array, beams: Array, factors: Array) -> float:
    """factors <- the vectors v for one user, whose own rows of H start at `first_own`. Returns its `beams`' cost."""
    M = rows.shape[1]
    cost = 0.0
    for j in range(len(beams)):
        for m in range(M):
            cost += abs2(beams[j, m]) / diagonal[m] ** 2
    for i in range(len(factors)):
        row = i if i < first_own else i + len(rows) - len(factors)
        for j in range(len(beams)):
            leak = 0j
            for m in range(M):
                leak += rows[row, m] * beams[j, m]
            cost += abs2(leak)
        for m in range(M):
            factors[i, m] = scaled(rows[row, m].conjugate(), diagonal[m])
        for earlier in range(i):
            along = 0j
            for m in range(M):
                along += factors[earlier, m].conjugate() * factors[i, m]
            for m in range(M):
                factors[i, m] -= factors[earlier, m] * along
        stiffness = 1.0
        for m in range(M):
            stiffness += abs2(factors[i, m])
        for m in range(M):
            factors[i, m] = scaled(factors[i, m], 1 / math.sqrt(stiffness + math.sqrt(stiffness)))
    return cost


@inner
def place(around: Coordinates, i: int, z: Array, beams: Array) -> float:
    """beams (S, J, M) <- those at the variables z of precoder `i`. Returns the factor that brought them to power."""
    S, J, M = beams.shape
    factors, diagonal, origin = around.factors, around.diagonal, around.origin
    streams = J // factors.shape[2]
    power = 0.0
    for s in range(S):
        for j in range(J):
            k = j // streams
            first = 2 * M * (s * J + j)
            for m in range(M):
                beams[s, j, m] = complex(z[first + 2 * m], z[first + 2 * m + 1])
            for row in range(factors.shape[3] - 1, -1, -1):
                along = 0j
                for m in range(M):
                    along += factors[i, s, k, row, m].conjugate() * beams[s, j, m]
                for m in range(M):
                    beams[s, j, m] -= factors[i, s, k, row, m] * along
            for m in range(M):
                beams[s, j, m] = origin[i, s, j, m] + scaled(beams[s, j, m], diagonal[i, s, m])
                power += abs2(beams[s, j, m])
    factor = math.sqrt(around.limit / power) if power > 0 else 0.0
    if len(z) > 2 * S * J * M:
        factor *= math.exp(z[len(z) - 1])
    for s in range(S):
        for j in range(J):
            for m in range(M):
                beams[s, j, m] = scaled(beams[s, j, m], factor)
    return factor


@inner
def pull_back(around: Coordinates, i: int, beams: Array, factor: float, by_beams: Array, by_z: Array) -> None:
    """by_z <- the gradient in z, from that in the `beams` that `place` gave. It overwrites `by_beams`."""
    S, J, M = beams.shape
    factors, diagonal = around.factors, around.diagonal
    streams = J // factors.shape[2]
    by_level = 0.0
    power = 0.0
    for s in range(S):
        for j in range(J):
            for m in range(M):
                by_level += (by_beams[s, j, m].conjugate() * beams[s, j, m]).real
                power += abs2(beams[s, j, m])
    if len(by_z) > 2 * S * J * M:
        by_z[len(by_z) - 1] = by_level
    radial = by_level / power if power > 0 else 0.0
    for s in range(S):
        for j in range(J):
            k = j // streams
            for m in range(M):
                tangent = by_beams[s, j, m] - scaled(beams[s, j, m], radial)
                by_beams[s, j, m] = scaled(tangent, factor * diagonal[i, s, m])
            for row in range(factors.shape[3]):
                along = 0j
                for m in range(M):
                    along += factors[i, s, k, row, m].conjugate() * by_beams[s, j, m]
                for m in range(M):
                    by_beams[s, j, m] -= factors[i, s, k, row, m] * along
            first = 2 * M * (s * J + j)
            for m in range(M):
                by_z[first + 2 * m] = by_beams[s, j, m].real
                by_z[first + 2 * m + 1] = by_beams[s, j, m].imag


@kernel
def beams_at(around: Coordinates, rows: Array, z: Array, by_beams: Array) -> tuple[Array, Array]:
    """The beams (n, S, J, M) at the variables z (n, size) of the precoders `rows` (n,).

    Unless `by_beams`, a gradient in those beams, is empty, also that gradient in z. It overwrites `by_beams`.
    """
    _, S, J, M = around.origin.shape
    beams = np.empty((len(rows), S, J, M), np.complex128)
    by_z = np.empty((len(by_beams), z.shape[1]))
    for i in range(len(rows)):
        factor = place(around, rows[i], z[i], beams[i])
        if len(by_beams):
            pull_back(around, rows[i], beams[i], factor, by_beams[i], by_z[i])
    return beams, by_z
