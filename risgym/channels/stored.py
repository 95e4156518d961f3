"""Users' own channels, split into training, validation and test parts."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from risgym import checks
from risgym.channels.hops import Hops, require_hops
from risgym.checks import Array
from risgym.links.base import check_gains

SPLITS = ("train", "validation", "test", "all")


class Convention(NamedTuple):
    """A way of writing the overall channel, and how to convert from it.

    Attributes:
        model: The formula, in words.
        conjugated: The file's arrays whose conjugates give h = h_d + G diag(x) h_r.
        cascade: The order of a stored H's axes: antennas (m) and elements (n).
        is_row: The converted h is the row that multiplies w, so the file's precoder is the conjugate of ours.
    """

    model: str
    conjugated: tuple[str, ...] = ()
    cascade: str = "mn"
    is_row: bool = False


CONVENTIONS = {
    "plain": Convention("h = h_d + G diag(x) h_r, received as h^H w"),
    "adjoint": Convention("h = h_d + G^H diag(x) h_r, received as h^H w", ("G",)),
    "hermitian": Convention("h^H = h_d^H + h_r^H diag(x) G, received as h^H w", ("h_d", "h_r"), "nm", is_row=True),
    "row": Convention("h = h_d + h_r diag(x) G, received as h w", is_row=True),
}


@dataclass(frozen=True, eq=False)
class Channels:
    """A fixed set of T channels in risgym's convention h = h_d + H x, for an env's `channels` option.

    `load_channels` makes one from a file. To make one from arrays, pass `Channels(h_d, H)` or
    `Channels.from_hops(h_d, G, h_r)`. The arrays are neither copied nor scaled, and keep their precision.

    Attributes:
        h_d: (T, M) direct channels, one per trial; (T, K, M) for K users who share the surface; or
            (T, S, K, R, M) with subcarriers or several antennas at a user. Zeros if blocked.
        H: The cascaded channels through each of N elements, with h_d's shape and then N.
        convention: The model of the file that the arrays were converted from, a key of `CONVENTIONS`. It changes no
            value here; `risgym solve` uses it to write precoders for that model.
        description: How the file was read, in words.
    """

    h_d: Array = field(repr=False)
    H: Array = field(repr=False)
    convention: str = "plain"
    description: str = ""

    def __post_init__(self) -> None:
        checks.choice("convention", self.convention, CONVENTIONS)
        shapes = np.shape(self.h_d), np.shape(self.H)
        if len(shapes[1]) not in (3, 4, 6) or shapes[1][:-1] != shapes[0] or 0 in shapes[1]:
            raise ValueError(
                "h_d must have shape (T, M) and H (T, M, N), or (T, K, M) and (T, K, M, N) for K users, "
                f"got {shapes[0]} and {shapes[1]}"
            )
        for name in ("h_d", "H"):
            object.__setattr__(self, name, np.asarray(getattr(self, name)))
            check_gains(name, getattr(self, name))

    @classmethod
    def from_hops(cls, h_d: Any, G: Any, h_r: Any, convention: str = "plain", description: str = "") -> Channels:
        """Keep G and h_r apart, as some surfaces need them. H is then worked out only if it is asked for.

        The shapes are (T, [K,] M), (T, M, N) and (T, [K,] N); or with subcarriers and antennas, those of a `System`.
        """
        arrays = {"h_d": np.asarray(h_d), "G": np.asarray(G), "h_r": np.asarray(h_r)}
        h_d_shape, G_shape, h_r_shape = (array.shape for array in arrays.values())
        require_hops(h_d_shape, G_shape, h_r_shape, batch=1)
        for name, array in arrays.items():
            check_gains(name, array)
        about = {"convention": checks.choice("convention", convention, CONVENTIONS), "description": description}
        vars(channels := object.__new__(cls)).update(about, h_d=arrays["h_d"], _hops=Hops.of(*arrays.values()))
        return channels

    def __getattr__(self, name: str) -> Array:
        if name != "H":
            raise AttributeError(f"Channels has no {name!r}")
        return vars(self).setdefault("H", self._cascade(slice(None)))

    def __len__(self) -> int:
        return len(self.h_d)

    @property
    def n_users(self) -> int:
        """K, which is 1 if there is no user axis."""
        return self._hops.sizes[1]

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the values, which identifies the data wherever its file is."""
        digest, step = hashlib.sha256(str((*self.h_d.shape, self._hops.sizes[4])).encode()), 256
        parts: list[Any] = [self.h_d.__getitem__, self._cascade]
        if self.h_d.ndim == 5:  # whose cascade is too large to form
            parts, step = [hop.__getitem__ for hop in self._hops if hop is not None], 1
        for part in parts:
            for start in range(0, len(self), step):
                digest.update((part(slice(start, start + step)).astype(complex) + 0.0).tobytes())  # -0.0 becomes 0.0
        return digest.hexdigest()

    @cached_property
    def _hops(self) -> Hops:
        return Hops.of(self.h_d, self.H)

    def _cascade(self, trials: slice) -> Array:
        return self._hops.take(trials).cascade().reshape(-1, *self.h_d.shape[1:], self._hops.sizes[4])

    def indices(self, split: str, seed: int) -> Array:
        """The trials in one part of a seeded shuffle: a tenth each for validation and test, the rest for training."""
        if split == "all":
            return np.arange(len(self))
        if len(self) < 3:
            raise ValueError(
                f"{len(self)} channel(s) cannot be split into training, validation and test; "
                "use at least 3, or split='all' to play them with nothing held out"
            )
        held = max(1, len(self) // 10)
        test, validation, train = np.split(np.random.default_rng(seed).permutation(len(self)), [held, 2 * held])
        return {"train": train, "validation": validation, "test": test}[split]
