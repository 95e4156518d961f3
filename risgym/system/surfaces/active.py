"""A surface that amplifies."""

from dataclasses import dataclass
from typing import Any, ClassVar

from risgym import checks
from risgym.channels.hops import Hops
from risgym.system.outcome import EffectiveChannel
from risgym.system.surfaces.base import Surface, onward, over_noise
from risgym.tensors import Tensor, squared, torch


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

    power_share: float = 0.01
    noise_db: float = 0.0

    def __post_init__(self) -> None:
        share = checks.number("power_share", self.power_share, 1e-12, 1 - 1e-6)
        vars(self).update(power_share=share, noise_db=checks.number("noise_db", self.noise_db, -200, 100))

    def coefficients(self, x: Tensor, controls: Tensor) -> Tensor:
        """Without the common gain."""
        return x * (1 + controls[..., 0, :])

    def _prepared(self, hops: Hops, x: Tensor, controls: Tensor, sigma2: Tensor, rho_b: float) -> tuple[Tensor, ...]:
        G: Any = hops.G
        x, noise = self.coefficients(x, controls), 10 ** (self.noise_db / 10)
        leaving, sizes = hops.h_r * x[:, :, None, None], squared(x)
        load = (G * sizes[:, :, None]) @ G.mH  # the signal and its distortion make it draw tr(W^H load W)
        load = load + rho_b * torch.diag_embed(load.diagonal(0, 2, 3))
        covariance = squared(leaving).sum(4, keepdim=True) if leaving.shape[3] == 1 else leaving.conj() @ leaving.mT
        budget = self.power_share * (1 + controls.amax((1, 2, 3)).clip(max=0)) ** 2
        direct, reflected = over_noise(hops.h_d, sigma2), over_noise(onward(hops, leaving), sigma2)
        return direct, reflected, noise * covariance, load, noise * sigma2 * sizes.sum(2).mean(1), budget

    def _effective_channel(self, prepared: tuple[Tensor, ...], W: Tensor) -> EffectiveChannel:
        direct, reflected, covariance, load, own_noise, budget = prepared
        signal = load.diagonal(0, 2, 3).mean(2) if W is None else (W.conj() * (load @ W)).sum((2, 3))
        power_gain = budget / (signal.real.mean(1) + own_noise + 1e-300)
        gain = (power_gain + 1e-300).sqrt()
        each = (slice(None), *[None] * 4)
        return EffectiveChannel(direct + gain[each] * reflected, power_gain[each] * covariance, gain, budget)
