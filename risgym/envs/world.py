"""The state of a batch of envs: all that a sensor can measure. Arrays are replaced, never written to."""

from typing import Any

import numpy as np

from risgym.channels.source import Source
from risgym.channels.streams import Streams
from risgym.checks import Array
from risgym.envs.link_model import Channel, LinkModel, LinkResult


class World:
    """A batch of links at one moment. In torch, x, `controls`, `result`, `truth` and `sigma2` hold tensors.

    Attributes:
        size: B, the number of envs.
        streams: Each member's random generators.
        steps: The steps taken in the present episode.
        theta: (B, n) the phases now asked for, in radians.
        x: (B, n) their complex reflection coefficients.
        controls: (B, C N) the surface's further controls, in [-1, 1].
        result: What that setting gave.
        se: (B,) its spectral efficiency, in bit/s/Hz.
        truth: The channel that the next action is scored on; a new tuple whenever the channel changes.
            With access="tdma" it is the users' `Slots`.
        sigma2: (B,) noise power over transmit power.
        priorities: (B, K) an array of the users' weights for the env's precoder, where the dynamics give any.
    """

    size: int
    streams: Streams
    source: Source
    link_model: LinkModel
    steps: int
    theta: Array
    x: Any
    controls: Any
    result: LinkResult
    se: Any
    truth: Channel
    sigma2: Any
    priorities: Array | None = None

    def to_backend(self, values: Any) -> Any:
        """An array, such as a draw of noise, in the library of the state: itself in NumPy, and a tensor in torch."""
        return values

    def copy_of(self, values: Any) -> Any:
        """A copy of a part of the state, which a caller may write to."""
        return values.copy()

    def concatenate(self, parts: list[Any]) -> Any:
        """Observations, from their parts along the last axis."""
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def current_channel(self) -> Channel:
        """The source's channels, in the library of the state."""
        return self.link_model.channel(self.source)

    def move(self) -> None:
        """Let one step's time pass for the channels."""
        if self.source.model.time_varying:
            self.source.advance(self.streams)
            self.truth = self.current_channel()
