"""Channels with all their axes: batch B, subcarrier S, user K, receive antenna R, antenna M and element N."""

from typing import Any, NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.links.kernels import abs2


class Hops(NamedTuple):
    """The overall channel of user k's antenna r on subcarrier s is h_d[s, k, r] + G[s] diag(x) h_r[s, k, r].

    Attributes:
        h_d: (B, S, K, R, M) the direct path.
        G: (B, S, M, N) between base station and surface. Where `h_r` is None, the cascade (B, S, K, R, M, N).
        h_r: (B, S, K, R, N) between surface and users, or None if only its product with G is known.
    """

    h_d: Array
    G: Array
    h_r: Array | None

    @property
    def sizes(self) -> tuple[int, ...]:
        """(S, K, R, M, N)."""
        return (*self.h_d.shape[1:], self.G.shape[-1])

    def take(self, index: Any) -> "Hops":
        """The channels at `index`, a slice or an array, along the batch."""
        return Hops(self.h_d[index], self.G[index], None if self.h_r is None else self.h_r[index])

    def cascade(self) -> Array:
        """(B, S, K, R, M, N) G diag(h_r), which is large."""
        if self.h_r is None:
            return self.G
        return np.multiply(self.G[:, :, None, None], self.h_r[..., None, :], dtype=complex)

    def power(self) -> Array:
        """(B, K, 2) the mean power of an entry of h_d and of the cascade."""
        if self.h_r is None:
            reflected = abs2(self.G).mean(axis=(4, 5))
        else:
            reflected = np.einsum("bsn,bskrn->bskr", abs2(self.G).mean(axis=2), abs2(self.h_r)) / self.G.shape[-1]
        return np.stack([abs2(self.h_d).mean(axis=4), reflected], axis=-1).mean(axis=(1, 3))
