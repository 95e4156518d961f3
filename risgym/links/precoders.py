"""Precoders for several users, from the family in steering.py. Each is a function of the present channel alone.

A round of WMMSE (Shi, Razaviyayn, Luo and He) sets the prices from what the users receive, steers the beams, and
gives them the powers that minimise the weighted mean squared error. That moves a share of only about 1 / SINR of the
power, so a strong link would need thousands of rounds. Water-filling steps between the rounds mend this. They are kept
only if they raise the SE, and they rest where WMMSE does.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.jit import allocating, inner, kernel, spaced
from risgym.links.kernels import abs2, scaled
from risgym.links.multi_kernels import Reception, new_reception, receive, sum_rate
from risgym.links.steering import Steering, new_steering, steer

ROUNDS = {"wmmse": 50, "rzf": 0}  # the most rounds of WMMSE after regularised zero forcing
TOLERANCE = 1e-9  # the gain of a round, relative to the SE, that ends the search
_FILLINGS = 3  # water-filling steps in a round
_DEEPEST_CUT = 0.2  # the share of its power that a stream keeps in one step, so that it can come back


class Allocation(NamedTuple):
    """One channel's precoder in the making. Beam k is sqrt(powers[k]) times `steering.directions[k]`."""

    prices: Array  # (K,), summing to 1
    powers: Array  # (K,), summing to 1
    trial: Array
    steering: Steering
    reception: Reception  # `leak` and `Z` are those of the unit beams, `signal` and `rest` those of the powers


@allocating
def new_precoding(K: int, M: int) -> Allocation:
    """Room for a precoder from M antennas to K users."""
    return Allocation(
        spaced(K, np.float64), spaced(K, np.float64), spaced(K, np.float64), new_steering(K, M), new_reception(K)
    )


@inner
def precode(h: Array, weights: Array, rho: float, rho_u: float, sigma2: float, rounds: int, work: Allocation) -> float:
    """Regularised zero forcing for channels h (K, M), then at most `rounds` of WMMSE. Returns the SE.

    The zero forcing counts distortion as noise, and heeds the weights only in leaving out a user who has none.
    """
    prices, powers, _, steering, reception = work
    equal_prices(h, weights, prices)
    for k in range(len(h)):
        powers[k] = prices[k]
    se = 0.0
    for done in range(rounds + 1):
        steer(h, prices, rho, rho_u, sigma2, steering)
        receive(h, steering.directions, rho, rho_u, sigma2, reception)
        for k in range(len(h)):
            powers[k] *= steering.lengths[k] ** 2
        before, se = se, _share(powers, weights, reception)
        if rounds == 0 or se == 0:
            break
        se = _fill_water(weights, se, work)
        if done == rounds or se - before <= TOLERANCE * se:
            break
        for k in range(len(h)):
            powers[k] = prices[k] * weights[k] * (1 + reception.signal[k] / reception.rest[k])
    return se


@inner
def equal_prices(h: Array, weights: Array, prices: Array) -> None:
    """prices <- those of regularised zero forcing: 1, or 0 for a user with no channel or no weight."""
    for k in range(len(h)):
        gain = 0.0
        for m in range(h.shape[1]):
            gain += abs2(h[k, m])
        prices[k] = 1.0 if weights[k] > 0 and gain > 0 else 0.0


@inner
def _share(powers: Array, weights: Array, reception: Reception) -> float:
    """Scale `powers` to a sum of 1, and return the SE that they give on the unit beams."""
    _normalise(powers)
    for k in range(len(powers)):
        rest = 0.0
        for j in range(len(powers)):
            rest += reception.leak[k, j] * powers[j]
        reception.signal[k], reception.rest[k] = abs2(reception.Z[k, k]) * powers[k], rest
    return sum_rate(reception, weights)


@inner
def _fill_water(weights: Array, se: float, work: Allocation) -> float:
    """Move each power towards the level at which its gain pays for the harm that it does. Leaves the prices set."""
    prices, powers, trial, _, reception = work
    step = 1.0
    for filling in range(_FILLINGS + 1):
        for k in range(len(powers)):
            prices[k] = (
                weights[k] * reception.signal[k] / (reception.rest[k] * (reception.rest[k] + reception.signal[k]))
            )
        if filling == _FILLINGS:
            break
        for j in range(len(powers)):
            harm, gain = 0.0, abs2(reception.Z[j, j])
            for k in range(len(powers)):
                harm += prices[k] * reception.leak[k, j]
            level = weights[j] / harm - reception.rest[j] / gain if gain > 0 else 0.0
            trial[j] = powers[j] + step * (max(level, _DEEPEST_CUT * powers[j]) - powers[j])
        after = _share(trial, weights, reception)
        if after > se:
            se = after
            for k in range(len(powers)):
                powers[k] = trial[k]
        else:
            step /= 4
            _share(powers, weights, reception)
    _normalise(prices)
    return se


@inner
def _normalise(shares: Array) -> None:
    total = 0.0
    for k in range(len(shares)):
        total += shares[k]
    for k in range(len(shares)):
        shares[k] = shares[k] / total if total > 0 else 0.0


def precoders(rounds: int, h: Array, weights: Array, rho: float, rho_u: float, sigma2: Array) -> Array:
    """`precode` on a batch, with `weights` (K,) or each member's own (B, K)."""
    return _precoders(rounds, h, weights.reshape(-1, h.shape[1]), rho, rho_u, sigma2)


@kernel
def _precoders(rounds: int, h: Array, weights: Array, rho: float, rho_u: float, sigma2: Array) -> Array:
    B, K, M = h.shape
    W, work = np.empty((B, M, K), np.complex128), new_precoding(K, M)
    for b in range(B):
        any_rate = precode(h[b], weights[min(b, len(weights) - 1)], rho, rho_u, sigma2[b], rounds, work) > 0
        for k in range(K):
            for m in range(M):  # where nobody can hear, any precoder is optimal
                beam = scaled(work.steering.directions[k, m], math.sqrt(work.powers[k]))
                W[b, m, k] = beam if any_rate else 1 / math.sqrt(K * M)
    return W


# Each takes h (B, K, M), weights ([B,] K), rho, rho_u and sigma2 (B,), and gives W (B, M, K) of unit Frobenius norm.
PRECODERS: dict[str, Callable[[Array, Array, float, float, Array], Array]] = {
    name: partial(precoders, rounds) for name, rounds in ROUNDS.items()
}
