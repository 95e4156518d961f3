"""The random streams of a batch of envs, and the draws that are made from them. Row b always comes from member b."""

import math
import zlib
from collections.abc import Sequence

import numpy as np

from risgym.angles import TURN, phasor
from risgym.checks import Array
from risgym.jit import kernel

Generators = Sequence[np.random.Generator]


class Streams:
    """One generator per member for its channels, and further ones for each other kind of randomness.

    Noise that draws from a stream of its own can be switched on without changing any channel.
    """

    def __init__(self, main: Generators) -> None:
        self.main = main
        self._others: dict[str, Generators] = {}
        self._running: dict[str, dict[int, np.random.Generator]] = {}  # carried over by `replacing`

    def of(self, purpose: str) -> Generators:
        """The generators for `purpose`. They branch off the main ones when first asked for, and leave those unmoved."""
        if purpose not in self._others:
            running = self._running.get(purpose, {})
            self._others[purpose] = [running.get(i) or _branch(rng, purpose) for i, rng in enumerate(self.main)]
        return self._others[purpose]

    def replacing(self, fresh: dict[int, np.random.Generator]) -> "Streams":
        """These streams, with the members in `fresh` started again from new main generators."""
        streams = Streams([fresh.get(i, rng) for i, rng in enumerate(self.main)])
        for purpose, rngs in self._others.items():
            streams._running[purpose] = {i: rng for i, rng in enumerate(rngs) if i not in fresh}
        return streams


def _branch(rng: np.random.Generator, purpose: str) -> np.random.Generator:
    state = rng.bit_generator.state
    entropy = rng.integers(2**32, size=4).tolist()
    rng.bit_generator.state = state
    return np.random.default_rng([*entropy, zlib.crc32(purpose.encode())])


def uniform(rngs: Generators, size: int) -> Array:
    """(B, size) draws from [0, 1)."""
    draws = np.empty((len(rngs), size))
    for b, rng in enumerate(rngs):
        rng.random(out=draws[b])
    return draws


def complex_noise(rngs: Generators, size: int) -> Array:
    """(B, size) unit-power circular Gaussian draws.

    They are made from an exponential power and a uniform phase, at under half the cost of two normal draws.
    """
    draws = uniform(rngs, 2 * size)
    return _polar(np.log(1 - draws[:, :size]), draws)


@kernel
def _polar(minus_power: Array, draws: Array) -> Array:
    count, size = minus_power.shape
    noise = np.empty((count, size), np.complex128)
    for b in range(count):
        turns = draws[b, size:]
        for i in range(size):
            noise[b, i] = math.sqrt(-minus_power[b, i]) * phasor(TURN * (turns[i] - 0.5))
    return noise
