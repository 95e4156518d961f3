"""The state of a batch of envs: all that a sensor can measure. Arrays are replaced, never written to."""

from typing import Any

import numpy as np

from risgym.channels.source import Source
from risgym.channels.streams import Streams
from risgym.checks import Array
from risgym.envs.link_model import Channel, LinkModel, LinkResult


class World:
    """`size` links at one moment.

    Attributes:
        steps: Steps taken in the present episode.
        theta: (B, n) the phases now asked for, x their reflection coefficients, and `controls` (B, C N) the rest.
        result: What they gave; `se` (B,) is its SE.
        truth: The channel that the next action is scored on; a new tuple whenever the channel changes.
        sigma2: (B,) noise power over transmit power.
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

    def to_backend(self, values: Any) -> Any:
        """An array, such as a draw of noise, as the kind that the state is made of. In torch that is a tensor."""
        return values

    def concatenate(self, parts: list[Any]) -> Any:
        """Observations, from their parts along the last axis."""
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def current_channel(self) -> Channel:
        """The source's channels, as the kind that the state is made of."""
        return self.link_model.channel(self.source)

    def move(self) -> None:
        """Let one step's time pass for the channels."""
        if self.source.model.time_varying:
            self.source.advance(self.streams)
            self.truth = self.current_channel()
