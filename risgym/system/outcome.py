"""From overall channels and a precoder to rates. For each subcarrier and user k, with C the conjugate of h:

    A = C (T + rho_b diag T) C^H + the surface's own noise,   T = W W^H
    Y = A + rho_u diag A + sigma2 I
    rate_k = log2 det Y - log2 det(Y - C W_k W_k^H C^H)

The second matrix is summed from its parts, since the difference would lose its digits at a high SNR.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from risgym.tensors import Tensor, as_pairs, squared, summed, torch

FIELDS = ("rates", "overheard", "channels", "precoder", "coefficients", "noise", "watts")


class EffectiveChannel(NamedTuple):
    """What a surface makes of the hops."""

    C: Tensor  # (B, S, K, R, M) the conjugates of the overall channels, over the noise's amplitude
    noise: Tensor = None  # (B, S, K, R, R) the covariance of the surface's own noise at each user, over sigma2
    gain: Tensor = None  # (B,) a factor on all its coefficients
    drawn: Tensor = 0.0  # (B,) its share of the power limit


class Outcome:
    """What a setting gives: the argument of a utility. Each field is a tensor, with the batch's axis in front.

    Attributes:
        rates: (K,) each user's rate in bit/s/Hz, averaged over the subcarriers.
        overheard: (K, K) the rate at which user i could decode what is sent to user j, with all else as noise.
        channels: (S, K, R, M) the overall channels h. A user receives h^H W.
        precoder: (S, M, streams) W, a user's columns side by side. The power limit is a mean |W|^2 of 1.
        coefficients: The surface's, as in `System.coefficients`.
        noise: () sigma2, the noise power over the power limit.
        watts: () all the power that the system draws. It needs the powers in dBm.
    """

    def __init__(
        self, effective: EffectiveChannel, W: Tensor, sigma2: Tensor, rho_b: float, rho_u: float, **lazy: Any
    ) -> None:
        self._effective, self._rho_b, self._rho_u = effective, rho_b, rho_u
        self.precoder, self.noise, self._count = W, sigma2, len(W)
        self._lazy: dict[str, Callable[..., Tensor]] = lazy

    @cached_property
    def rates(self) -> Tensor:
        Z, floor = self._received
        return self._decodable(Z, floor, self._streams)

    @cached_property
    def overheard(self) -> Tensor:
        Z, floor = self._received
        return self._decodable(Z[:, :, :, None], floor[:, :, :, None], self._streams)

    @cached_property
    def channels(self) -> Tensor:
        return (self._effective.C.conj() * self.noise.sqrt()[:, None, None, None, None]).resolve_conj()

    @cached_property
    def coefficients(self) -> Tensor:
        return self._lazy["coefficients"]()

    @cached_property
    def watts(self) -> Tensor:
        return self._lazy["watts"](self._per_antenna.sum(2).mean(1) + self._effective.drawn)

    @cached_property
    def _per_antenna(self) -> Tensor:
        """(B, S, M) diag T."""
        return summed(as_pairs(self.precoder).square())

    @cached_property
    def _streams(self) -> Tensor:
        """(K, streams) 1 where a stream is that user's."""
        K = self._effective.C.shape[2]
        return torch.eye(K, dtype=torch.float64).repeat_interleave(self.precoder.shape[3] // K, 1)

    @cached_property
    def _received(self) -> tuple[Tensor, Tensor]:
        """C W, (B, S, K, R, streams), and the rest of A. With R = 1 they are powers, and have no such axis."""
        C, noise = self._effective.C, self._effective.noise
        Z, distortion = (C.flatten(2, 3) @ self.precoder), self._rho_b * self._per_antenna[:, :, None]
        if C.shape[3] == 1:
            floor = summed(squared(C[:, :, :, 0]) * distortion)
            return squared(Z), floor if noise is None else floor + noise[..., 0, 0].real
        floor = (C * distortion[:, :, None]) @ C.mH if self._rho_b else C.new_zeros(1, 1, 1, 1, 1)
        return Z.unflatten(2, C.shape[2:4]), floor if noise is None else floor + noise

    def _decodable(self, Z: Tensor, floor: Tensor, wanted: Tensor) -> Tensor:
        """The rate of the `wanted` streams, beside the others and the `floor`."""
        if (R := self._effective.C.shape[3]) == 1:
            signal, others = summed(Z * wanted), summed(Z * (1 - wanted))
            rest = (1 + self._rho_u) * (others + floor) + self._rho_u * signal + 1
            return torch.log1p(signal / rest).mean(1) / math.log(2)
        if len(wanted) > 1:
            floor, Z = floor + (Z * (1 - wanted[:, None])) @ Z.mH, Z * wanted[:, None]
        signal = Z @ Z.mH
        rest = floor + torch.diag_embed(self._rho_u * (signal + floor).diagonal(0, -2, -1).real + 1)
        with_it = torch.linalg.slogdet(rest + signal)[1]
        if len(wanted) == 1 and not (self._rho_b or self._rho_u or self._effective.noise is not None):  # rest is I
            return with_it.mean(1) / math.log(2)
        return (with_it - torch.linalg.slogdet(rest.expand(*signal.shape[:-2], R, R))[1]).mean(1) / math.log(2)
