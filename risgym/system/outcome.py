"""From overall channels and a precoder to rates. For each subcarrier and user k, with C the conjugate of h:

    A = C (T + rho_b diag T) C^H + the surface's own noise,   T = W W^H
    Y = A + rho_u diag A + sigma2 I
    rate_k = log2 det Y - log2 det(Y - C W_k W_k^H C^H)

The second matrix is summed from its parts, since the difference would lose its digits at a high SNR.

The formulas serve torch tensors and NumPy arrays alike. An env steps on arrays where it can, which is far quicker.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple, Protocol

import numpy as np

from risgym.checks import Array
from risgym.tensors import Tensor, adjoint, as_pairs, is_tensor, library, like, precise, squared, summed

FIELDS = ("rates", "overheard", "channels", "precoder", "coefficients", "noise", "watts", "variables", "incident")


class EffectiveChannel(NamedTuple):
    """What a surface makes of the hops. Only an active surface has the last three fields."""

    C: Tensor  # (B, S, K, R, M) the conjugates of the overall channels, over the noise's amplitude
    noise: Tensor = None  # (B, S, K, R, R) the covariance of the surface's own noise at each user, over sigma2
    gain: Tensor = None  # (B,) a factor on all its coefficients
    drawn: Tensor = 0.0  # (B,) its share of the power limit

    def whitened(self) -> Tensor:
        """C over the amplitude of all the noise at each antenna, the surface's own included."""
        if self.noise is None:
            return self.C
        return self.C * (1 + self.noise.diagonal(0, 3, 4).real)[..., None] ** -0.5


class ChannelGradient(NamedTuple):
    """A utility's gradient in the fields of an `EffectiveChannel`, as d/dRe + j d/dIm."""

    C: Array
    noise: Array


class SurfaceState(NamedTuple):
    """One setting of the surface on each channel of a batch, before any precoder."""

    sigma2: Tensor  # (B,) the noise power over the power limit
    x: Tensor  # (B, n) the reflection coefficients at the carrier
    controls: Tensor  # (B, C N) the further controls
    prepared: tuple[Tensor, ...]  # what the surface has worked out, from which it gives the `EffectiveChannel`
    priorities: Tensor = None  # (B, K) factors on the users' weights, for the precoder and the gradient alone
    variables: Tensor = None  # (B, count) the further decisions of a user's function
    lagrangian: Tensor = None  # (B, slacks + 1) by which a search weighs the constraints, as in `lagrangian.py`
    G: Tensor = None  # (B, S, M, N) the first hop, where something reads the incident power
    x_over_band: Tensor = None  # (B, S or 1, n) kept on arrays for `Chain.pull_back`; `take` and the like drop it

    def detach(self) -> "SurfaceState":
        """The same, without a gradient."""
        return self._each(lambda part: part.detach()) if is_tensor(self.x) else self

    def take(self, rows: object) -> "SurfaceState":
        """Some of the batch."""
        return self._each(lambda part: part[rows])

    def deciding(self, variables: Tensor, lagrangian: Tensor) -> "SurfaceState":
        """With these `variables` and this `lagrangian`, either of which may be None."""
        return self._replace(variables=like(variables, self.x), lagrangian=like(lagrangian, self.x))

    def as_tensors(self) -> "SurfaceState":
        """The same in torch."""
        return self._each(precise)

    def _each(self, change: Callable[[Tensor], Tensor]) -> "SurfaceState":
        prepared = tuple(change(part) for part in self.prepared)
        optional = (self.priorities, self.variables, self.lagrangian, self.G)
        rest = (None if part is None else change(part) for part in optional)
        return SurfaceState(change(self.sigma2), change(self.x), change(self.controls), prepared, *rest)


class Hardware(Protocol):
    """What an outcome needs of a `Chain`."""

    rho_b: float
    rho_u: float
    n_data_users: int

    def effective_channel(self, state: SurfaceState, W: Tensor = None) -> EffectiveChannel: ...

    def coefficients(self, state: SurfaceState, effective: EffectiveChannel) -> Tensor: ...

    def power_model(self, state: SurfaceState) -> tuple[Tensor, Tensor]: ...


class Outcome:
    """What a setting gives: the argument of a utility. Each field is a tensor, with the batch's axis in front.

    There are S subcarriers, K users of R antennas each, and M antennas at the base station.

    Attributes:
        rates: (K,) each user's rate in bit/s/Hz, averaged over the subcarriers. Any `listeners` are left out.
        overheard: (K, K) the rate at which user i could decode what is sent to user j, with all else as noise.
        channels: (S, K, R, M) the overall channels h. A user receives h^H W.
        precoder: (S, M, streams) W, a user's columns side by side. The power limit is a mean |W|^2 of 1.
        coefficients: The surface's, as in `System.coefficients`.
        noise: () sigma2, the noise power over the power limit.
        watts: () all the power that the system draws. It needs the powers in dBm.
        variables: (count,) the further decisions in [0, 1] that the utility asks for.
        incident: (S, N) the power that reaches each element from the base station, over the power limit.
    """

    def __init__(self, hardware: Hardware, state: SurfaceState, W: Tensor) -> None:
        self._hardware = hardware
        self._state = state
        self.precoder = W
        self.noise = state.sigma2

    @cached_property
    def rates(self) -> Tensor:
        return self._decodable(*self._received)[:, : self._hardware.n_data_users]

    @cached_property
    def overheard(self) -> Tensor:
        streams, floor = self._received
        return self._decodable(streams[:, :, :, None], floor[:, :, :, None])

    @cached_property
    def channels(self) -> Tensor:
        return self._effective.C.conj() * (self.noise**0.5).reshape(-1, 1, 1, 1, 1)

    @cached_property
    def coefficients(self) -> Tensor:
        return self._hardware.coefficients(self._state, self._effective)

    @cached_property
    def watts(self) -> Tensor:
        fixed, for_all_power = self._hardware.power_model(self._state)
        return fixed + for_all_power * self._power

    @cached_property
    def variables(self) -> Tensor:
        if self._state.variables is None or not self._state.variables.shape[1]:
            raise ValueError('there are no variables; ask for some, as in utility={"type": f, "variables": 1}')
        return self._state.variables

    @cached_property
    def incident(self) -> Tensor:
        if self._state.G is None:
            raise ValueError("the incident power needs G and h_r apart, and these channels hold only their product")
        return incident_power(self._state.G, self.precoder, self._hardware.rho_b)

    @cached_property
    def _power(self) -> Tensor:
        """(B,) the share of the power limit that the base station and an active surface put out."""
        return self._per_antenna.sum(2).mean(1) + self._effective.drawn

    def _as_tensors(self) -> "Outcome":
        """This outcome on arrays as one in torch, with the same rates if it has them already."""
        twin = Outcome(self._hardware, self._state.as_tensors(), precise(self.precoder))
        if "rates" in vars(self):
            twin.rates = precise(self.rates)
        return twin

    @cached_property
    def _effective(self) -> EffectiveChannel:
        return self._hardware.effective_channel(self._state, self.precoder)

    @cached_property
    def _per_antenna(self) -> Tensor:
        """(B, S, M) diag T."""
        return summed(as_pairs(self.precoder) ** 2)

    @cached_property
    def _received(self) -> tuple[Tensor, Tensor]:
        """C W, (B, S, K, R, streams), and the rest of A. With R = 1 they are powers, and have no such axis."""
        C, noise, _, _ = self._effective
        B, S, K, R, M = C.shape
        streams = C.reshape(B, S, K * R, M) @ self.precoder
        distortion = self._hardware.rho_b * self._per_antenna[:, :, None]
        if R == 1:
            floor = summed(squared(C[:, :, :, 0]) * distortion)
            return squared(streams), floor if noise is None else floor + noise[..., 0, 0].real
        floor = (C * distortion[:, :, None]) @ adjoint(C) if self._hardware.rho_b else like(np.zeros((1,) * 5), C)
        return streams.reshape(B, S, K, R, streams.shape[3]), floor if noise is None else floor + noise

    def _decodable(self, streams: Tensor, floor: Tensor) -> Tensor:
        """The rate of each user's streams among the received `streams`, beside the others and the `floor`."""
        _, _, K, R, _ = self._effective.C.shape
        rho_u = self._hardware.rho_u
        xp = library(streams)
        wanted = like(_own_streams(K, self.precoder.shape[3]), streams)
        unwanted = 1 - wanted
        if R == 1:
            signal = summed(streams * wanted)
            interference = summed(streams * unwanted)
            rest = (1 + rho_u) * (interference + floor) + rho_u * signal + 1
            return xp.log1p(signal / rest).mean(1) / math.log(2)
        if K > 1:
            floor = floor + (streams * unwanted[:, None]) @ adjoint(streams)
            streams = streams * wanted[:, None]
        signal = streams @ adjoint(streams)
        rest = floor + like(np.eye(R), streams) * (rho_u * (signal + floor).real + 1)
        nats = xp.linalg.slogdet(rest + signal)[1]
        rest_is_identity = K == 1 and not (self._hardware.rho_b or rho_u) and self._effective.noise is None
        if not rest_is_identity:
            nats = nats - xp.linalg.slogdet(rest)[1]
        return nats.mean(1) / math.log(2)


def incident_power(G: Tensor, W: Tensor, rho_b: float) -> Tensor:
    """(B, S, N) the power that reaches each element from the base station, over the power limit."""
    signal = summed(squared(adjoint(W) @ G), 2)
    per_antenna = summed(squared(W))
    return signal + rho_b * (per_antenna[:, :, None] @ squared(G))[:, :, 0]


@cache
def _own_streams(n_users: int, n_streams: int) -> Array:
    """(K, streams) 1 where a stream is that user's."""
    return np.eye(n_users).repeat(n_streams // n_users, axis=1)
