"""The built-in utilities in compiled form. Each is a `PowerMean` of the rates, over the watts where those count."""

import math

import numpy as np

from risgym.checks import Array
from risgym.jit import inner, kernel
from risgym.system.utilities.base import NO_RATE, PowerMean


@inner
def mean_of(mean: PowerMean, row: int, rates: Array, by_rates: Array) -> float:
    """The value of the rates (P,), which are ordered as `Channels.pairs`, with that `row` of the weights.

    Its gradient goes into `by_rates`.
    """
    weights = mean.weights[row]
    K = len(weights)  # the users who get data
    for p in range(K, len(rates)):
        by_rates[p] = 0.0
    if mean.order == 1:
        value = 0.0
        for k in range(K):
            by_rates[k] = weights[k]
            value += weights[k] * rates[k]
        for k in range(K if mean.eavesdroppers else 0):
            first = K + (k + 1) * mean.eavesdroppers
            end = first + mean.eavesdroppers
            value -= weights[k] * _norm(rates[first:end], mean.leak_order, by_rates[first:end])
            for p in range(first, end):
                by_rates[p] *= -weights[k]
        return value
    if mean.order == 0:
        logarithm = 0.0
        total_weight = 0.0
        for k in range(K):
            logarithm += weights[k] * math.log(max(rates[k], NO_RATE))
            total_weight += weights[k]
        value = math.exp(logarithm / total_weight)
        for k in range(K):
            by_rates[k] = value * weights[k] / (total_weight * max(rates[k], NO_RATE))
        return value
    return _norm(rates[:K], mean.order, by_rates)


@inner
def _norm(rates: Array, order: float, by_rates: Array) -> float:
    """(sum of rate ** order) ** (1 / order), which nears the highest or the lowest rate as |order| grows."""
    extreme = max(rates[0], NO_RATE)
    for k in range(1, len(rates)):
        rate = max(rates[k], NO_RATE)
        extreme = max(extreme, rate) if order > 0 else min(extreme, rate)
    total = 0.0
    for k in range(len(rates)):
        by_rates[k] = (max(rates[k], NO_RATE) / extreme) ** order
        total += by_rates[k]
    value = extreme * total ** (1 / order)
    for k in range(len(rates)):
        by_rates[k] *= value / (total * max(rates[k], NO_RATE))
    return value


@inner
def lowest_plane(planes: Array, rates: Array, by_rates: Array) -> float:
    """A soft minimum, over a width of 1, of planes (count, K + 1): each has its gradient, and then its value at 0."""
    K = len(rates)
    lowest = np.inf
    total = 0.0
    for k in range(K):
        by_rates[k] = 0.0
    for i in range(len(planes)):
        height = planes[i, K]
        for k in range(K):
            height += planes[i, k] * rates[k]
        if height < lowest:  # the sums so far are rescaled, so that no exponential overflows
            rescale = math.exp(height - lowest)
            lowest = height
            total *= rescale
            for k in range(K):
                by_rates[k] *= rescale
        if height < lowest + 30:
            share = math.exp(lowest - height)
            total += share
            for k in range(K):
                by_rates[k] += share * planes[i, k]
    for k in range(K):
        by_rates[k] /= total
    return lowest - math.log(total)


@kernel
def means_of(mean: PowerMean, rates: Array) -> tuple[Array, Array]:
    """`mean_of` for rates (n, P): the values (n,) and their gradients (n, P)."""
    values = np.empty(len(rates))
    by_rates = np.empty(rates.shape)
    for i in range(len(rates)):
        values[i] = mean_of(mean, i, rates[i], by_rates[i])
    return values, by_rates
