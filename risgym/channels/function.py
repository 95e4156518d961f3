"""A user's own channel model: a function from a random generator to one channel."""

import hashlib
import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from risgym import checks, plugins
from risgym.channels.hops import Hops
from risgym.channels.streams import Generators
from risgym.links.base import check_gains

TRIAL_DRAWS = 4
_SHAPES = (
    "return (h_d, H) with shapes (M,) and (M, N), or (h_d, G, h_r) with shapes (M,), (M, N) and (N,); "
    "for K users, h_d, H and h_r start with an axis of K; with S subcarriers or R antennas at a user, they start "
    "with (S, K, R), and G with S"
)


class ChannelFunction(plugins.Code):
    """A checked `draw(rng)`.

    Attributes:
        sizes: (S, K, R, M, N), found by calling it.
        apart: Whether it gives G and h_r, and not their product.
        digest: Identifies what it draws from a few fixed seeds, whatever its name.
    """

    def __init__(self, function: Callable[[np.random.Generator], Any] | str) -> None:
        super().__init__(function, "channel function")
        hops = self._one(np.random.default_rng(0))
        self.sizes, self.apart = hops.sizes, hops.h_r is not None
        narrow, trials = self.sizes[0] == self.sizes[2] == 1, []
        for _ in range(2):
            hops = self.draw([np.random.default_rng(seed) for seed in range(TRIAL_DRAWS)])
            parts = (hops.h_d, hops.cascade()) if narrow else [hop for hop in hops if hop is not None]
            trials.append(np.concatenate([part.reshape(TRIAL_DRAWS, -1) for part in parts], axis=1))
        first, again = trials
        if not np.array_equal(first, again):
            raise ValueError(
                f"the channel function {self.name} gave two channels for one seed; it must take all its randomness "
                "from the generator that it is given, or else seeds and held-out episodes mean nothing"
            )
        if (first == first[0]).all():
            logging.getLogger("risgym").warning(
                "Warning: the channel function %s gave one channel for %d seeds, so test episodes may not be held out.",
                *(self.name, TRIAL_DRAWS),
            )
        # In single precision, so that another machine's last bits do not make it another model.
        shape = (self.sizes[1], *self.sizes[3:]) if narrow else self.sizes
        self.digest = hashlib.sha256(str(shape).encode() + (first + 0.0).astype("<c8").tobytes()).hexdigest()

    def draw(self, rngs: Generators) -> Hops:
        """One channel from each generator."""
        drawn = [self._one(rng) for rng in rngs]
        for hops in drawn:
            if hops.sizes != self.sizes:
                raise ValueError(
                    f"the channel function {self.name} changed its sizes (S, K, R, M, N) from {self.sizes} to "
                    f"{hops.sizes}"
                )
        if any(hops.h_r is None for hops in drawn):
            drawn = [Hops(hops.h_d, hops.cascade(), None) for hops in drawn]
        return Hops._make(None if parts[0] is None else np.concatenate(parts) for parts in zip(*drawn, strict=True))

    def _one(self, rng: np.random.Generator) -> Hops:
        try:
            return _channel(self.function(rng))
        except Exception as error:
            cause = error if type(error) is ValueError else f"{type(error).__name__}: {error}"
            raise ValueError(f"the channel function {self.name} failed: {cause}") from error


def _channel(result: Any) -> Hops:
    """A batch of one, copied from what a function returned."""
    if not isinstance(result, tuple | list) or len(result) not in (2, 3):
        raise ValueError(f"it returned {type(result).__name__}; it must {_SHAPES}")
    names = ("h_d", "H") if len(result) == 2 else ("h_d", "G", "h_r")
    parts = {name: checks.finite_array(name, part, complex).copy() for name, part in zip(names, result, strict=True)}
    h_d, n = parts["h_d"].shape, parts[names[1]].shape[-1:]
    wanted = {"h_d": h_d, "H": h_d + n, "G": h_d[: len(h_d) // 4] + h_d[-1:] + n, "h_r": h_d[:-1] + n}
    if len(h_d) not in (1, 2, 4) or not n or any(p.shape != wanted[name] or not p.size for name, p in parts.items()):
        shapes = ", ".join(f"{name} {part.shape}" for name, part in parts.items())
        raise ValueError(f"it returned {shapes}; it must {_SHAPES}")
    for name, part in parts.items():
        check_gains(name, part)
    return Hops.of(*(part[None] for part in parts.values()))


def as_function(value: Any) -> ChannelFunction | None:
    """The function that the option `channels` stands for, or None if it stands for stored channels.

    A run records a function as {"function": name}. That form is never imported, since a run may be a stranger's.
    """
    if isinstance(value, dict) and "function" in value:
        raise plugins.unimported("channels", value["function"])
    if isinstance(value, ChannelFunction):
        return value
    return ChannelFunction(value) if callable(value) or plugins.is_reference(value) else None
