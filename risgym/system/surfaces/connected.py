"""A beyond-diagonal surface, whose elements are wired to each other in groups."""

from dataclasses import dataclass
from typing import Any, ClassVar

from risgym import checks
from risgym.channels.arrays import Arrays
from risgym.channels.hops import Hops
from risgym.system.surfaces.base import Surface, onward
from risgym.tensors import Tensor, torch

MAX_GROUP = 128
_REACH = 2.0  # 1 would reach every Theta, some only at the edge of the box


@dataclass(frozen=True, eq=False)
class ConnectedSurface(Surface):
    """In each group, Theta = Q diag(x) Q^T with Q real and orthogonal: any symmetric unitary matrix, if |x| = 1.

    Q = (I + A)^-1 (I - A) for a skew-symmetric A. An element's control j is its entry of A towards the element j + 1
    places on, round its group. The blind setting has A = 0, which is the passive surface.

    Args:
        group: How many consecutive elements are connected, up to 128. It must divide the elements of a surface.
    """

    _NAME: ClassVar[str] = "connected"
    needs_hops = True

    group: int = 4

    def __post_init__(self) -> None:
        group = checks.integer("group", self.group, 1, MAX_GROUP)
        self._set(group=group, _width=4 * group, controls=tuple(f"link {j + 1}" for j in range(group // 2)))

    def _fit(self, arrays: Arrays) -> dict[str, Any]:
        if (each := arrays.n_elements // arrays.n_surfaces) % self.group:
            raise ValueError(f"group={self.group} must divide the {each} elements of a connected surface")
        return {}

    def coefficients(self, x: Tensor, controls: Tensor) -> Tensor:
        blocks = self._blocks(x, controls)
        return torch.diag_embed(blocks.movedim(-3, -1), 0, -4, -2).flatten(-4, -3).flatten(-2)

    def _reflected(self, hops: Hops, x: Tensor, controls: Tensor) -> Tensor:
        h_r: Any = hops.h_r
        arriving = h_r.flatten(2, 3).unflatten(3, (-1, self.group)).transpose(2, 3)  # (B, S, groups, K R, group)
        return onward(hops, (arriving @ self._blocks(x, controls)).transpose(2, 3).flatten(3))

    def _blocks(self, x: Tensor, controls: Tensor) -> Tensor:
        """(..., groups, group, group) Theta's diagonal blocks."""
        g, places = self.group, torch.arange(self.group)
        entries = _REACH * controls.unflatten(-1, (-1, g)).movedim(-3, -1)  # (..., groups, element, control)
        upper = torch.nn.functional.pad(entries, (1, g - 1 - g // 2))[
            ..., places[:, None], (places - places[:, None]) % g
        ]
        identity = torch.eye(g, dtype=torch.float64)
        Q = (2 * torch.linalg.inv(identity + upper - upper.mT) - identity).to(x)
        return (Q * x.unflatten(-1, (-1, 1, g))) @ Q.mT
