"""L-BFGS on the precoder of a built-in utility, compiled as a whole."""

import math
from typing import NamedTuple

import numpy as np

from risgym import lbfgs
from risgym.checks import Array
from risgym.jit import kernel
from risgym.system.precoding.coordinates import LOWEST_LEVEL, Coordinates, place, pull_back
from risgym.system.precoding.means import lowest_plane, mean_of
from risgym.system.precoding.rates import Channels, differentiate, load_channel, new_workspace, receive
from risgym.system.utilities.base import PowerMean

_MEMORY = 8


class Effort(NamedTuple):
    """How a search begins and ends, as in `risgym.system.search.maximise`."""

    first_step: float
    tolerance: float
    evaluations: int


@kernel
def ascend(
    channels: Channels,
    members: Array,
    mean: PowerMean,
    planes: Array,
    watts: Array,
    around: Coordinates,
    z: Array,
    effort: Effort,
) -> tuple[Array, Array, Array]:
    """The best beams (n, S, J, M) found from the variables z (n, size), their values, and whether each search ended.

    `members` (n,) says which of the `channels` each row is on. The value is the `mean` over the watts, and `watts`
    (B, 2) holds those drawn with no transmit power and what the full power adds. If there are `planes`, as in
    `lowest_plane` for each channel, they give the value instead.
    """
    n, S, J, M = around.origin.shape
    size = z.shape[1]
    chooses_power = size > 2 * S * J * M
    work = new_workspace(channels)
    search = lbfgs.new_search(size, _MEMORY)
    if chooses_power:
        search.low[size - 1] = LOWEST_LEVEL
        search.high[size - 1] = 0.0
    beams = np.empty((n, S, J, M), np.complex128)
    values = np.empty(n)
    ended = np.empty(n, np.bool_)
    for i in range(n):
        b = members[i]
        lbfgs.begin(search, z[i], effort.first_step)
        for evaluation in range(effort.evaluations):
            factor = place(around, i, search.x, work.beams)
            if evaluation == 0 or len(channels.budget):
                load_channel(channels, b, work)
            receive(channels, 0, S, work)
            transmit_watts = watts[b, 1] * math.exp(2 * search.x[size - 1]) if chooses_power else watts[b, 1]
            all_watts = max(watts[b, 0] + transmit_watts, 1e-300)
            if len(planes):
                value = lowest_plane(planes[b], work.mean_rates, work.by_rates)
            else:
                value = mean_of(mean, i, work.mean_rates, work.by_rates) / all_watts
            for p in range(len(work.by_rates)):
                work.by_rates[p] /= -all_watts  # the sign, because L-BFGS minimises
            differentiate(channels, b, False, work)
            pull_back(around, i, work.beams, factor, work.by_beams, search.gradient)
            if chooses_power:
                search.gradient[size - 1] += 2 * value * transmit_watts / all_watts
            ended[i] = lbfgs.advance(search, -value, effort.tolerance * abs(value))
            if ended[i]:
                break
        place(around, i, search.best, beams[i])
        values[i] = -lbfgs.lowest(search)
    return beams, values, ended
