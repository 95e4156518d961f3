"""The search for a precoder at a fixed setting of the surface: its channels, its objective and one local ascent."""

from functools import cached_property
from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.system.chain import Chain
from risgym.system.outcome import SurfaceState
from risgym.system.precoding import ascent
from risgym.system.precoding.ascent import Effort
from risgym.system.precoding.base import Variables, level_of
from risgym.system.precoding.coordinates import LOWEST_LEVEL, Coordinates, beams_at, coordinates_around
from risgym.system.precoding.means import means_of
from risgym.system.precoding.rates import Channels, rates_of
from risgym.system.search import Objective, maximise
from risgym.system.utilities.base import PowerMean
from risgym.tensors import gradients_of, host, like, torch

_NO_GRADIENT = np.empty((0, 0))
_NO_PLANES = np.empty((0, 0, 0))
_NO_BEAMS = np.empty((0, 0, 0, 0), complex)
_NO_AMPLIFIER = (*np.empty((2, 0, 0, 0, 0, 0), complex), _NO_BEAMS, np.empty(0), np.empty(0))


def transposed(precoders: Array) -> Array:
    """Beams (n, S, J, M) from W (n, S, M, J), or the other way round."""
    return np.ascontiguousarray(precoders.swapaxes(2, 3))


class PrecoderProblem:
    """A batch of B channels under the surface's `state`, which has no gradient.

    Its methods take n precoders as `beams` (n, S, J, M), with the `members` (n,) of the batch that they are for.

    Attributes:
        limit: The most that the squares of a precoder's beams may sum to.
        channels: The batch as the compiled code takes it.
    """

    def __init__(self, chain: Chain, state: SurfaceState) -> None:
        self.chain = chain
        self.state = state
        self.size = len(state.x)
        self.limit = chain.sizes[0] * (1 - chain.surface.power_share)
        self._weights = host(chain.search_weights(state)) * np.ones((self.size, 1))
        direct, *amplifier = (np.ascontiguousarray(host(part)) for part in state.prepared)
        if amplifier:
            amplifier[1] = amplifier[1].astype(complex)  # the covariance is real for one antenna
        about = chain.rate_pairs, chain.streams, float(chain.rho_b), float(chain.rho_u)
        self.channels = Channels(direct, *(amplifier or _NO_AMPLIFIER), *about)  # type: ignore[call-arg]

    def variables(self, members: Array, beams: Array) -> "BeamVariables":
        """Those by which to search on from `beams`."""
        around = coordinates_around(self.channels, members, beams, self.chain.protected, self.limit)
        return BeamVariables(around, self.chain.chooses_power)

    def mean(self, members: Array, width: float) -> PowerMean | None:
        """The utility smoothed over `width` in its compiled form, if it has one."""
        return self.chain.utility.power_mean(self._weights[members], width)

    def rates(self, members: Array, beams: Array) -> Array:
        """(n, P) in the order of `Channels.pairs`."""
        return rates_of(self.channels, members, beams, _NO_GRADIENT, False)[0]

    def values(self, members: Array, beams: Array, width: float | None) -> Array:
        """(n,) the utility, smoothed over `width` if there is one. NaN counts as -infinity."""
        state = self.state.take(members)
        outcome: Any = self.chain.outcome(state, like(beams, state.x).mT)
        outcome.rates = like(self.rates(members, beams)[:, : self.chain.n_data_users], state.x)
        values = host(self.chain.smooth(outcome, width))
        return np.where(np.isnan(values), -np.inf, values)

    def rate_gradient(self, rates: Array, width: float) -> Array:
        """(B, P) that of a utility of the `rates` alone, or of such a one over the watts, up to a factor."""
        mean = self.mean(np.arange(self.size), width)
        return self.chain.utility.at_rates(rates, width)[1] if mean is None else means_of(mean, rates)[1]

    def ascend(self, members: Array, beams: Array, width: float, effort: Effort) -> tuple[Array, Array, Array]:
        """L-BFGS on the utility smoothed over `width`: the beams, their values, and whether each search ended."""
        variables = self.variables(members, beams)
        mean = self.mean(members, width)
        if mean is None:
            return self._ascend_in_torch(members, variables, width, effort)
        return self._ascend_compiled(members, variables, mean, _NO_PLANES, self._watts, effort)

    def ascend_mean(self, members: Array, beams: Array, mean: PowerMean, effort: Effort) -> Array:
        """The beams after L-BFGS on a `mean` of the rates in place of the utility."""
        variables = self.variables(members, beams)
        return self._ascend_compiled(members, variables, mean, _NO_PLANES, self._no_watts, effort)[0]

    def ascend_planes(self, members: Array, beams: Array, planes: Array, effort: Effort) -> Array:
        """The same on the lowest of each channel's `planes` (B, count, K + 1), as `means.lowest_plane` takes them."""
        variables = self.variables(members, beams)
        unused = PowerMean(1.0, self._weights)
        return self._ascend_compiled(members, variables, unused, planes, self._no_watts, effort)[0]

    @cached_property
    def _no_watts(self) -> Array:
        watts = np.zeros((self.size, 2))
        watts[:, 0] = 1.0
        return watts

    @cached_property
    def _watts(self) -> Array:
        """(B, 2) as `ascent.ascend` takes them. A utility that does not choose the power is divided by 1."""
        if not self.chain.utility.chooses_power:
            return self._no_watts
        fixed, for_all_power = (host(part) for part in self.chain.power_model(self.state))
        by_surface = self.channels.budget if len(self.channels.budget) else 0.0
        by_base_station = self.limit / self.chain.sizes[0]
        return np.stack([fixed + for_all_power * by_surface, for_all_power * by_base_station], axis=1)

    def _ascend_compiled(
        self, members: Array, variables: "BeamVariables", mean: PowerMean, planes: Array, watts: Array, effort: Effort
    ) -> tuple[Array, Array, Array]:
        return ascent.ascend(self.channels, members, mean, planes, watts, variables.around, variables.start, effort)

    def _ascend_in_torch(
        self, members: Array, variables: "BeamVariables", width: float, effort: Effort
    ) -> tuple[Array, Array, Array]:
        """For a user's function. The rates stay compiled, so a function of those alone is all that runs in torch."""
        utility = self.chain.utility

        def objective_for(rows: Array) -> Objective:
            own = members[rows]
            state = None if utility.of_rates else self.state.take(own).as_tensors()

            def objective(z: Array) -> tuple[Array, Array]:
                beams = beams_at(variables.around, rows, z, _NO_BEAMS)[0]
                if state is None:
                    values, by_rates = utility.at_rates(self.rates(own, beams), width)
                    by_beams = rates_of(self.channels, own, beams, by_rates, False)[1]
                else:
                    values, by_beams, _ = self.differentiated(own, state, beams, width, np.empty((len(own), 0)))
                return values, beams_at(variables.around, rows, z, by_beams)[1]

            return objective

        z, ended, values = maximise(objective_for, variables.start, variables.limits, *effort, utility.offset)
        return beams_at(variables.around, np.arange(len(z)), z, _NO_BEAMS)[0], values, ended

    def differentiated(
        self, members: Array, state: SurfaceState, beams: Array, width: float, variables: Array
    ) -> tuple[Array, Array, Array]:
        """`Chain.smooth` (n,), and its gradients in the `beams` and the `variables`. `state` is in torch."""
        with torch.enable_grad():
            inputs = [
                torch.from_numpy(part).requires_grad_() for part in (self.rates(members, beams), beams, variables)
            ]
            outcome: Any = self.chain.outcome(state._replace(variables=inputs[2]), inputs[1].mT)
            outcome.rates = inputs[0][:, : self.chain.n_data_users]
            values = self.chain.smooth(outcome, width)
            by_rates, directly, by_variables = map(host, gradients_of(values, inputs))
        through_rates = rates_of(self.channels, members, beams, np.ascontiguousarray(by_rates), False)[1]
        return host(values), directly + through_rates, by_variables


class BeamVariables(Variables):
    """The variables of `Coordinates`, for W (n, S, M, J)."""

    def __init__(self, around: Coordinates, chooses_power: bool) -> None:
        self.around = around
        size = 2 * int(np.prod(around.origin.shape[1:])) + (1 if chooses_power else 0)
        self.start = np.zeros((len(around.origin), size))
        self.limits = np.full((2, size), [[-np.inf], [np.inf]])
        if chooses_power:
            self.start[:, -1] = level_of(around.origin, around.limit)
            self.limits[:, -1] = LOWEST_LEVEL, 0.0

    def precoder(self, rows: Array, z: Array) -> Array:
        return transposed(beams_at(self.around, rows, np.ascontiguousarray(z), _NO_BEAMS)[0])

    def gradient(self, rows: Array, z: Array, by_W: Array) -> Array:
        return beams_at(self.around, rows, np.ascontiguousarray(z), transposed(by_W).copy())[1]
