"""How a searched precoder follows the surface, so that its beams stay aimed and its nulls stay deep.

With a precoder held still, a search on the phases could only creep at a high SNR, since every step would spoil a null.
H is the users' weighted channel of `coordinates.py`, and H0 is where it started. The beams W are adapted in steps:

1. Their part H0^H a within the users' channels turns with those, to H^H a.
2. A regularised least-squares correction restores what the users receive, so that H W is again H0 W.
3. Each beam gets back its power. Where the aim is the least power, it gets back the power that its user receives
   instead, so that a better setting lowers the power and leaves the rates as they are.
"""

from dataclasses import dataclass
from typing import Any

from risgym.links.steering import LOADING
from risgym.system.chain import Chain
from risgym.system.outcome import SurfaceState
from risgym.tensors import Tensor, squared, summed, torch

_WEAK = 1e-3  # a row of H with a smaller share of the power hardly steers a beam
_NO_POWER = 1e-100
_NEAR_LIMIT = 0.9  # the share of the power above which a precoder keeps its power in any case


@dataclass(frozen=True)
class Anchor:
    """Where a batch of precoders starts. Call it with a new state of the surface and with W."""

    chain: Chain
    receivers: Tensor  # (B, S, K, R, R) as in `Coordinates`
    H: Tensor  # (B, S, K R, M)
    coefficients: Tensor  # (B, S, K R, M) which gives `a` from W
    saves_power: Tensor  # (B,) whether step 3 restores the received power

    @classmethod
    def at(cls, chain: Chain, state: SurfaceState, receivers: Tensor, share: Tensor) -> "Anchor":
        """For precoders with these `receivers` in `state`, which use this `share` (B,) of the power."""
        H = _weighted(chain, state, receivers)
        saves_power = (share < _NEAR_LIMIT) & chain.utility.needs_constraints
        return cls(chain, receivers, H, _solved(H, H, _WEAK, _NO_POWER), saves_power)

    def take(self, rows: Any) -> "Anchor":
        """Some of the batch."""
        return Anchor(self.chain, self.receivers[rows], self.H[rows], self.coefficients[rows], self.saves_power[rows])

    def __call__(self, state: SurfaceState, W: Tensor) -> Tensor:
        H = _weighted(self.chain, state, self.receivers)
        moved = W + (H - self.H).mH @ (self.coefficients @ W)
        if self.chain.sizes[1] > 1:
            moved = moved + H.mH @ _solved(H, self.H @ W - H @ moved, LOADING, 1.0)
        ratio = _power_ratio(W, moved)
        if not self.chain.utility.needs_constraints:
            return moved * ratio.sqrt()
        ratio = torch.where(self.saves_power[:, None, None, None], _power_ratio(self.H @ W, H @ moved), ratio)
        moved = moved * ratio.sqrt()
        limit = self.chain.sizes[0] * (1 - self.chain.surface.power_share)
        excess = (squared(moved).sum((1, 2, 3), keepdim=True) / limit).clip(1)
        return moved * torch.where(self.saves_power[:, None, None, None], excess.rsqrt(), 1.0)


def _power_ratio(before: Tensor, after: Tensor) -> Tensor:
    """(B, S, 1, streams) of the columns' powers."""
    return ((summed(squared(before), 2) + _NO_POWER) / (summed(squared(after), 2) + _NO_POWER))[:, :, None]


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
