"""What every kind of surface offers to the chain. Here n counts the phases, and C each element's further controls."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from risgym.channels.hops import Hops
from risgym.checks import Array
from risgym.system.outcome import ChannelGradient, EffectiveChannel, SurfaceState
from risgym.system.parts import Part
from risgym.tensors import Tensor, as_pairs, is_tensor, summed, torch

MAX_MATRIX_ELEMENTS = 1024


class Surface(Part):
    """How a surface reflects. For one of your own, subclass this and write `coefficients` in torch.

    Attributes:
        controls: The names of an element's controls besides its phase. Each is a number in [-1, 1], and they follow
            the phases in an action: the first control of all N elements, then the second.
        blind: Their values at a reset and for the solver "peak": one number, or anything that broadcasts to (C, N).
    """

    controls: tuple[str, ...] = ()
    blind: Any = 0.0

    # risgym's own layers read the members below, apart from `coefficients`. A user's subclass need not know them.
    phases_per_element = 1
    binary_controls = False  # whether a control is only ever -1 or 1
    needs_hops = False  # whether the product of G and h_r is too little to go on
    power_share = 0.0  # of the power limit that it may draw
    on_arrays = False  # whether its formulas also take NumPy arrays, and it has `_pull_back`
    _width = 1  # numbers that it holds for each element

    def coefficients(self, x: Tensor, controls: Tensor) -> Tensor:
        """What the surface does: (..., N) a factor for each element, or a matrix Theta (..., N, N).

        Args:
            x: (..., N) the complex coefficients that the phases give on the element's curve.
            controls: (..., C, N) the further controls.
        """
        return x

    @property
    def display_name(self) -> str:
        """How an error names it."""
        return f"ris={self._NAME!r}"

    @property
    def control_retention(self) -> float:
        """The share of a control that a policy keeps before adding its step. A small step must throw a switch."""
        return 0.1 if self.binary_controls else 1.0

    def blind_controls(self, n_elements: int) -> Array:
        """(C N,) `blind` as in an action."""
        return np.broadcast_to(self.blind, (len(self.controls), n_elements)).astype(float).ravel()

    def project_controls(self, controls: Array) -> Array:
        """The feasible controls nearest to an action's entries."""
        return np.where(controls > 0, 1.0, -1.0) if self.binary_controls else controls.clip(-1, 1)

    def past_limits(self, theta: Array, controls: Array) -> tuple[Array, Array]:
        """An equivalent setting from which a search can go on, if a control at its limit is really periodic."""
        return theta, controls

    def _reflected(self, hops: Hops, x: Tensor, controls: Tensor) -> Tensor:
        """(B, S, K, R, M) G Theta h_r, for x (B, S or 1, n) and controls (B, 1, C, N)."""
        theta = self.coefficients(x, controls)
        if theta.ndim > x.ndim:
            h_r: Any = hops.h_r
            return onward(hops, h_r.flatten(2, 3) @ theta.mT)
        return through(hops, theta[:, :, None])

    def _prepared(self, hops: Hops, x: Tensor, controls: Tensor, sigma2: Tensor, rho_b: float) -> tuple[Tensor, ...]:
        """All that `_effective_channel` needs and that no precoder changes, each with the batch's axis first."""
        return (over_noise(hops.h_d + self._reflected(hops, x, controls), sigma2),)

    def _effective_channel(self, prepared: tuple[Tensor, ...], W: Tensor) -> EffectiveChannel:
        """The channels while W (B, S, M, streams) is sent. None stands for equal power in all directions."""
        return EffectiveChannel(*prepared)

    def _pull_back(
        self, hops: Hops, x: Array, controls: Array, state: SurfaceState, W: Array, rho_b: float, by: ChannelGradient
    ) -> tuple[Array, Array]:
        """The gradients in x (B, S or 1, n) and in the controls (B, 1, C, N), from that in the effective channel.

        It is autograd's work written out for arrays, and is tested equal to that. Both may keep all S subcarriers.
        """
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Passive(Surface):
    """Theta = diag(x)."""

    _NAME: ClassVar[str] = "passive"
    on_arrays = True

    def _pull_back(
        self, hops: Hops, x: Array, controls: Array, state: SurfaceState, W: Array, rho_b: float, by: ChannelGradient
    ) -> tuple[Array, Array]:
        return summed(back_through(hops, over_noise(by.C, state.sigma2)), 2), np.zeros_like(controls)


def through(hops: Hops, factors: Tensor) -> Tensor:
    """(B, S, K, R, M) G diag(factors) h_r, for factors (B, S or 1, K or 1, N)."""
    if hops.h_r is not None:
        return onward(hops, hops.h_r * factors[:, :, :, None])
    if not is_tensor(factors):
        return (hops.G @ factors[:, :, :, None, :, None])[..., 0]
    last = 4 if factors.shape[2] > 1 else 3 if factors.shape[1] > 1 else 2  # so that no cascade is copied
    rows: Any = hops.G
    rows, factors = rows.flatten(last - 1, 4), factors.flatten(last - 1).conj()
    # In real numbers, since the gradient of a complex product would copy the cascade to conjugate it.
    parts = as_pairs(torch.stack([factors, 1j * factors], -2)) @ as_pairs(rows).mT
    return torch.complex(*parts.unbind(-2)).reshape(hops.h_d.shape)


def back_through(hops: Hops, by_h: Array) -> Array:
    """(B, S, K, N) the gradient in each user's factors, from that in what `through` gives."""
    B, S, K, R, M = by_h.shape
    if hops.h_r is None:
        cascade = hops.G.reshape(B, S, K, R * M, hops.G.shape[-1])
        return (by_h.conj().reshape(B, S, K, 1, R * M) @ cascade)[:, :, :, 0].conj()
    arriving = (by_h.conj().reshape(B, S, K * R, M) @ hops.G).reshape(hops.h_r.shape)
    return summed(arriving * hops.h_r, 3).conj()


def onward(hops: Hops, leaving: Tensor) -> Tensor:
    """(B, S, K, R, M) G times `leaving` (B, S, K, R, N), which is Theta h_r."""
    B, S, K, R, _ = hops.h_d.shape
    return (leaving.reshape(B, S, K * R, leaving.shape[-1]) @ hops.G.mT).reshape(hops.h_d.shape)


def over_noise(h: Tensor, sigma2: Tensor) -> Tensor:
    """`EffectiveChannel.C` for channels h (B, S, K, R, M)."""
    return h.conj() * (sigma2**-0.5).reshape(-1, 1, 1, 1, 1)
