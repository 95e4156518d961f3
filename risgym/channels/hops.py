"""Channels with all their axes: batch B, subcarrier S, user K, receive antenna R, antenna M and element N."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.links.kernels import abs2
from risgym.tensors import library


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

    @classmethod
    def of(cls, h_d: Any, G: Any, h_r: Any = None) -> "Hops":
        """Views of arrays with one batch axis that may lack S and R, or S, K and R: h_d (B, [K,] M), and so on."""
        if h_d.ndim == 5:
            return cls(h_d, G, h_r)
        lacking = (slice(None), None, None if h_d.ndim == 2 else slice(None), None)
        return cls(h_d[lacking], G[lacking], None) if h_r is None else cls(h_d[lacking], G[:, None], h_r[lacking])

    @property
    def sizes(self) -> tuple[int, ...]:
        """(S, K, R, M, N)."""
        return (*self.h_d.shape[1:], self.G.shape[-1])

    def take(self, index: Any) -> "Hops":
        """The channels at `index`, a slice or an array, along the batch."""
        return self.each(lambda hop: hop[index])

    def each(self, change: Callable[[Any], Any]) -> "Hops":
        """With `change` applied to each array."""
        return Hops(change(self.h_d), change(self.G), None if self.h_r is None else change(self.h_r))

    def times(self, factor: Array) -> "Hops":
        """With the matrix `factor` (N, N) on both sides of the surface: G factor, and factor h_r."""
        assert self.h_r is not None
        return Hops(self.h_d, self.G @ factor, self.h_r @ factor.T)

    def scaled(self, factors: Any) -> "Hops":
        """With the amplitudes of the direct path and of each surface's two hops times `factors` (surfaces, B, K, 3)."""
        xp = library(factors)
        direct = factors[0, :, None, :, None, None, 0]
        bs_ris, ris_user = (xp.moveaxis(factors[..., hop], 0, -1)[..., None] for hop in (1, 2))

        def by_surface(hop: Any, factor: Any) -> Any:
            return (hop.reshape(*hop.shape[:-1], len(factors), -1) * factor).reshape(hop.shape)

        if self.h_r is None:
            return Hops(self.h_d * direct, by_surface(self.G, (bs_ris * ris_user)[:, None, :, None, None]), None)
        G = by_surface(self.G, bs_ris[:, None, :1])
        return Hops(self.h_d * direct, G, by_surface(self.h_r, ris_user[:, None, :, None]))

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


def require_hops(h_d: tuple[int, ...], G: tuple[int, ...], h_r: tuple[int, ...], batch: int) -> None:
    """Refuse shapes that `Hops.of` would not take, were there one axis in place of the `batch` leading ones."""
    shared = h_d[: batch + (len(h_d) == batch + 4)]
    if len(h_d) - batch not in (1, 2, 4) or 0 in h_d + G or (G, h_r) != (shared + h_d[-1:] + G[-1:], h_d[:-1] + G[-1:]):
        lead = "T, " * batch
        raise ValueError(
            f"h_d, G and h_r must have the shapes ({lead}[K,] M), ({lead}M, N) and ({lead}[K,] N), or ({lead}S, K, R, "
            "M), "
            f"({lead}S, M, N) and ({lead}S, K, R, N); got {h_d}, {G} and {h_r}"
        )
