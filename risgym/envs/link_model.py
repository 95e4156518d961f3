"""Link models: from a setting of the surface to the users' rates, on a whole batch and without checks."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from risgym.channels.hops import Hops
from risgym.channels.source import Source
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.envs.hardware import Hardware
from risgym.jit import kernel
from risgym.links import kernels, multi_kernels
from risgym.links.multi import MultiUserLink
from risgym.links.precoders import PRECODERS
from risgym.links.single import Link
from risgym.system.constraints import Assessment
from risgym.system.precoding.base import OperatingPoint
from risgym.tensors import as_complex, as_pairs, is_tensor, library

Channel = tuple[Any, ...]  # h_d and H, with a user axis where the link has one; or a general link's `Hops`


class LinkResult(NamedTuple):
    """What a setting gives. Arrays, or tensors in torch. One user has neither `rates` nor `W`."""

    se: Any  # (B,) in bit/s/Hz
    h: Any  # (B, *user_axis, M) the overall channels
    rates: Any = None  # (B, K) in bit/s/Hz, not weighted
    W: Any = None  # (B, M, K) the precoder; on a general link (B, S, M, streams)
    stationary: bool = False  # in torch: W is at a maximum of the SE, and held
    utility: Any = None  # (B,) where that is not the SE
    kept: OperatingPoint | None = None  # on a general link, for `gradient` and `value_at`
    priorities: Any = None  # (B, K) the weights that W was found for, on a compiled link that was given its own
    assessment: Assessment | None = None  # where there are constraints; `utility` has then lost their penalty

    @property
    def value(self) -> Any:
        """(B,) what the reward is made of."""
        return self.se if self.utility is None else self.utility


class LinkModel(ABC):
    """Scores settings: coefficients x (B, n), and a surface's further `controls` (B, C N) if it has any.

    Attributes:
        link_type: The public class of this link, and `link_options` its arguments besides channels, SNR and element.
        weights: (K,) each user's weight in the SE.
        precoder_shape: Of one channel's W.
        user_axis: The axes of one overall channel before the antennas'.
        precoder_size: The entries of an action that give the precoder.
        apart: Whether its channels are `Hops`, and not h_d and H.
    """

    link_type: Any
    link_options: dict[str, Any]
    weights: Array
    user_axis: tuple[int, ...] = ()
    precoder_shape: tuple[int, ...]
    precoder_size = 0
    apart = False

    def channel(self, source: Source) -> Channel:
        """A source's present arrays in the link's shapes."""
        return (source.h_d, source.H) if self.user_axis else (source.h_d[:, 0], source.H[:, 0])

    def link(self, channel: Channel | Source, snr_db: Any, element: Element) -> Any:
        """The public link on these channels."""
        arrays = LinkModel.channel(self, channel) if isinstance(channel, Source) else channel
        return self.link_type(*arrays, snr_db=snr_db, element=element, **self.link_options)

    @abstractmethod
    def evaluate(
        self,
        channel: Channel,
        x: Any,
        sigma2: Any,
        precoder: Any = None,
        controls: Any = None,
        W: Any = None,
        weights: Any = None,
    ) -> LinkResult:
        """What a setting gives.

        Args:
            channel: As the method `channel` gives it.
            x: (B, n) the complex reflection coefficients.
            sigma2: (B,) the noise power over the power limit.
            precoder: (B, precoder_size) the entries of the agent's action that give the precoder, if it has any.
            controls: (B, C N) the surface's further controls, by default the blind ones.
            W: (B, S, M, streams) a solver's own precoder at its true power, which a general link then uses as it is.
                The compiled links ignore it, since their solvers answer with the link's own precoder.
            weights: (B, K) an array that takes the place of the users' weights for the link's own precoder and for
                `gradient`. The SE and the value keep the link's own.
        """

    def without_surface(self, channel: Channel, x: Any, sigma2: Any) -> LinkResult:
        """What the direct paths alone give. `x` has the shape of a setting."""
        return self.evaluate(channel, np.zeros_like(x), sigma2)

    def rates(self, result: LinkResult, sigma2: Any) -> Any:
        """(B, K) each user's rate."""
        return result.se[:, None] if result.rates is None else result.rates

    def value_at(self, result: LinkResult, rates: Any) -> Any:
        """(B,) the value, had the users these `rates`."""
        weights = rates.new_tensor(self.weights) if is_tensor(rates) else self.weights
        return (rates * weights).sum(1)

    @abstractmethod
    def gradient(self, channel: Channel, result: LinkResult, sigma2: Any) -> Any:
        """(B, n + C N) the direction of steepest ascent in each coefficient, and then each control's derivative.

        Each member's may be off by a factor.
        """

    def encode(self, W: Any) -> Any:
        """The part of an action that gives the precoders W: row by row, Re and Im interleaved."""
        values = within_box(as_pairs(W.reshape(*W.shape[:-2], -1)))
        return values if is_tensor(values) else values.astype(np.float32)


class SingleUserModel(LinkModel):
    """The paper's link, whose optimal precoder is known in closed form."""

    link_type: Any = Link

    def __init__(self, hardware: Hardware) -> None:
        self._rho = hardware.rho
        self._rho_u = hardware.rho_u
        self.weights = np.ones(1)
        self.link_options = {"rho_b": hardware.rho_b, "rho_u": hardware.rho_u}

    def evaluate(
        self,
        channel: Channel,
        x: Any,
        sigma2: Any,
        precoder: Any = None,
        controls: Any = None,
        W: Any = None,
        weights: Any = None,
    ) -> LinkResult:
        return LinkResult(*kernels.measure(channel[0], channel[1], x, self._rho, self._rho_u, sigma2))

    def gradient(self, channel: Channel, result: LinkResult, sigma2: Any) -> Any:
        return _gradients(channel[1], result.h, self._rho, sigma2)


@kernel
def _gradients(H: Array, h: Array, rho: float, sigma2: Array) -> Array:
    g = np.empty((len(H), H.shape[2]), np.complex128)
    for b in range(len(H)):
        kernels.gradient(H[b], h[b], rho, sigma2[b], g[b])
    return g


class MultiUserModel(SingleUserModel):
    """The weighted sum rate, with a precoder that the env finds or that the agent gives."""

    link_type = MultiUserLink

    def __init__(self, hardware: Hardware, n_antennas: int, weights: Array, precoder: str) -> None:
        super().__init__(hardware)
        self.weights = weights
        self.precoder_shape = (n_antennas, len(weights))
        self.user_axis = weights.shape
        precoding = "wmmse" if precoder == "agent" else precoder
        self._find = PRECODERS[precoding]
        self.link_options |= {"weights": weights, "precoding": precoding}
        self.precoder_size = 2 * n_antennas * len(weights) if precoder == "agent" else 0

    def evaluate(
        self,
        channel: Channel,
        x: Any,
        sigma2: Any,
        precoder: Any = None,
        controls: Any = None,
        W: Any = None,
        weights: Any = None,
    ) -> LinkResult:
        h = multi_kernels.overall(channel[0], channel[1], x)
        if precoder is None:
            W = self._find(h, self.weights if weights is None else weights, self._rho, self._rho_u, sigma2)
        else:
            W = as_complex(within_box(precoder.clip(-1, 1))).reshape(len(h), *self.precoder_shape)
        rates = multi_kernels.user_rates(h, W, self._rho, self._rho_u, sigma2)
        return LinkResult((rates * self.weights).sum(axis=1), h, rates, W, priorities=weights)

    def gradient(self, channel: Channel, result: LinkResult, sigma2: Any) -> Any:
        weights = self.weights if result.priorities is None else result.priorities
        return multi_kernels.rate_gradient(channel[1], result.h, result.W, weights, self._rho, self._rho_u, sigma2)


def scaled_channel(channel: Channel, factors: Any) -> Channel:
    """As `Hops.scaled`, for a channel of any link model."""
    if isinstance(channel, Hops):
        return channel.scaled(factors)
    scaled = Hops.of(*channel).scaled(factors)
    return scaled.h_d.reshape(channel[0].shape), scaled.G.reshape(channel[1].shape)


def within_box(values: Any) -> Any:
    """Each row over its largest magnitude. Rates ignore a precoder's scale, and a tiny one would underflow."""
    return values / one_if_zero(library(values).amax(abs(values), -1)[..., None])


def one_if_zero(divisor: Any) -> Any:
    """An array or a tensor with 1 in place of each 0, so that 0 over it is 0."""
    return library(divisor).where(divisor == 0, 1, divisor)
