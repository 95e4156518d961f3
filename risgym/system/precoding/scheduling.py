"""Which streams to send on which subcarrier. Most local optima of a precoder differ in just that.

A schedule says for each subcarrier and stream whether it is sent. Its beams are regularised zero forcing between the
streams that are sent, with equal powers. A local search switches one stream, or exchanges two, for as long as that
gains.
"""

import math

import numpy as np

from risgym.checks import Array
from risgym.jit import inner, kernel
from risgym.links.kernels import scaled
from risgym.links.steering import Steering, new_steering, steer
from risgym.system.precoding.means import mean_of
from risgym.system.precoding.rates import (
    Channels,
    Workspace,
    copy_matrix,
    load_beams,
    load_channel,
    new_workspace,
    receive,
)
from risgym.system.utilities.base import PowerMean

_MOST_EXCHANGED = 16  # with more streams than this, trying every pair would take too long
_LEAST_GAIN = 1e-9


@kernel
def scheduled(
    channels: Channels,
    members: Array,
    modes: Array,
    sent: Array,
    nulled: Array,
    power: Array,
    mean: PowerMean,
    passes: int,
) -> Array:
    """The beams (n, S, J, M) of the schedules `sent` (n, S, J), which `passes` of local search improve in place.

    Args:
        members: (n,) which of the `channels` each schedule is for.
        modes: (B, S, J, M) for each stream, the channel h at which it is aimed, over the noise's amplitude.
        nulled: (J,) the streams whose modes the others avoid even while they are not sent, as an eavesdropper's.
        power: (B,) the transmit power on each subcarrier.
        mean: What the local search maximises.
    """
    n, S, J = sent.shape
    M = modes.shape[3]
    work = new_workspace(channels)
    steering = new_steering(J, M)
    chosen = np.empty((J, M), np.complex128)
    prices = np.empty(J)
    for j in range(J):
        prices[j] = 1.0
    beams = np.empty((n, S, J, M), np.complex128)
    for i in range(n):
        b = members[i]
        for s in range(S):
            _zero_force(channels, modes[b, s], sent[i, s], nulled, power[b], chosen, prices, steering, beams[i, s])
        if passes:
            _spread_evenly(power[b], work)  # an active surface's gain is held at that for such a precoder
            load_channel(channels, b, work)
            load_beams(beams[i], work)
            receive(channels, 0, S, work)
            best = mean_of(mean, i, work.mean_rates, work.by_rates)
        for _ in range(passes):
            improved = False
            for s in range(S):
                own = sent[i, s]
                for first in range(J):
                    for second in range(first, J if J <= _MOST_EXCHANGED else first + 1):
                        if second != first and own[first] == own[second]:
                            continue
                        _switch(own, first, second)
                        _zero_force(
                            channels, modes[b, s], own, nulled, power[b], chosen, prices, steering, work.beams[s]
                        )
                        receive(channels, s, s + 1, work)
                        value = mean_of(mean, i, work.mean_rates, work.by_rates)
                        if value > best + _LEAST_GAIN * abs(best):
                            best = value
                            improved = True
                            copy_matrix(work.beams[s], beams[i, s])
                        else:
                            _switch(own, first, second)
                copy_matrix(beams[i, s], work.beams[s])
                receive(channels, s, s + 1, work)
            if not improved:
                break
    return beams


@inner
def _switch(sent: Array, first: int, second: int) -> None:
    sent[first] = not sent[first]
    if second != first:
        sent[second] = not sent[second]


@inner
def _spread_evenly(power: float, work: Workspace) -> None:
    """work.beams <- as near to equal power in all directions as the streams allow."""
    S, J, M = work.beams.shape
    for s in range(S):
        for j in range(J):
            for m in range(M):
                work.beams[s, j, m] = math.sqrt(power / max(J, M)) if (j - m) % min(J, M) == 0 else 0.0


@inner
def _zero_force(
    channels: Channels,
    modes: Array,
    sent: Array,
    nulled: Array,
    power: float,
    chosen: Array,
    prices: Array,
    steering: Steering,
    beams: Array,
) -> None:
    """beams (J, M) <- those of one subcarrier's schedule. `chosen`, `prices` and `steering` are room to work in."""
    J, M = modes.shape
    n_sent = 0
    n_chosen = 0
    for j in range(J):
        if sent[j]:
            n_sent += 1
        if sent[j] or nulled[j]:
            for m in range(M):
                chosen[n_chosen, m] = modes[j, m]
            n_chosen += 1
    if n_sent:
        rho = channels.rho_b * (1 + channels.rho_u)
        steer(chosen[:n_chosen], prices, rho, channels.rho_u, n_sent / (n_chosen * power), steering)
    row = 0
    for j in range(J):
        for m in range(M):
            beams[j, m] = scaled(steering.directions[row, m], math.sqrt(power / n_sent)) if sent[j] else 0j
        if sent[j] or nulled[j]:
            row += 1
