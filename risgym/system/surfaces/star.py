"""A surface that transmits and reflects at once."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from risgym import checks
from risgym.channels.arrays import Arrays
from risgym.channels.hops import Hops
from risgym.checks import Array
from risgym.system.outcome import ChannelGradient, SurfaceState
from risgym.system.surfaces.base import Surface, back_through, over_noise, through
from risgym.tensors import Tensor, library


@dataclass(frozen=True, eq=False)
class StarSurface(Surface):
    """Each element reflects cos(a) x(theta), and transmits sin(a) x(theta') to the users behind it.

    An action holds theta, theta' and the split c, with a = 45 (1 + c) degrees. The blind setting splits evenly.

    Args:
        behind: The numbers of those users, from 0. By default the second half.
        tied: Transmit j sin(a) x(theta), as a lossless element must. There is no theta', and a = 90 c degrees.
        switching: Each element only reflects (c <= 0) or only transmits, with one phase. Blind, they alternate.
    """

    _NAME: ClassVar[str] = "star"
    controls = ("split",)
    on_arrays = True
    _sides: ClassVar[list[int]]  # for each user, 0 in front of the surface and 1 behind it

    behind: Any = None
    tied: bool = False
    switching: bool = False

    def __post_init__(self) -> None:
        self._set(tied=checks.flag("tied", self.tied), switching=checks.flag("switching", self.switching))
        if self.tied and self.switching:
            raise ValueError("a switching STAR element serves one side, so it has no phases to be tied; give one")
        if (behind := checks.plain(self.behind)) is not None:
            if not isinstance(behind, list | tuple | range) or len(set(map(repr, behind))) < len(behind):
                raise ValueError(f"behind must list different users, such as [1, 3]; got {behind!r:.80}")
            self._set(behind=tuple(sorted(checks.integer("each user in behind", user) for user in behind)))
        self._set(phases_per_element=1 if self.tied or self.switching else 2, binary_controls=self.switching)

    def _fit(self, arrays: Arrays) -> dict[str, Any]:
        K = arrays.n_users
        behind = range(K - K // 2, K) if self.behind is None else self.behind
        for user in behind:
            checks.integer(f"with {K} user(s), each user in behind", user, 0, K - 1)
        even_split = 0.5 if self.tied else 0.0
        blind = np.resize([-1.0, 1.0], arrays.n_elements) if self.switching else even_split
        return {"_sides": [int(user in behind) for user in range(K)], "blind": blind}

    def coefficients(self, x: Tensor, controls: Tensor) -> Tensor:
        """(..., 2, N), reflected first."""
        return self._by_side(x) * self._amplitudes(controls[..., 0, :])

    def past_limits(self, theta: Array, controls: Array) -> tuple[Array, Array]:
        """A tied element at a = 90 degrees does what it does at -90 degrees with its phase half a turn on."""
        at_limit = self.tied & (np.abs(controls) >= 1)
        if not at_limit.any():
            return theta, controls
        return np.where(at_limit, theta + np.pi, theta), np.where(at_limit, -controls, controls)

    def _by_side(self, x: Tensor) -> Tensor:
        """(..., 2 or 1, N)."""
        return x.reshape(*x.shape[:-1], self.phases_per_element, x.shape[-1] // self.phases_per_element)

    def _amplitudes(self, split: Tensor) -> Tensor:
        """(..., 2, N) the factors on the reflected and on the transmitted wave."""
        xp = library(split)
        if self.switching:  # linear between its two values, so that the gradient is the gain from switching
            return xp.stack([1 - split, 1 + split], -2) / 2
        if self.tied:
            return xp.stack([xp.cos(math.pi / 2 * split) + 0j, 1j * xp.sin(math.pi / 2 * split)], -2)
        angle = math.pi / 4 * (1 + split)
        return xp.stack([xp.cos(angle), xp.sin(angle)], -2)

    def _amplitude_derivatives(self, split: Array) -> Array:
        """Those of `_amplitudes`. The derivative of a sine or a cosine is itself a quarter turn on."""
        if self.switching:
            return np.array([[-0.5], [0.5]])
        return math.pi / 2 * self._amplitudes(split + 1) if self.tied else math.pi / 4 * self._amplitudes(split + 2)

    def _reflected(self, hops: Hops, x: Tensor, controls: Tensor) -> Tensor:
        return through(hops, self.coefficients(x, controls)[:, :, self._sides])

    def _pull_back(
        self, hops: Hops, x: Array, controls: Array, state: SurfaceState, W: Array, rho_b: float, by: ChannelGradient
    ) -> tuple[Array, Array]:
        split = controls[..., 0, :]
        on_side = np.equal.outer([0, 1], self._sides)
        by_coefficients = on_side @ back_through(hops, over_noise(by.C, state.sigma2))
        by_x = by_coefficients * self._amplitudes(split).conj()
        if self.phases_per_element == 1:
            by_x = by_x.sum(axis=2)
        by_split = (by_coefficients.conj() * self._by_side(x) * self._amplitude_derivatives(split)).real
        return by_x.reshape(*by_x.shape[:2], x.shape[-1]), by_split.sum(axis=2, keepdims=True)
