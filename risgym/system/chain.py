"""The chain from a setting to its value, for one choice of surface, transceivers and utility.

hops, setting --(surface)--> overall channels --(transceivers, precoder)--> rates --(utility)--> value
"""

import copy
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from risgym.channels.arrays import Arrays
from risgym.channels.hops import Hops
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.plugins import Code
from risgym.system.curves import ByPhase, dispersion
from risgym.system.outcome import EffectiveChannel, Outcome
from risgym.system.surfaces.base import Passive, Surface
from risgym.system.utilities.base import Powered, Utility
from risgym.system.utilities.own import OwnUtility
from risgym.tensors import Tensor, precise, torch

MAX_ENTRIES = 2**24  # of `Chain.entries`
_PART_ENTRIES, _PART_CHANNELS = 2**22, 256


class SurfaceState(NamedTuple):
    """One setting on each channel of a batch, before any precoder."""

    sigma2: Tensor  # (B,)
    x: Tensor  # (B, n) at the carrier
    controls: Tensor  # (B, C N)
    prepared: tuple[Tensor, ...]  # the surface's own

    def take(self, rows: Any) -> "SurfaceState":
        """Some of the batch, without a gradient."""
        prepared = tuple(part.detach()[rows] for part in self.prepared)
        return SurfaceState._make([*(part.detach()[rows] for part in self[:3]), prepared])


class Chain:
    """All of a general link but its channels. Tensors are of double precision, and have one batch axis.

    `element` is what can be set, and `curve` what can take effect, if that is more.

    Attributes:
        weights: (K,) a listener's is 0.
        streams: Of each user.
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
    ) -> None:
        self.sizes = S, K, R, M, N = arrays.all_sizes
        self.surface, self.utility, self.rho_b, self.rho_u = (
            surface._fitted(arrays),
            utility._fitted(arrays),
            rho_b,
            rho_u,
        )
        self.weights, self.listening = self.utility.weights(weights, K), self.utility.listening(K)
        self.streams, self.n_phases, self.blind = (
            min(R, M),
            self.surface.phases_per_element * N,
            self.surface.blind_controls(N),
        )
        self.noise_power_dbm, self.bandwidth_hz, self._weights = (
            noise_power_dbm,
            arrays.bandwidth_hz,
            precise(self.weights),
        )
        J, across = K * self.streams, S if element.dispersive else 1
        self.entries = S * (M * N + K * R * (N + 4 * M + 4 * J) + 8 * J * (J + M)) + across * N * self.surface._width
        if self.entries > MAX_ENTRIES:
            raise ValueError(
                f"one channel with {S} subcarrier(s), {K} user(s) of {R} antenna(s), {M} antennas and {N} elements "
                "takes "
                f"{self.entries:,} numbers to work out, and the limit is {MAX_ENTRIES:,}"
            )
        self._dispersion, self._draws = dispersion(element if curve is None else curve, arrays.offsets_hz), None
        if isinstance(each := getattr(self.utility, "element_watts", None), tuple):
            if element.states is None or len(each) != len(element.states):
                has = "no states; set bits" if element.states is None else len(element.states)
                raise ValueError(f"element_watts lists {len(each)} states, and the element has {has}")
            self._draws = ByPhase(element.states, np.array(each))
        if isinstance(self.utility, OwnUtility) and isinstance(self.utility.code, Code):
            self._try_utility(self.utility, element)
        if self.utility.chooses_power and not self.utility.sees_beams:
            self._require_watts()

    def parts(self, count: int) -> list[slice]:
        """Slices of a batch that are small enough to work on at once."""
        size = min(max(_PART_ENTRIES // self.entries, 1), _PART_CHANNELS)
        return [slice(first, first + size) for first in range(0, max(count, 1), size)]

    def compact(self, hops: Hops) -> Hops:
        """For many settings on one channel: the product of G and h_r, where that serves and is hardly larger."""
        _, K, R, M, _ = self.sizes
        if hops.h_r is None or self.surface.needs_hops or K * R * M > 2 * (K * R + M):
            return hops
        return Hops(hops.h_d, hops.G[:, :, None, None] * hops.h_r[..., None, :], None)

    def surface_state(self, hops: Hops, sigma2: Tensor, x: Tensor, controls: Tensor) -> SurfaceState:
        """The surface's part of the chain, for coefficients x (B, n) at the carrier and controls (B, C N)."""
        return SurfaceState(
            sigma2, x, controls, self.surface._prepared(hops, *self._spread(x, controls), sigma2, self.rho_b)
        )

    def effective_channel(self, state: SurfaceState, W: Tensor = None) -> EffectiveChannel:
        """The overall channels while W is sent."""
        return self.surface._effective_channel(state.prepared, W)

    def outcome(self, state: SurfaceState, W: Tensor, effective: EffectiveChannel | None = None) -> Outcome:
        """The transceivers' part, for precoders W (B, S, M, streams) at their true power."""
        effective = effective or self.effective_channel(state, W)
        lazy = {"coefficients": partial(self._coefficients, state, effective), "watts": partial(self._watts, state)}
        return Outcome(effective, W, state.sigma2, self.rho_b, self.rho_u, **lazy)

    def value(self, outcome: Outcome) -> Tensor:
        """(B,) the utility's part."""
        return self.utility.value(outcome, self._weights)

    def smooth(self, outcome: Outcome, width: float | None) -> Tensor:
        """(B,) what a search climbs. With no `width` at all, the value."""
        return self.value(outcome) if width is None else self.utility.smooth(outcome, self._weights, width)

    def rates(self, outcome: Outcome) -> Tensor:
        """(B, K) the rates of data, of which a listener has none."""
        return outcome.rates * precise(~self.listening)

    def without_surface(self) -> "Chain":
        """For coefficients of 0: the base station has all the power, and no element draws any."""
        bare = copy.copy(self)
        bare.surface, bare.blind, bare._dispersion, bare._draws = Passive(), self.blind[:0], None, None
        if isinstance(self.utility, Powered):
            bare.utility = copy.copy(self.utility)
            vars(bare.utility)["element_watts"] = 0.0
        return bare

    def _spread(self, x: Tensor, controls: Tensor) -> tuple[Tensor, Tensor]:
        """x (B, S or 1, n) on each subcarrier, and the controls (B, 1, C, N)."""
        x = x[:, None] if self._dispersion is None else x[:, None] * self._dispersion(x).mT
        return x, controls.reshape(len(x), 1, len(self.surface.controls), self.sizes[4])

    def _coefficients(self, state: SurfaceState, effective: EffectiveChannel) -> Tensor:
        theta = self.surface.coefficients(*self._spread(state.x, state.controls))
        theta = theta if effective.gain is None else theta * effective.gain[:, None, None]
        return theta.expand(-1, self.sizes[0], *theta.shape[2:])

    def _watts(self, state: SurfaceState, share: Tensor) -> Tensor:
        """For amplifiers that put out this `share` of the power limit."""
        model: Any = self.utility
        limit = 10 ** (self._require_watts() / 10 - 3) / state.sigma2
        elements = self._draws(state.x).mean(1) if self._draws else model.element_watts
        fixed = model.base_watts + model.user_watts * self.sizes[1] + elements * self.sizes[4]
        return limit * share / model.efficiency + fixed

    def _require_watts(self) -> float:
        if self.noise_power_dbm is None:
            raise ValueError("watts need the powers in dBm; give tx_power_dbm and noise_power_dbm in place of snr_db")
        return self.noise_power_dbm

    def _try_utility(self, utility: OwnUtility, element: Element) -> None:
        """On made-up channels, from weak to strong."""
        (S, K, R, M, _), rng, J = self.sizes, np.random.default_rng(0), self.sizes[1] * self.streams
        B = next(count for count in (7, 11, 13, 17, 19, 23, 29) if count not in (*self.sizes, J))
        C, W = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((B, S, K, R, M), (B, S, M, J)))
        C, W = C * np.geomspace(0.1, 30, B).reshape(-1, 1, 1, 1, 1), W / math.sqrt(2 * M * J)
        W = (
            W
            + np.linalg.pinv(C[..., : self.streams, :].reshape(B, S, J, M))
            * np.abs(C).mean((1, 2, 3, 4))[:, None, None, None]
        )
        x = element.coefficient(rng.uniform(-np.pi, np.pi, (B, self.n_phases)))
        with torch.enable_grad():
            C, W, x = (
                precise(part).requires_grad_() for part in (C, W / np.linalg.norm(W, axis=(2, 3), keepdims=True), x)
            )
            state = SurfaceState(precise(np.full(B, 1e-10)), x, precise(np.tile(self.blind, (B, 1))), ())
            utility.tried(self.outcome(state, W, EffectiveChannel(C)))
