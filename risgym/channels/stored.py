"""Users' own channels, split into training, validation and test parts."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from risgym import checks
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

    `load_channels` makes one from a file. To make one from arrays, pass `Channels(h_d, H)`; from the two hops G
    (T, M, N) and h_r (T, N), the cascade is `G * h_r[:, None, :]`. The arrays are neither copied nor scaled, and keep
    their precision.

    Attributes:
        h_d: (T, M) direct channels, one per trial; (T, K, M) for K users who share the surface. Zeros if blocked.
        H: (T, M, N) cascaded channels through each of N elements; (T, K, M, N) for K users.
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
        if len(shapes[1]) not in (3, 4) or shapes[1][:-1] != shapes[0] or 0 in shapes[1]:
            raise ValueError(
                "h_d must have shape (T, M) and H (T, M, N), or (T, K, M) and (T, K, M, N) for K users, "
                f"got {shapes[0]} and {shapes[1]}"
            )
        for name in ("h_d", "H"):
            object.__setattr__(self, name, np.asarray(getattr(self, name)))
            check_gains(name, getattr(self, name))

    def __len__(self) -> int:
        return len(self.H)

    @property
    def n_users(self) -> int:
        """K, which is 1 if there is no user axis."""
        return self.H.shape[1] if self.H.ndim == 4 else 1

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the values, which identifies the data wherever its file is."""
        digest = hashlib.sha256(str(self.H.shape).encode())
        for channel in (self.h_d, self.H):
            for start in range(0, len(self), 256):
                digest.update((channel[start : start + 256].astype(complex) + 0.0).tobytes())  # -0.0 becomes 0.0
        return digest.hexdigest()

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
