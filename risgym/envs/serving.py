"""How the base station serves its users through a setting of the surface, on a whole batch and without checks."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.jit import kernel
from risgym.links import kernels, multi_kernels
from risgym.links.base import combined_distortion
from risgym.links.multi import MultiUserLink
from risgym.links.precoders import PRECODERS
from risgym.links.single import Link

if TYPE_CHECKING:
    from risgym.envs.scenario import Scenario

Paths = tuple[Array, Array]  # h_d and H, with a user axis where the link has one


class Served(NamedTuple):
    """What a setting gives. One user has neither `rates` nor `W`."""

    se: Array  # (B,)
    h: Array  # (B, M) or (B, K, M), the overall channels
    rates: Array | None = None  # (B, K)
    W: Array | None = None  # (B, M, K)


class OneUser:
    """The paper's link, whose optimal precoder is known in closed form."""

    link_type: Any = Link
    precoder_size = 0

    def __init__(self, scenario: "Scenario") -> None:
        self._rho, self._rho_u = combined_distortion(scenario.rho_b, scenario.rho_u), scenario.rho_u
        self.link_options: dict[str, Any] = {"rho_b": scenario.rho_b, "rho_u": scenario.rho_u}

    def paths(self, h_d: Array, H: Array) -> Paths:
        """A source's arrays in the link's shapes."""
        return h_d[:, 0], H[:, 0]

    def serve(self, paths: Paths, x: Array, sigma2: Array, precoder: Array | None = None) -> Served:
        """The outcome of coefficients x (B, N). `precoder` is the rest of the agent's action, if it has one."""
        return Served(*kernels.measure(*paths, x, self._rho, self._rho_u, sigma2))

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

    def __init__(self, scenario: "Scenario") -> None:
        super().__init__(scenario)
        self._weights, self._shape = scenario.weights, (scenario.n_antennas, scenario.n_users)
        precoding = "wmmse" if scenario.precoder == "agent" else scenario.precoder
        self._find = PRECODERS[precoding]
        self.link_options |= {"weights": self._weights, "precoding": precoding}
        self.precoder_size = 2 * scenario.n_antennas * scenario.n_users * (scenario.precoder == "agent")

    def paths(self, h_d: Array, H: Array) -> Paths:
        return h_d, H

    def serve(self, paths: Paths, x: Array, sigma2: Array, precoder: Array | None = None) -> Served:
        h = multi_kernels.overall(*paths, x)
        if precoder is None:
            W = self._find(h, self._weights, self._rho, self._rho_u, sigma2)
        else:
            W = _within_box(precoder.clip(-1, 1)).view(complex).reshape(len(h), *self._shape)
        rates = multi_kernels.user_rates(h, W, self._rho, self._rho_u, sigma2)
        return Served((rates * self._weights).sum(axis=1), h, rates, W)

    def gradient(self, H: Array, served: Served, sigma2: Array) -> Array:
        assert served.W is not None
        return multi_kernels.rate_gradient(H, served.h, served.W, self._weights, self._rho, self._rho_u, sigma2)


def encode_precoder(W: Array) -> Array:
    """The part of an action that gives the precoders W (B, M, K): row by row, Re and Im interleaved."""
    return _within_box(np.ascontiguousarray(W, complex).reshape(len(W), -1).view(float)).astype(np.float32)


def _within_box(values: Array) -> Array:
    """Each row over its largest magnitude. Rates ignore a precoder's scale, and a tiny one would underflow."""
    largest = np.abs(values).max(axis=1, keepdims=True)
    return np.ascontiguousarray(values / np.where(largest > 0, largest, 1))
