"""The random draws that a dynamics is given."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from risgym import checks
from risgym.channels.streams import Generators
from risgym.checks import Array
from risgym.tensors import Tensor

Sampler = Callable[[str, int], Array]  # the name of a generator's method and a count, to (B, count) draws


class Draws:
    """Random numbers for a batch of B envs, where B is `len(rng)`.

    Args:
        size: B.
        sampler: Where the numbers come from.
        convert: Turns an array into the library of the state.
    """

    def __init__(self, size: int, sampler: Sampler, convert: Callable[[Array], Any]) -> None:
        self._size = size
        self._sampler = sampler
        self._convert = convert

    def __len__(self) -> int:
        return self._size

    def uniform(self, *shape: int) -> Tensor:
        """(B, *shape) draws from [0, 1)."""
        return self._draw("random", shape)

    def normal(self, *shape: int) -> Tensor:
        """(B, *shape) draws of mean 0 and variance 1."""
        return self._draw("standard_normal", shape)

    def _draw(self, method: str, shape: tuple[int, ...]) -> Tensor:
        count = math.prod(checks.integer("each size of a draw", size, 0, 2**20) for size in shape)
        return self._convert(self._sampler(method, count).reshape(self._size, *shape))

    def _repeated(self, values: Any) -> Tensor:
        """(B, ...) the same `values` for each member."""
        return self._convert(np.repeat(np.asarray(values, float)[None], self._size, axis=0))

    def _converted(self, convert: Callable[[Array], Any]) -> "Draws":
        """The same draws in another library."""
        return Draws(self._size, self._sampler, convert)


def from_members(rngs: Generators) -> Sampler:
    """Row b comes from generator b, so a member plays the same episode in a batch of any size."""

    def sample(method: str, count: int) -> Array:
        draws = np.empty((len(rngs), count))
        for row, rng in zip(draws, rngs, strict=True):
            getattr(rng, method)(out=row)
        return draws

    return sample


def from_one(rng: np.random.Generator, size: int) -> Sampler:
    """All `size` rows come from one generator, which is quicker."""
    return lambda method, count: getattr(rng, method)((size, count))
