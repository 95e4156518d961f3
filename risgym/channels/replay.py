"""Sources that play a user's own channels: a dataset's, or a function's."""

import numpy as np

from risgym.channels.propagation import Propagation
from risgym.channels.source import Source
from risgym.channels.streams import Streams
from risgym.checks import Array


class Replay(Source):
    """Plays one split of the stored channels."""

    def __init__(self, model: Propagation) -> None:
        super().__init__(model)
        assert model.channels is not None
        self._channels = model.channels
        self._indices = model.channels.indices(model.split, model.split_seed)

    @classmethod
    def suits(cls, model: Propagation) -> bool:
        return model.channels is not None

    def draw(self, streams: Streams, picks: Array | None = None) -> None:
        if picks is None:
            picks = np.array([rng.integers(len(self._indices)) for rng in streams.main])
        self._hold(self._channels._hops.take(self._indices[picks]))


class Drawn(Source):
    """Calls the function with each member's own generator, so seeds and splits hold."""

    @classmethod
    def suits(cls, model: Propagation) -> bool:
        return model.draw is not None

    def draw(self, streams: Streams, picks: Array | None = None) -> None:
        assert self.model.draw is not None
        self._hold(self.model.draw.draw(streams.main))
