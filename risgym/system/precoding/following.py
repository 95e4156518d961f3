"""How a searched precoder follows the surface, so that its beams stay aimed and its nulls stay deep.

With a precoder held still, a search on the phases could only creep at a high SNR, since every step would spoil a null.
H is the users' weighted channel of `coordinates.py`, and H0 is where it started. The beams W are adapted in three
steps:

1. Their part H0^H a within the users' channels turns with those, to H^H a.
2. A regularised least-squares correction restores what the users receive, so that H W is again H0 W.
3. Each beam gets back its power.
"""

from dataclasses import dataclass
from typing import Any

from risgym.links.steering import LOADING
from risgym.system.chain import Chain
from risgym.system.outcome import SurfaceState
from risgym.tensors import Tensor, squared, summed, torch

_WEAK = 1e-3  # a row of H with a smaller share of the power hardly steers a beam
_NO_POWER = 1e-100


@dataclass(frozen=True)
class Anchor:
    """Where a batch of precoders starts. Call it with a new state of the surface and with W."""

    chain: Chain
    receivers: Tensor  # (B, S, K, R, R) as in `Coordinates`
    H: Tensor  # (B, S, K R, M)
    coefficients: Tensor  # (B, S, K R, M) which gives `a` from W

    @classmethod
    def at(cls, chain: Chain, state: SurfaceState, receivers: Tensor) -> "Anchor":
        """For the `receivers` that the precoders have in `state`."""
        H = _weighted(chain, state, receivers)
        return cls(chain, receivers, H, _solved(H, H, _WEAK, _NO_POWER))

    def take(self, rows: Any) -> "Anchor":
        """Some of the batch."""
        return Anchor(self.chain, self.receivers[rows], self.H[rows], self.coefficients[rows])

    def __call__(self, state: SurfaceState, W: Tensor) -> Tensor:
        H = _weighted(self.chain, state, self.receivers)
        moved = W + (H - self.H).mH @ (self.coefficients @ W)
        if self.chain.sizes[1] > 1:
            moved = moved + H.mH @ _solved(H, self.H @ W - H @ moved, LOADING, 1.0)
        before, after = (summed(squared(beams), 2) + _NO_POWER for beams in (W, moved))
        return moved * (before / after).sqrt()[:, :, None]


def _weighted(chain: Chain, state: SurfaceState, receivers: Tensor) -> Tensor:
    """H (B, S, K R, M)."""
    C = chain.effective_channel(state).C
    return (receivers * C if C.shape[3] == 1 else receivers @ C).flatten(2, 3)


def _solved(H: Tensor, right: Tensor, share: float, floor: float) -> Tensor:
    """(H H^H + (floor + share |H|^2) I)^-1 `right`."""
    loading = (floor + share * summed(squared(H.detach()).flatten(2)))[..., None, None]
    if H.shape[2] == 1:
        return right / (summed(squared(H))[..., None] + loading)
    gram = H @ H.mH + loading * torch.eye(H.shape[2], dtype=torch.float64)
    return torch.linalg.solve_ex(gram, right)[0]
