"""A surface that amplifies."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from risgym import checks
from risgym.channels.hops import Hops
from risgym.checks import Array
from risgym.system.outcome import ChannelGradient, EffectiveChannel, SurfaceState, incident_power
from risgym.system.surfaces.base import Surface, back_through, onward, over_noise
from risgym.tensors import Tensor, adjoint, library, like, squared


class Amplified(NamedTuple):
    """What an active surface makes of the hops at a common gain of 1."""

    direct: Tensor  # (B, S, K, R, M) as `EffectiveChannel.C`, of the direct paths
    reflected: Tensor  # the same, of the paths through the surface
    covariance: Tensor  # (B, S, K, R, R) as `EffectiveChannel.noise`
    load: Tensor  # (B, S, M, M) the signal and its distortion make the surface draw the power tr(W^H load W)
    own_noise: Tensor  # (B,) the power that it draws for its own noise
    budget: Tensor  # (B,) the power that it may draw


@dataclass(frozen=True, eq=False)
class ActiveSurface(Surface):
    """Element n reflects g (1 + c_n) x(theta_n), and amplifies a noise of its own too.

    The surface draws the sum over n of |its coefficient|^2 (incident power + noise). The common gain g makes that its
    whole share, or the part (1 + c)^2 of it if even the largest c is below 0. The blind setting has equal gains.

    Args:
        power_share: The surface's part of the power limit. The base station has the rest.
        noise_db: An element's noise power over a user's.
    """

    _NAME: ClassVar[str] = "active"
    controls = ("gain",)
    needs_hops = True
    on_arrays = True

    power_share: float = 0.01
    noise_db: float = 0.0

    def __post_init__(self) -> None:
        self._set(power_share=checks.number("power_share", self.power_share, 1e-12, 1 - 1e-6))
        self._set(noise_db=checks.number("noise_db", self.noise_db, -200, 100))

    def coefficients(self, x: Tensor, controls: Tensor) -> Tensor:
        """Without the common gain."""
        return x * (1 + controls[..., 0, :])

    def _prepared(self, hops: Hops, x: Tensor, controls: Tensor, sigma2: Tensor, rho_b: float) -> tuple[Tensor, ...]:
        G: Any = hops.G
        factors = self.coefficients(x, controls)
        power_gains = squared(factors)
        noise = 10 ** (self.noise_db / 10)
        leaving = hops.h_r * factors[:, :, None, None]
        one_antenna = leaving.shape[3] == 1
        covariance = squared(leaving).sum(4)[..., None] if one_antenna else leaving.conj() @ leaving.mT
        with_distortion = like(1 + rho_b * np.eye(G.shape[2]), x)
        largest = library(x).amax(controls, (1, 2, 3))
        return Amplified(
            direct=over_noise(hops.h_d, sigma2),
            reflected=over_noise(onward(hops, leaving), sigma2),
            covariance=noise * covariance,
            load=(G * power_gains[:, :, None]) @ adjoint(G) * with_distortion,
            own_noise=noise * sigma2 * power_gains.sum(2).mean(1),
            budget=self.power_share * (1 + largest.clip(max=0)) ** 2,
        )

    def _effective_channel(self, prepared: tuple[Tensor, ...], W: Tensor) -> EffectiveChannel:
        direct, reflected, covariance, load, own_noise, budget = prepared
        signal = load.diagonal(0, 2, 3).mean(2) if W is None else (W.conj() * (load @ W)).sum((2, 3))
        power_gain = budget / (signal.real.mean(1) + own_noise + 1e-300)
        gain = (power_gain + 1e-300) ** 0.5
        C = direct + gain.reshape(-1, 1, 1, 1, 1) * reflected
        return EffectiveChannel(C, power_gain.reshape(-1, 1, 1, 1, 1) * covariance, gain, budget)

    def _pull_back(
        self, hops: Hops, x: Array, controls: Array, state: SurfaceState, W: Array, rho_b: float, by: ChannelGradient
    ) -> tuple[Array, Array]:
        h_r: Any = hops.h_r
        amplified = Amplified(*state.prepared)
        gain = self._effective_channel(amplified, W).gain[:, None, None]
        factors = self.coefficients(x, controls)
        noise = 10 ** (self.noise_db / 10)

        # Each element's part, with the common gain held.
        by_power_gain = gain**2 * noise * (h_r.conj() * (by.noise.conj() @ h_r)).real.sum(axis=(2, 3))
        by_factors = gain * back_through(hops, over_noise(by.C, state.sigma2)).sum(axis=2)
        by_factors = by_factors + 2 * by_power_gain * factors

        # The common gain is the root of the budget over the power that the surface takes in.
        by_log_gain = (by_factors.conj() * factors).real.sum(axis=(1, 2), keepdims=True)
        incident = incident_power(hops.G, W, rho_b) + noise * state.sigma2[:, None, None]
        intake = (incident * squared(factors)).sum(axis=(1, 2), keepdims=True) + 1e-300
        by_factors -= by_log_gain * incident * factors / intake
        largest = controls.max(axis=3, keepdims=True)
        sets_budget = (controls == largest) & (largest <= 0)
        by_budget = (
            by_log_gain[..., None] / (1 + largest + 1e-300) * sets_budget / sets_budget.sum(3, keepdims=True).clip(1)
        )

        by_gains = (by_factors.conj() * x).real.sum(axis=1, keepdims=True)[:, :, None]
        return by_factors * (1 + controls[..., 0, :]), by_gains + by_budget
