"""The chain from a setting to its value, for one choice of surface, transceivers and utility.

hops, setting --(surface)--> overall channels --(transceivers, precoder)--> rates --(utility)--> value
"""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from risgym.channels.arrays import Arrays
from risgym.channels.hops import Hops
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.system import lagrangian
from risgym.system.constraints import Assessment, Constraint, assessed
from risgym.system.curves import ByPhase, dispersion
from risgym.system.outcome import ChannelGradient, EffectiveChannel, Outcome, SurfaceState
from risgym.system.surfaces.base import Passive, Surface
from risgym.system.utilities.base import Powered, Utility
from risgym.tensors import Tensor, host, is_tensor, library, like, precise, torch

MAX_ENTRIES = 2**24  # of `Chain.entries`
_PART_ENTRIES = 2**22
_PART_CHANNELS = 256
_PRECODER_STARTS = 16  # roughly the most that a search for the precoder holds for one channel


class Chain:
    """All of a general link but its channels. Tensors are of double precision, and have one batch axis B.

    Where the surface is `on_arrays`, NumPy arrays may stand for all the tensors.

    Args:
        arrays: The sizes and the band.
        surface: How the elements' coefficients act on the hops.
        utility: What an outcome is worth.
        element: The coefficients that can be set.
        rho_b: The base station's distortion power over its signal power, and `rho_u` the same for a user.
        weights: (K,) the users' weights, or None for equal ones.
        noise_power_dbm: A user's noise power, where it is known. Only the watts need it.
        curve: The coefficients that can take effect, where a phase error makes those more than can be set.
        constraints: The bounds on an outcome, and the metrics.

    Attributes:
        sizes: The numbers of subcarriers, users, antennas of a user, antennas of the base station, and elements:
            (S, K, R, M, N).
        streams: The number of each user's streams.
        n_phases: The number n of phases in a setting.
        blind: (C N,) the further controls where none are given.
        weights: (K,) each user's weight. That of a user who gets no data is 0.
        listening: (K,) True for the users who get no data.
        protected: (K,) 1 for a user whose rate counts, -1 for an eavesdropper, and 0 for one that minds no leak.
        rate_pairs: (P, 2) the rates that a compiled search works out, as in `precoding.rates.Channels`.
        n_slacks: The number of single bounds.
        chooses_power: Whether less than the whole power may be best.
        needs_hops: Whether the product of G and h_r is too little to go on.
        compiled: Whether the utility has a form that the compiled search for a precoder takes.
        streams_compete: Whether it is in doubt which streams to send, so that a precoder has many local optima.
        entries: Roughly the complex numbers that one channel takes to work out.
    """

    def __init__(
        self,
        arrays: Arrays,
        surface: Surface,
        utility: Utility,
        element: Element,
        rho_b: float,
        rho_u: float,
        weights: Array | None,
        noise_power_dbm: float | None,
        curve: Element | None = None,
        constraints: Sequence[Constraint] = (),
    ) -> None:
        self.sizes = arrays.all_sizes
        _, K, R, M, N = self.sizes
        self.streams = min(R, M)
        self.bandwidth_hz = arrays.bandwidth_hz
        self.rho_b = rho_b
        self.rho_u = rho_u
        self.noise_power_dbm = noise_power_dbm

        self.surface = surface._fitted(arrays)
        self.n_phases = self.surface.phases_per_element * N
        self.blind = self.surface.blind_controls(N)

        self.utility = utility._fitted(arrays)
        self.weights = self.utility.weights(weights, K)
        self.listening = self.utility.listening(K)
        self.n_data_users = K - self.utility.listeners

        self.entries = self._counted_entries(element)
        self._dispersion = dispersion(element if curve is None else curve, arrays.offsets_hz)
        self._state_watts = _state_watts(self.utility, element)
        self.constraints = tuple(copy.copy(constraint) for constraint in constraints)
        self._bounded = [constraint for constraint in self.constraints if constraint.bounded]
        self._examine(element)
        self.n_slacks = sum(constraint.size for constraint in self._bounded)
        self.chooses_power = self.utility.chooses_power or any(map(_may_want_less_power, self._bounded))
        self._reads_incident = any("incident" in part.reads for part in (self.utility, *self.constraints))
        self.needs_hops = self.surface.needs_hops or self._reads_incident

        self.protected = self.utility.protected(self.weights)
        if self._bounded:  # which may count any data user's rate
            self.protected = np.where(self.listening, self.protected, 1.0)
        eavesdropped = [(spy, k) for k in np.flatnonzero(~self.listening) for spy in np.flatnonzero(self.protected < 0)]
        self.rate_pairs = np.array([(k, k) for k in range(K)] + eavesdropped)
        self.compiled = self.utility.power_mean(self._data_weights(None)[None], self.utility.widths[0]) is not None
        self.streams_compete = K > 1 and (M / 2 if self.utility.reads else M) < K * R

    def parts(self, count: int, for_precoder: bool = False) -> list[slice]:
        """Slices of a batch that are small enough to work on at once, or to search the precoder on."""
        entries = self.entries
        if for_precoder:
            S, K, R, M, _ = self.sizes
            entries = _PRECODER_STARTS * S * K * M * (K * R + 4 * self.streams)
        size = min(max(_PART_ENTRIES // entries, 1), _PART_CHANNELS)
        return [slice(first, first + size) for first in range(0, max(count, 1), size)]

    def compact(self, hops: Hops) -> Hops:
        """For many settings on one channel: the product of G and h_r, where that serves and is hardly larger."""
        _, K, R, M, _ = self.sizes
        if hops.h_r is None or self.needs_hops or K * R * M > 2 * (K * R + M):
            return hops
        return Hops(hops.h_d, hops.G[:, :, None, None] * hops.h_r[..., None, :], None)

    def surface_state(self, hops: Hops, sigma2: Tensor, x: Tensor, controls: Tensor) -> SurfaceState:
        """The surface's part of the chain, for coefficients x (B, n) at the carrier and controls (B, C N)."""
        x_over_band, by_element = self._over_band(x, controls)
        prepared = self.surface._prepared(hops, x_over_band, by_element, sigma2, self.rho_b)
        G = hops.G if self._reads_incident and hops.h_r is not None else None
        return SurfaceState(sigma2, x, controls, prepared, G=G, x_over_band=None if is_tensor(x) else x_over_band)

    def moved(self, state: SurfaceState, hops: Hops, x: Tensor, controls: Tensor) -> SurfaceState:
        """`state` with another setting of the surface."""
        return state._replace(
            x=x, controls=controls, prepared=self.surface_state(hops, state.sigma2, x, controls).prepared
        )

    def effective_channel(self, state: SurfaceState, W: Tensor = None) -> EffectiveChannel:
        """The overall channels while W is sent. None stands for equal power in all directions."""
        return self.surface._effective_channel(state.prepared, W)

    def outcome(self, state: SurfaceState, W: Tensor) -> Outcome:
        """The transceivers' part, for precoders W (B, S, M, streams) at their true power."""
        return Outcome(self, state, W)

    def value(self, outcome: Outcome) -> Tensor:
        """(B,) the utility's part."""
        return self.utility.value(outcome, self._data_weights(outcome.noise))

    def assess(self, outcome: Outcome) -> Assessment:
        """The utility, and how the outcome fares against the constraints."""
        return assessed(self.constraints, outcome, self.value(outcome))

    def slacks(self, outcome: Outcome) -> Tensor:
        """(B, n_slacks) by how much each bound is met, as `Constraint.slacks` gives it."""
        each = [constraint.slacks(constraint.values(outcome)) for constraint in self._bounded]
        return library(outcome.noise).concatenate(each, 1) if each else outcome.noise[:, None][:, :0]

    def multipliers(self, outcome: Outcome) -> dict[str, Array]:
        """(B,) each bounded constraint's largest Lagrange multiplier: the utility gained by missing it by one unit."""
        if not self._bounded:
            return {}
        in_effect = host(lagrangian.multipliers(outcome._state.lagrangian, self.slacks(outcome)))
        parts = np.split(in_effect, np.cumsum([constraint.size for constraint in self._bounded])[:-1], axis=1)
        return {own.name: (part / own.scales).max(axis=1) for own, part in zip(self._bounded, parts, strict=True)}

    def smooth(self, outcome: Outcome, width: float | None) -> Tensor:
        """(B,) what a search maximises: the utility smoothed over a relative `width`, within any augmented Lagrangian.

        With None it is the merit by which finished points rank: the utility itself if they are feasible. A search may
        find that to be NaN or infinite without an error.
        """
        state = outcome._state
        if width is None:
            value = self.utility.unchecked_value(outcome, self._data_weights(outcome.noise))
            return like(lagrangian.merit(host(value), host(self.slacks(outcome))), value) if self._bounded else value
        value = self.utility.smoothed(outcome, self.search_weights(state), width)
        if state.lagrangian is None or not self._bounded:
            return value
        return value - lagrangian.augmentation(state.lagrangian, self.slacks(outcome))

    def search_weights(self, state: SurfaceState) -> Tensor:
        """The weights of the users who get data, times any priorities of the moment."""
        weights = self._data_weights(state.sigma2)
        return weights if state.priorities is None else weights * state.priorities[:, : self.n_data_users]

    def searches_power(self, state: SurfaceState) -> bool:
        """Whether a start's power can be chosen yet, which under constraints takes a Lagrangian."""
        return self.chooses_power and (state.lagrangian is not None or not self._bounded)

    def rates(self, outcome: Outcome) -> Tensor:
        """(B, K) the rates of data in bit/s/Hz, which are 0 for a user who only listens."""
        if not self.utility.listeners:
            return outcome.rates
        none = like(np.zeros((len(outcome.noise), self.utility.listeners)), outcome.noise)
        return library(none).concatenate([outcome.rates, none], 1)

    def spectral_efficiency(self, rates: Tensor) -> Tensor:
        """(B,) the weighted sum of the `rates` (B, K)."""
        return rates @ like(self.weights, rates)

    def coefficients(self, state: SurfaceState, effective: EffectiveChannel) -> Tensor:
        """`Outcome.coefficients`."""
        theta = self.surface.coefficients(*self._over_band(state.x, state.controls))
        if effective.gain is not None:
            theta = theta * effective.gain[:, None, None]
        return library(theta).broadcast_to(theta, (len(theta), self.sizes[0], *theta.shape[2:]))

    def power_model(self, state: SurfaceState) -> tuple[Tensor, Tensor]:
        """The watts that are drawn with no transmit power, (B,) or one number, and (B,) those that all of it adds."""
        model = self.utility if isinstance(self.utility, Powered) else Powered()
        _, K, _, _, N = self.sizes
        noise_watts = 10 ** (self._require_watts() / 10 - 3)
        element_watts = self._state_watts(state.x).mean(1) if self._state_watts else model.element_watts
        fixed = model.base_watts + K * model.user_watts + N * element_watts
        return fixed, noise_watts / model.efficiency / state.sigma2

    def pull_back(self, hops: Hops, state: SurfaceState, W: Array, by: ChannelGradient) -> tuple[Array, Array]:
        """On arrays, the gradients in x (B, n) and the controls (B, C N), from that in the effective channel."""
        x, controls = state.x_over_band, self._by_element(state.controls)
        by_x, by_controls = self.surface._pull_back(hops, x, controls, state, W, self.rho_b, by)
        by_controls = by_controls.sum(axis=1).reshape(state.controls.shape)
        if self._dispersion is None:
            return by_x.sum(axis=1), by_controls
        carrier = np.where(state.x == 0, 1, state.x)
        by_phase = (carrier * np.vecdot(by_x.mT, self._dispersion.derivative(state.x))).real
        by_carrier = np.vecdot(x.mT, by_x.mT) + 1j * by_phase
        return by_carrier / carrier.conj(), by_controls

    @property
    def watts_follow_surface(self) -> bool:
        """Whether the watts depend on the surface's setting."""
        return self._state_watts is not None or self.surface.power_share > 0

    def without_surface(self) -> "Chain":
        """For coefficients of 0: the base station has all the power, and no element draws any."""
        bare = self.with_passive_surface()
        bare._dispersion = None
        bare._state_watts = None
        if isinstance(self.utility, Powered):
            bare.utility = copy.copy(self.utility)
            bare.utility._set(element_watts=0.0)
        return bare

    def with_passive_surface(self) -> "Chain":
        """The same link, with the plain surface in place of its own."""
        plain = copy.copy(self)
        plain.surface = Passive()
        plain.blind = self.blind[:0]
        return plain

    def _examine(self, element: Element) -> None:
        """Try the utility and the constraints, and refuse what could not work."""
        utility = self.utility
        utility.examine(lambda: self._trial_outcome(element), self.noise_power_dbm)
        for constraint in self.constraints:
            constraint.examine(lambda: self._trial_outcome(element))
        if isinstance(utility, Powered) and utility.chooses_power and not utility.sees_beams:
            self._require_watts()
        if utility.needs_constraints and not self._bounded:
            raise ValueError(
                f"the utility {utility._NAME!r} is best with no signal at all; add a bound, such as "
                'constraints=[{"of": "rates", "at_least": 2}]'
            )
        if utility.variables and not any("variables" in part.reads for part in (utility, *self._bounded)):
            raise ValueError("the utility asks for variables, but neither it nor a bound reads outcome.variables")

    def _data_weights(self, other: Tensor) -> Tensor:
        """Those of the users who get data, as the same kind as `other`."""
        return like(self.weights[: self.n_data_users], other)

    def _counted_entries(self, element: Element) -> int:
        S, K, R, M, N = self.sizes
        J = K * self.streams
        of_channels = S * (M * N + K * R * (N + 4 * M + 4 * J) + 8 * J * (J + M))
        of_surface = (S if element.dispersive else 1) * N * self.surface._width
        if of_channels + of_surface > MAX_ENTRIES:
            raise ValueError(
                f"one channel with {S} subcarrier(s), {K} user(s) of {R} antenna(s), {M} antennas and {N} elements "
                f"takes {of_channels + of_surface:,} numbers to work out, and the limit is {MAX_ENTRIES:,}"
            )
        return of_channels + of_surface

    def _over_band(self, x: Tensor, controls: Tensor) -> tuple[Tensor, Tensor]:
        """x (B, S or 1, n) on each subcarrier, and the controls (B, 1, C, N)."""
        x = x[:, None] if self._dispersion is None else x[:, None] * self._dispersion(x).mT
        return x, self._by_element(controls)

    def _by_element(self, controls: Tensor) -> Tensor:
        """(B, 1, C, N) from (B, C N)."""
        return controls.reshape(len(controls), 1, len(self.surface.controls), self.sizes[4])

    def _require_watts(self) -> float:
        if self.noise_power_dbm is None:
            raise ValueError("watts need the powers in dBm; give tx_power_dbm and noise_power_dbm in place of snr_db")
        return self.noise_power_dbm

    def _trial_outcome(self, element: Element) -> Outcome:
        """On made-up channels, from weak to strong. The size of its batch can pass for no other axis."""
        S, K, R, M, _ = self.sizes
        J = K * self.streams
        B = next(count for count in (7, 11, 13, 17, 19, 23, 29) if count not in (*self.sizes, J))
        rng = np.random.default_rng(0)
        C, noise = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((B, S, K, R, M), (B, S, M, J)))
        C = C * np.geomspace(0.1, 30, B).reshape(-1, 1, 1, 1, 1)
        zero_forcing = np.linalg.pinv(C[..., : self.streams, :].reshape(B, S, J, M))
        W = noise / math.sqrt(2 * M * J) + zero_forcing * np.abs(C).mean((1, 2, 3, 4))[:, None, None, None]
        W = W / np.linalg.norm(W, axis=(2, 3), keepdims=True)
        x = element.coefficient(rng.uniform(-np.pi, np.pi, (B, self.n_phases)))
        variables = rng.uniform(0.1, 0.9, (B, self.utility.variables))
        G = precise(rng.standard_normal((B, S, M, self.sizes[4], 2)) @ [1, 1j])
        C, W, x, variables = (precise(part).requires_grad_() for part in (C, W, x, variables))
        sigma2 = torch.full((B,), 1e-10, dtype=torch.float64)
        state = SurfaceState(sigma2, x, precise(np.tile(self.blind, (B, 1))), (), variables=variables, G=G)
        outcome: Any = self.outcome(state, W)
        outcome._effective = EffectiveChannel(C)
        return outcome


def _may_want_less_power(constraint: Constraint) -> bool:
    """More power can only help to meet a lower bound on the rates."""
    return constraint.of != "rates" or constraint.at_most is not None


def _state_watts(utility: Utility, element: Element) -> ByPhase | None:
    """What an element draws in each of its states, if the utility lists that."""
    each = getattr(utility, "element_watts", None)
    if not isinstance(each, tuple):
        return None
    if element.states is None or len(each) != len(element.states):
        has = "no states; set bits" if element.states is None else len(element.states)
        raise ValueError(f"element_watts lists {len(each)} states, and the element has {has}")
    return ByPhase(element.states, np.array(each))
