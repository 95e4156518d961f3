"""How the base station serves its users through a setting of the surface, on a whole batch and without checks."""

from typing import Any, NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.envs.hardware import Hardware
from risgym.jit import kernel
from risgym.links import kernels, multi_kernels
from risgym.links.multi import MultiUserLink
from risgym.links.precoders import PRECODERS
from risgym.links.single import Link
from risgym.tensors import as_complex, as_pairs, is_tensor, library

Paths = tuple[Array, Array]  # h_d and H, with a user axis where the link has one


class Served(NamedTuple):
    """What a setting gives. Arrays, or tensors in torch. One user has neither `rates` nor `W`."""

    se: Any  # (B,)
    h: Any  # (B, M) or (B, K, M), the overall channels
    rates: Any = None  # (B, K)
    W: Any = None  # (B, M, K)
    settled: bool = False  # in torch: W is at a maximum of the SE, and held


class OneUser:
    """The paper's link, whose optimal precoder is known in closed form."""

    link_type: Any = Link
    user_axis: tuple[int, ...] = ()
    precoder_size = 0

    def __init__(self, hardware: Hardware) -> None:
        self._rho, self._rho_u = hardware.rho, hardware.rho_u
        self.link_options: dict[str, Any] = {"rho_b": hardware.rho_b, "rho_u": hardware.rho_u}

    def paths(self, h_d: Array, H: Array) -> Paths:
        """A source's arrays in the link's shapes."""
        return h_d[:, 0], H[:, 0]

    def serve(self, paths: Paths, x: Array, sigma2: Array, precoder: Array | None = None) -> Served:
        """The outcome of coefficients x (B, N). `precoder` is the rest of the agent's action, if it has one."""
        return Served(*kernels.measure(*paths, x, self._rho, self._rho_u, sigma2))

    def rates(self, served: Served, sigma2: Array) -> Array:
        """(B, K) each user's rate."""
        return served.se[:, None] if served.rates is None else served.rates

    def gradient(self, H: Array, served: Served, sigma2: Array) -> Array:
        """(B, N) the direction in which each coefficient raises the SE fastest, up to a factor per member."""
        return _gradients(H, served.h, self._rho, sigma2)


@kernel
def _gradients(H: Array, h: Array, rho: float, sigma2: Array) -> Array:
    g = np.empty((len(H), H.shape[2]), np.complex128)
    for b in range(len(H)):
        kernels.gradient(H[b], h[b], rho, sigma2[b], g[b])
    return g


class SeveralUsers(OneUser):
    """The weighted sum rate, with a precoder that the env finds or that the agent gives."""

    link_type = MultiUserLink

    def __init__(self, hardware: Hardware, n_antennas: int, weights: Array, precoder: str) -> None:
        super().__init__(hardware)
        self._weights, self._shape, self.user_axis = weights, (n_antennas, len(weights)), weights.shape
        precoding = "wmmse" if precoder == "agent" else precoder
        self._find = PRECODERS[precoding]
        self.link_options |= {"weights": weights, "precoding": precoding}
        self.precoder_size = 2 * n_antennas * len(weights) * (precoder == "agent")

    def paths(self, h_d: Array, H: Array) -> Paths:
        return h_d, H

    def serve(self, paths: Paths, x: Array, sigma2: Array, precoder: Array | None = None) -> Served:
        h = multi_kernels.overall(*paths, x)
        if precoder is None:
            W = self._find(h, self._weights, self._rho, self._rho_u, sigma2)
        else:
            W = as_complex(within_box(precoder.clip(-1, 1))).reshape(len(h), *self._shape)
        rates = multi_kernels.user_rates(h, W, self._rho, self._rho_u, sigma2)
        return Served((rates * self._weights).sum(axis=1), h, rates, W)

    def gradient(self, H: Array, served: Served, sigma2: Array) -> Array:
        return multi_kernels.rate_gradient(H, served.h, served.W, self._weights, self._rho, self._rho_u, sigma2)


def encode_precoder(W: Any) -> Any:
    """The part of an action that gives the precoders W (..., M, K): row by row, Re and Im interleaved."""
    values = within_box(as_pairs(W.reshape(*W.shape[:-2], -1)))
    return values if is_tensor(values) else values.astype(np.float32)


def within_box(values: Any) -> Any:
    """Each row over its largest magnitude. Rates ignore a precoder's scale, and a tiny one would underflow."""
    largest = library(values).amax(abs(values), -1)[..., None]
    return values / (largest + (largest == 0))
