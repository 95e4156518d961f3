"""A user's own channel model: a function from a random generator to one channel."""

import hashlib
import inspect
import logging
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from risgym import checks, plugins
from risgym.channels.arrays import SIZE_OF, SIZES, Arrays, checked_shape
from risgym.channels.hops import Hops
from risgym.channels.streams import Generators
from risgym.links.base import check_gains

TRIAL_DRAWS = 4
_SHAPES = (
    "return (h_d, H) with shapes (M,) and (M, N), or (h_d, G, h_r) with shapes (M,), (M, N) and (N,); "
    "for K users, h_d, H and h_r start with an axis of K; with S subcarriers or R antennas at a user, they start "
    "with (S, K, R), and G with S"
)


class Sizes(NamedTuple):
    """The env options that a channel function is given if it takes a second argument."""

    subcarriers: int
    n_users: int
    user_antennas: int
    n_antennas: int
    n_elements: int
    surface: tuple[int, int]  # rows and columns
    bs_array: tuple[int, int]

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Sizes":
        """Those that env `options` ask for, with the defaults for the rest."""
        given = {name: options[name] for name in cls._fields if options.get(name) is not None}
        for shape in SIZE_OF.keys() & given.keys():  # a size that contradicts its shape is refused later
            given[SIZE_OF[shape]] = math.prod(checked_shape(shape, given[shape]))
        arrays = Arrays(**given)
        return cls._make([*(int(getattr(arrays, name)) for name in SIZES), arrays.surface, arrays.bs_array])


class ChannelFunction(plugins.Code):
    """A checked `draw(rng)` or `draw(rng, sizes)`. The env `options` give the latter its sizes.

    Attributes:
        asked: The sizes that it is given, or None if it takes none.
        sizes: (S, K, R, M, N), found by calling it.
        apart: Whether it gives G and h_r, and not their product.
        digest: Identifies what it draws from a few fixed seeds, whatever its name.
    """

    def __init__(self, function: Callable[..., Any] | str, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(function, "channel function")
        self.asked = Sizes.of(options or {}) if _takes_sizes(self.function) else None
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

    def resized(self, options: Mapping[str, Any]) -> "ChannelFunction":
        """The same function at the sizes in other env `options`, if it takes any."""
        if self.asked is None or self.asked == Sizes.of(options):
            return self
        return ChannelFunction(self.name if self._named else self.function, options)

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
            return _channel(self.function(rng) if self.asked is None else self.function(rng, self.asked))
        except Exception as error:
            cause = error if type(error) is ValueError else f"{type(error).__name__}: {error}"
            raise ValueError(f"the channel function {self.name} failed: {cause}") from error


def _takes_sizes(function: Any) -> bool:
    """Whether it needs a second argument. One that has a default is the function's own affair."""
    try:
        signature = inspect.signature(function)
        signature.bind("rng", "sizes")
    except (TypeError, ValueError):
        return False
    positional = [each for each in signature.parameters.values() if each.kind <= each.POSITIONAL_OR_KEYWORD]
    return len(positional) > 1 and positional[1].default is inspect.Parameter.empty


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


def as_function(value: Any, options: Mapping[str, Any]) -> ChannelFunction | None:
    """The function that the option `channels` stands for among these env `options`, or None for stored channels.

    A run records a function as {"function": name}. That form is never imported, since a run may be a stranger's.
    """
    if isinstance(value, dict) and "function" in value:
        raise plugins.unimported("channels", value["function"])
    if isinstance(value, ChannelFunction):
        return value.resized(options)
    return ChannelFunction(value, options) if callable(value) or plugins.is_reference(value) else None
