"""What a method for any number of users is given."""

from typing import Any, NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.links.multi_kernels import overall, user_rates
from risgym.links.precoders import ROUNDS, precoders
from solvers.numerics.curve import Curve, curve_of
from solvers.numerics.table import Table, table_of
from solvers.problems.single import in_noise_units

MAX_ITERATIONS = 1000  # of all the stages of a method together


class UsersProblem(NamedTuple):
    """A batch of channels to K users in units of the noise amplitude. The SE is that of the link's own precoder."""

    h_d: Array  # (B, K, M) the direct paths
    H: Array  # (B, K, M, N) the cascades through each element
    weights: Array  # (K,) of the users' rates
    rounds: int  # of WMMSE in that precoder; with none it is regularised zero forcing
    rho: float  # rho_b (1 + rho_u)
    rho_u: float  # a user's distortion, as a share of the received power
    table: Table  # the element's reachable coefficients
    curve: Curve  # the same as a smooth function of the phase, for gradient methods

    @classmethod
    def of(cls, link: Any, part: slice = slice(None)) -> "UsersProblem":
        """The channels at `part` of the link's flattened batch."""
        h_d, H = in_noise_units(link, part)
        shape = (-1, link.n_users, link.n_antennas)
        h_d = h_d.reshape(shape)
        H = H.reshape(*shape, link.n_elements)
        table = table_of(link.element)
        curve = curve_of(link.element)
        return cls(h_d, H, np.array(link.weights), ROUNDS[link.precoding], link.rho, link.rho_u, table, curve)

    def select(self, channels: Array) -> "UsersProblem":
        """The problem of some of the channels."""
        return self._replace(h_d=self.h_d[channels], H=self.H[channels])

    def se(self, k: Array) -> Array:
        """(B,) weighted sum SE at table indices k (B, N)."""
        return self.se_of(self.table.points[k])

    def se_of(self, x: Array) -> Array:
        """(B,) weighted sum SE at reflection coefficients x (B, N)."""
        return self.outcome(x)[0]

    def outcome(self, x: Array) -> tuple[Array, Array]:
        """Weighted sum SE (B,) and precoder (B, M, K) at reflection coefficients x (B, N)."""
        h = overall(self.h_d, self.H, x)
        noise = np.ones(len(x))
        W = precoders(self.rounds, h, self.weights, self.rho, self.rho_u, noise)
        return (user_rates(h, W, self.rho, self.rho_u, noise) * self.weights).sum(axis=1), W

    def improve_default_start(self, k: Array) -> None:
        """Leave the peak phase in k: no one direct path speaks for all the users."""
