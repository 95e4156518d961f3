"""The rates of `risgym.system.outcome` and their gradient in the precoder, compiled for one channel at a time.

Only searches and gradients use this. What they find is scored by that module, so a fault here could cost quality, but
could never give a wrong rate. In this package a precoder is held as `beams` (S, J, M), with a row for each of the J
streams.
"""

import math
from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.jit import allocating, inner, kernel, spaced
from risgym.links.kernels import abs2, scaled


class Channels(NamedTuple):
    """A batch of effective channels. The five arrays of an active surface are empty for any other.

    Attributes:
        direct: (B, S, K, R, M) `EffectiveChannel.C`; with an active surface, the part that it does not amplify.
        reflected: The fields of `Amplified`, like `covariance`, `load`, `own_noise` and `budget`.
        pairs: (P, 2) for each rate, the user who decodes and the user whose streams it decodes. The first K are the
            users' own rates, and the others are what the eavesdroppers overhear.
        streams: The number of streams of each user.
    """

    direct: Array
    reflected: Array
    covariance: Array
    load: Array
    own_noise: Array
    budget: Array
    pairs: Array
    streams: int
    rho_b: float
    rho_u: float


class Workspace(NamedTuple):
    """What is known of one channel under one precoder. The noise has unit power."""

    beams: Array  # (S, J, M), set by the caller
    C: Array  # (S, K, R, M) the effective channels
    noise: Array  # (S, K, R, R) the covariance of an active surface's noise
    amplifier: Array  # (2,) an active surface's common gain, and its derivative in the power that the surface takes in
    distortion: Array  # (S, M) the power of each antenna's distortion
    received: Array  # (S, K, R, J) C W
    total: Array  # (S, P, R, R) the inverse of the covariance of all that is received
    rest: Array  # (S, P, R, R) the same without the wanted streams
    rates: Array  # (S, P) in bit/s/Hz
    mean_rates: Array  # (P,) over the subcarriers
    by_rates: Array  # (P,) the utility's gradient in the mean rates, set by the caller
    by_beams: Array  # (S, J, M) its gradient in the beams, as d/dRe + j d/dIm
    by_C: Array  # (S, K, R, M) likewise, and `by_noise` (S, K, R, R)
    by_noise: Array
    by_received: Array  # (J,)
    by_distortion: Array  # (M,)


@allocating
def new_workspace(channels: Channels) -> Workspace:
    """Room for any one of the `channels`."""
    _, S, K, R, M = channels.direct.shape
    J, P = K * channels.streams, len(channels.pairs)
    precoders = spaced(2 * S * J * M, np.complex128).reshape(2, S, J, M)
    inverses = spaced(2 * S * P * R * R, np.complex128).reshape(2, S, P, R, R)
    return Workspace(
        precoders[0],
        spaced(S * K * R * M, np.complex128).reshape(S, K, R, M),
        spaced(S * K * R * R, np.complex128).reshape(S, K, R, R),
        spaced(2, np.float64),
        spaced(S * M, np.float64).reshape(S, M),
        spaced(S * K * R * J, np.complex128).reshape(S, K, R, J),
        inverses[0],
        inverses[1],
        spaced(S * P, np.float64).reshape(S, P),
        spaced(P, np.float64),
        spaced(P, np.float64),
        precoders[1],
        spaced(S * K * R * M, np.complex128).reshape(S, K, R, M),
        spaced(S * K * R * R, np.complex128).reshape(S, K, R, R),
        spaced(J, np.complex128),
        spaced(M, np.float64),
    )


@inner
def copy_matrix(matrix: Array, out: Array) -> None:
    """out <- matrix."""
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            out[row, column] = matrix[row, column]


@inner
def load_beams(beams: Array, work: Workspace) -> None:
    """work.beams <- `beams` (S, J, M)."""
    for s in range(len(beams)):
        copy_matrix(beams[s], work.beams[s])


@inner
def load_channel(channels: Channels, b: int, work: Workspace) -> None:
    """work.C and work.noise <- those of channel `b` under `work.beams`, on which only an active surface's depend."""
    S, K, R, M = work.C.shape
    active = len(channels.budget) > 0
    gain = 0.0
    if active:
        intake = channels.own_noise[b] + 1e-300
        for s in range(S):
            for j in range(work.beams.shape[1]):
                for m in range(M):
                    loaded = 0j
                    for n in range(M):
                        loaded += channels.load[b, s, m, n] * work.beams[s, j, n]
                    intake += (work.beams[s, j, m].conjugate() * loaded).real / S
        gain = math.sqrt(channels.budget[b] / intake)
        work.amplifier[0] = gain
        work.amplifier[1] = -gain / (2 * intake)
    for s in range(S):
        for k in range(K):
            for r in range(R):
                for m in range(M):
                    work.C[s, k, r, m] = channels.direct[b, s, k, r, m]
                    if active:
                        work.C[s, k, r, m] += scaled(channels.reflected[b, s, k, r, m], gain)
                for c in range(R):
                    work.noise[s, k, r, c] = scaled(channels.covariance[b, s, k, r, c], gain * gain) if active else 0j


@inner
def receive(channels: Channels, first: int, end: int, work: Workspace) -> None:
    """Work out the rates on the subcarriers `first` to `end` - 1, and their means over all subcarriers."""
    C, beams, received, distortion = work.C, work.beams, work.received, work.distortion
    total, rest, pairs = work.total, work.rest, channels.pairs
    S, K, R, M = C.shape
    J = beams.shape[1]
    for s in range(first, end):
        for m in range(M):
            power = 0.0
            for j in range(J):
                power += abs2(beams[s, j, m])
            distortion[s, m] = channels.rho_b * power
        for k in range(K):
            for r in range(R):
                for j in range(J):
                    amplitude = 0j
                    for m in range(M):
                        amplitude += C[s, k, r, m] * beams[s, j, m]
                    received[s, k, r, j] = amplitude
        for p in range(len(pairs)):
            k = pairs[p, 0]
            first_wanted = pairs[p, 1] * channels.streams
            for r in range(R):
                for c in range(r + 1):
                    signal = 0j
                    others = work.noise[s, k, r, c]
                    for m in range(M):
                        others += scaled(C[s, k, r, m] * C[s, k, c, m].conjugate(), distortion[s, m])
                    for j in range(J):
                        term = received[s, k, r, j] * received[s, k, c, j].conjugate()
                        if 0 <= j - first_wanted < channels.streams:
                            signal += term
                        else:
                            others += term
                    if r == c:
                        others += channels.rho_u * (others + signal).real + 1
                    rest[s, p, r, c] = others
                    rest[s, p, c, r] = others.conjugate()
                    total[s, p, r, c] = others + signal
                    total[s, p, c, r] = (others + signal).conjugate()
            if R == 1:
                rest[s, p, 0, 0] = 1 / others.real
                total[s, p, 0, 0] = 1 / (others.real + signal.real)
                work.rates[s, p] = math.log1p(signal.real / others.real) / math.log(2)
            else:
                work.rates[s, p] = max(_invert(total[s, p]) - _invert(rest[s, p]), 0.0) / math.log(2)
    for p in range(len(pairs)):
        summed = 0.0
        for s in range(S):
            summed += work.rates[s, p]
        work.mean_rates[p] = summed / S


@inner
def _invert(matrix: Array) -> float:
    """Invert a covariance of at least the identity in place, by Gauss-Jordan. Returns its log determinant."""
    log_determinant = 0.0
    for i in range(len(matrix)):
        pivot = max(matrix[i, i].real, 1.0)
        log_determinant += math.log(pivot)
        matrix[i, i] = 1
        for c in range(len(matrix)):
            matrix[i, c] = scaled(matrix[i, c], 1 / pivot)
        for r in range(len(matrix)):
            if r != i:
                factor = matrix[r, i]
                matrix[r, i] = 0
                for c in range(len(matrix)):
                    matrix[r, c] -= factor * matrix[i, c]
    return log_determinant


@inner
def differentiate(channels: Channels, b: int, in_channel: bool, work: Workspace) -> None:
    """work.by_beams <- the gradient of the sum of `work.by_rates` times the mean rates that `receive` last gave.

    With `in_channel`, it also fills `work.by_C` and `work.by_noise`.
    """
    C, beams, received, total, rest = work.C, work.beams, work.received, work.total, work.rest
    by_beams, by_C, by_noise = work.by_beams, work.by_C, work.by_noise
    by_received, by_distortion = work.by_received, work.by_distortion
    S, K, R, M = C.shape
    J = beams.shape[1]
    active = len(channels.budget) > 0
    in_channel = in_channel or active
    for s in range(S):
        for m in range(M):
            by_distortion[m] = 0.0
            for j in range(J):
                by_beams[s, j, m] = 0
        for k in range(K if in_channel else 0):
            for r in range(R):
                for m in range(M):
                    by_C[s, k, r, m] = 0
                for c in range(R):
                    by_noise[s, k, r, c] = 0
        for p in range(len(channels.pairs)):
            weight = 2 * work.by_rates[p] / (S * math.log(2))
            k = channels.pairs[p, 0]
            first_wanted = channels.pairs[p, 1] * channels.streams
            for r in range(R if weight else 0):
                for j in range(J):
                    by_received[j] = 0
                for c in range(R):
                    # Twice the gradients in the covariance of the wanted streams, and in that of all else.
                    by_signal = scaled(total[s, p, r, c], weight)
                    by_others = by_signal - scaled(rest[s, p, r, c], weight)
                    if in_channel:
                        by_noise[s, k, r, c] += scaled(by_others, (1 + channels.rho_u) / 2 if r == c else 0.5)
                    if r == c:
                        by_signal += scaled(by_others, channels.rho_u)
                        by_others += scaled(by_others, channels.rho_u)
                    for j in range(J):
                        wanted = 0 <= j - first_wanted < channels.streams
                        by_received[j] += (by_signal if wanted else by_others) * received[s, k, c, j]
                    for m in range(M):
                        by_distorted = by_others * C[s, k, c, m]
                        by_distortion[m] += (C[s, k, r, m].conjugate() * by_distorted).real
                        if in_channel:
                            by_C[s, k, r, m] += scaled(by_distorted, work.distortion[s, m])
                for j in range(J):
                    for m in range(M):
                        by_beams[s, j, m] += C[s, k, r, m].conjugate() * by_received[j]
                    for m in range(M if in_channel else 0):
                        by_C[s, k, r, m] += by_received[j] * beams[s, j, m].conjugate()
        for j in range(J):
            for m in range(M):
                by_beams[s, j, m] += scaled(beams[s, j, m], channels.rho_b * by_distortion[m])
    if active:
        _through_gain(channels, b, work)


@inner
def _through_gain(channels: Channels, b: int, work: Workspace) -> None:
    """Add to `work.by_beams` that more power into an active surface lowers its common gain."""
    S, K, R, M = work.C.shape
    by_gain = 0.0
    for s in range(S):
        for k in range(K):
            for r in range(R):
                for m in range(M):
                    by_gain += (work.by_C[s, k, r, m].conjugate() * channels.reflected[b, s, k, r, m]).real
                for c in range(R):
                    by_power_gain = (work.by_noise[s, k, r, c].conjugate() * channels.covariance[b, s, k, r, c]).real
                    by_gain += 2 * work.amplifier[0] * by_power_gain
    for s in range(S):
        for j in range(work.beams.shape[1]):
            for m in range(M):
                loaded = 0j
                for n in range(M):
                    loaded += channels.load[b, s, m, n] * work.beams[s, j, n]
                work.by_beams[s, j, m] += scaled(loaded, 2 * by_gain * work.amplifier[1] / S)


@kernel
def rates_of(
    channels: Channels, members: Array, beams: Array, by_rates: Array, in_channel: bool
) -> tuple[Array, Array, Array, Array]:
    """The mean rates (n, P) of `beams` (n, S, J, M) on the channels `members` (n,), and three gradients.

    Those are of the sum of the rates with the weights `by_rates` (n, P): in the beams, in the effective channel, and in
    the covariance of the surface's noise. The last two are empty unless `in_channel`, and all are if the weights are.
    """
    n, S, J, M = beams.shape
    _, _, K, R, _ = channels.direct.shape
    work = new_workspace(channels)
    rates = np.empty((n, len(channels.pairs)))
    by_beams = np.empty((len(by_rates), S, J, M), np.complex128)
    by_C = np.empty((n if in_channel else 0, S, K, R, M), np.complex128)
    by_noise = np.empty((len(by_C), S, K, R, R), np.complex128)
    for i in range(n):
        load_beams(beams[i], work)
        load_channel(channels, members[i], work)
        receive(channels, 0, S, work)
        for p in range(len(channels.pairs)):
            rates[i, p] = work.mean_rates[p]
        if not len(by_rates):
            continue
        for p in range(len(channels.pairs)):
            work.by_rates[p] = by_rates[i, p]
        differentiate(channels, members[i], in_channel, work)
        for s in range(S):
            copy_matrix(work.by_beams[s], by_beams[i, s])
            for k in range(K if in_channel else 0):
                copy_matrix(work.by_C[s, k], by_C[i, s, k])
                copy_matrix(work.by_noise[s, k], by_noise[i, s, k])
    return rates, by_beams, by_C, by_noise
