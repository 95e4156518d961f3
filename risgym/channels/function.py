"""A user's own channel model: a function from a random generator to one channel."""

import hashlib
import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from risgym import checks, plugins
from risgym.channels.streams import Generators
from risgym.checks import Array
from risgym.links.base import check_gains

TRIAL_DRAWS = 4
_SHAPES = (
    "return (h_d, H) with shapes (M,) and (M, N), or (h_d, G, h_r) with shapes (M,), (M, N) and (N,); "
    "for K users, h_d, H and h_r start with an axis of K"
)


class ChannelFunction:
    """A checked `draw(rng)`.

    Attributes:
        name: Its `module:name`.
        shape: (K, M, N), found by calling it.
        digest: Identifies what it draws from a few fixed seeds, whatever its name.
    """

    def __init__(self, function: Callable[[np.random.Generator], Any] | str) -> None:
        self._named = isinstance(function, str)
        self.name = function if isinstance(function, str) else plugins.name_of(function)
        self.function = plugins.resolve(function, "channel function") if isinstance(function, str) else function
        self.shape = self._one(np.random.default_rng(0))[1].shape
        first, again = (
            np.concatenate([part.reshape(TRIAL_DRAWS, -1) for part in self.draw(rngs)], axis=1)
            for rngs in ([np.random.default_rng(seed) for seed in range(TRIAL_DRAWS)] for _ in range(2))
        )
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
        self.digest = hashlib.sha256(str(self.shape).encode() + (first + 0.0).astype("<c8").tobytes()).hexdigest()

    def __getstate__(self) -> dict[str, Any]:
        """A function that was given by name travels by name, since a closure or a lambda cannot be pickled."""
        return vars(self) | {"function": None} if self._named else vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._named:
            self.function = plugins.resolve(self.name, "channel function")

    def __repr__(self) -> str:
        return f"ChannelFunction({self.name})"

    def draw(self, rngs: Generators) -> tuple[Array, Array]:
        """h_d (B, K, M) and H (B, K, M, N), one channel from each generator."""
        h_d, H = np.empty((len(rngs), *self.shape[:-1]), complex), np.empty((len(rngs), *self.shape), complex)
        for b, rng in enumerate(rngs):
            direct, cascade = self._one(rng)
            if cascade.shape != self.shape:
                raise ValueError(
                    f"the channel function {self.name} changed its sizes (K, M, N) from {self.shape} to {cascade.shape}"
                )
            h_d[b], H[b] = direct, cascade
        return h_d, H

    def _one(self, rng: np.random.Generator) -> tuple[Array, Array]:
        try:
            return _channel(self.function(rng))
        except Exception as error:
            cause = error if type(error) is ValueError else f"{type(error).__name__}: {error}"
            raise ValueError(f"the channel function {self.name} failed: {cause}") from error


def _channel(result: Any) -> tuple[Array, Array]:
    """h_d (K, M) and H (K, M, N) from what a function returned."""
    if not isinstance(result, tuple | list) or len(result) not in (2, 3):
        raise ValueError(f"it returned {type(result).__name__}; it must {_SHAPES}")
    names = ("h_d", "H") if len(result) == 2 else ("h_d", "G", "h_r")
    parts = {name: checks.finite_array(name, part, complex) for name, part in zip(names, result, strict=True)}
    h_d, n = parts["h_d"], parts[names[1]].shape[-1:]
    wanted = {"h_d": h_d.shape, "H": h_d.shape + n, "G": h_d.shape[-1:] + n, "h_r": h_d.shape[:-1] + n}
    if h_d.ndim not in (1, 2) or not n or any(p.shape != wanted[name] or not p.size for name, p in parts.items()):
        shapes = ", ".join(f"{name} {part.shape}" for name, part in parts.items())
        raise ValueError(f"it returned {shapes}; it must {_SHAPES}")
    H = parts["H"] if "H" in parts else parts["G"] * parts["h_r"][..., None, :]
    check_gains("h_d", h_d)
    check_gains("H", H)
    return (h_d, H) if h_d.ndim == 2 else (h_d[None], H[None])


def as_function(value: Any) -> ChannelFunction | None:
    """The function that the option `channels` stands for, or None if it stands for stored channels.

    A run records a function as {"function": name}. That form is never imported, since a run may be a stranger's.
    """
    if isinstance(value, dict) and "function" in value:
        name = f"{value['function']!s:.200}"
        raise ValueError(
            f"the channels come from the function {name}, and importing it runs its code; "
            f"if you trust it, name it again (--channels {name}, or channels= in Python)"
        )
    if isinstance(value, ChannelFunction):
        return value
    return ChannelFunction(value) if callable(value) or plugins.is_reference(value) else None
