"""A certificate that Q(x) - |z(x) - z0|^2 is at most some value, and how to check and improve it.

A certificate is a tangent to Q and a priced disc for each element. Elimination turns any certificate into a valid
value, so the sweeps that improve one may be as rough as they like. docs/bound.md derives both.
"""

from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.jit import inner
from risgym.links.kernels import abs2, antenna_quality, antenna_weight, scaled
from solvers.bound.discs import best_disc, ceiling
from solvers.bound.outline import Outline

_ROUNDING = 1e-10  # allowed for, as a share of the terms that are summed
_SMALLEST_PIVOT = 1e-6  # as a share of d; a smaller one would magnify the rounding
_ATTEMPTS = 12
_LEAST_WARMTH = 4.0  # over N, the least share of the temperature that an element gets


class Channel(NamedTuple):
    """One channel, in units of the noise amplitude, with coefficients measured from the outline's origin."""

    h_d: Array  # (M,)
    columns: Array  # (N, M), those of H
    rho: float


class Certificate(NamedTuple):
    """The choices that a bound is made from."""

    power: Array  # (M,) the antennas' powers at which the tangent touches Q
    d: Array  # (N,) each disc's price
    pull: Array  # (N,) its centre times -d


class Work(NamedTuple):
    """Working memory. With some elements maximised out, v^H P v + 2 Re(p^H v) is the worth of adding v to h."""

    P: Array  # (M, M)
    p: Array  # (M,)
    u: Array  # (M,) P times the column in hand
    means: Array  # (N,) the coefficients at which the relaxed problem peaks, as of the last sweep
    rims: Array  # (N,) a corner of the outline on each disc's rim


@inner
def tighten(
    channel: Channel,
    outline: Outline,
    certificate: Certificate,
    axis: Array,
    z0: complex,
    temperature: float,
    sweeps: int,
    work: Work,
) -> float:
    """Improve the certificate in place, and return a value that no Q(x) - |axis^H H x - z0|^2 exceeds.

    Prices that are too low to prove anything are raised. If that fails too, the value is infinite.
    """
    growth = 0.1
    for _ in range(_ATTEMPTS):
        value = _eliminate(channel, certificate, axis, z0, work)
        if not value < np.inf:
            for n in range(len(certificate.d)):
                certificate.d[n] *= 1 + growth
                certificate.pull[n] *= 1 + growth
            growth *= 3
        elif sweeps:
            while sweeps:
                _sweep(channel, outline, certificate, temperature, work)
                sweeps -= 1
        else:
            for n in range(len(certificate.d)):
                d, pull = certificate.d[n], certificate.pull[n]
                size = outline.radius * (d * outline.radius + 2 * (abs(pull.real) + abs(pull.imag)))
                value += ceiling(outline, d, pull, work.rims[n]) + _ROUNDING * size
            return value
    return np.inf


@inner
def _eliminate(channel: Channel, certificate: Certificate, axis: Array, z0: complex, work: Work) -> float:
    """The maximum over every x in C^N of tangent(x) - |axis^H H x - z0|^2 - sum_n [d |x_n|^2 + 2 Re(conj(pull) x_n)].

    The elements are maximised out in turn, which is Gaussian elimination. The maximum is finite if every pivot is
    positive.
    """
    h_d, power = channel.h_d, certificate.power
    value, size = -abs2(z0), abs2(z0)
    for i in range(len(h_d)):
        w, q = antenna_weight(power[i], channel.rho, 1.0), antenna_quality(power[i], channel.rho, 1.0)
        value += q + w * (abs2(h_d[i]) - power[i])
        size += q + w * abs2(h_d[i])
        work.p[i] = w * h_d[i] + axis[i] * z0
        for j in range(len(h_d)):
            work.P[i, j] = -axis[i] * axis[j].conjugate()
        work.P[i, i] += w
    for n in range(len(certificate.d)):
        curvature, field = _probe(work, channel.columns, n)
        pivot, slope = certificate.d[n] - curvature, field - certificate.pull[n]
        if not pivot > _SMALLEST_PIVOT * certificate.d[n]:
            return np.inf
        value += abs2(slope) / pivot
        size += abs2(slope) / pivot
        _update(work, 1 / pivot, slope * (1 / pivot))
    return value + _ROUNDING * size


@inner
def _sweep(channel: Channel, outline: Outline, certificate: Certificate, temperature: float, work: Work) -> None:
    """Give each element in turn its best disc, with the others' held. `work` has every element maximised out."""
    d, pull = certificate.d, certificate.pull
    for n in range(len(d)):
        curvature, field = _probe(work, channel.columns, n)
        # Undo this element's own elimination, to find what its coefficient is worth when the others respond.
        keep, before = d[n] / (d[n] + curvature), (field - pull[n]) * (1 / d[n])
        curvature, field = keep * curvature, keep * field + (1 - keep) * pull[n]
        # The penalty on z can make that worth concave. Its tangent then stands in, so that d stays positive.
        dip = min(curvature, 0.0)
        # Weighted by curvature / d, the barrier stands for that on the M x M problem, whose cost does not grow with N.
        warmth = temperature * max(1 - keep, _LEAST_WARMTH / len(d))
        stiffness, mean, work.rims[n] = best_disc(outline, field + dip * before, curvature - dip, warmth)
        stiffness -= dip
        _update(work, keep * (keep / stiffness - 1 / d[n]), keep * (mean - before))
        d[n], pull[n], work.means[n] = curvature + stiffness, field - stiffness * mean, mean


@inner
def _probe(work: Work, columns: Array, n: int) -> tuple[float, complex]:
    """b^H P b and b^H p for column n, leaving P b in u."""
    curvature, field = 0.0, 0j
    for i in range(len(work.u)):
        real = imag = 0.0
        for j in range(len(work.u)):
            term = work.P[i, j] * columns[n, j]
            real += term.real
            imag += term.imag
        work.u[i] = complex(real, imag)
        curvature += columns[n, i].real * real + columns[n, i].imag * imag
        field += columns[n, i].conjugate() * work.p[i]
    return curvature, field


@inner
def _update(work: Work, gain: float, shift: complex) -> None:
    """P += gain u u^H and p += shift u."""
    u = work.u
    for i in range(len(u)):
        work.p[i] += u[i] * shift
        factor = scaled(u[i], gain)
        for j in range(len(u)):
            work.P[i, j] += factor * u[j].conjugate()
