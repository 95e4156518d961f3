"""A surface that transmits and reflects at once."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from risgym import checks
from risgym.channels.arrays import Arrays
from risgym.channels.hops import Hops
from risgym.system.surfaces.base import Surface, through
from risgym.tensors import Tensor, torch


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

    behind: Any = None
    tied: bool = False
    switching: bool = False

    def __post_init__(self) -> None:
        vars(self).update({name: checks.flag(name, getattr(self, name)) for name in ("tied", "switching")})
        if self.tied and self.switching:
            raise ValueError("a switching STAR element serves one side, so it has no phases to be tied; give one")
        if (behind := checks.plain(self.behind)) is not None:
            if not isinstance(behind, list | tuple | range) or len(set(map(repr, behind))) < len(behind):
                raise ValueError(f"behind must list different users, such as [1, 3]; got {behind!r:.80}")
            vars(self)["behind"] = tuple(sorted(checks.integer("each user in behind", user) for user in behind))
        vars(self).update(phases_per_element=1 if self.tied or self.switching else 2, binary_controls=self.switching)

    def _fit(self, arrays: Arrays) -> dict[str, Any]:
        K = arrays.n_users
        behind = range(K - K // 2, K) if self.behind is None else self.behind
        for user in behind:
            checks.integer(f"with {K} user(s), each user in behind", user, 0, K - 1)
        blind = np.resize([-1.0, 1.0], arrays.n_elements) if self.switching else 0.5 * self.tied
        return {"_sides": [int(user in behind) for user in range(K)], "blind": blind}

    def coefficients(self, x: Tensor, controls: Tensor) -> Tensor:
        """(..., 2, N), reflected first."""
        split, x = controls[..., 0, :], x.unflatten(-1, (self.phases_per_element, -1))
        if self.switching:  # linear between its two values, so that the slope is the gain from switching
            return x * (torch.stack([1 - split, 1 + split], -2) / 2)
        a = math.pi / 2 * split if self.tied else math.pi / 4 * (1 + split)
        return x * torch.stack([a.cos() + 0j, 1j * a.sin()] if self.tied else [a.cos(), a.sin()], -2)

    def _reflected(self, hops: Hops, x: Tensor, controls: Tensor) -> Tensor:
        return through(hops, self.coefficients(x, controls)[:, :, vars(self)["_sides"]])
