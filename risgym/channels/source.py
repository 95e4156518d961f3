"""What every source of channels offers to the simulator."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from risgym.channels.hops import Hops
from risgym.channels.propagation import Propagation
from risgym.channels.streams import Streams
from risgym.checks import Array
from risgym.links.kernels import abs2


class Source(ABC):
    """A batch of channels that is drawn for each episode and may move within it.

    Attributes:
        h_d: (B, K, M) and H: (B, K, M, N), the present channels, unless the model has `further_axes`. Like those of
            `hops`, they are replaced, never written to.
        power: (B or 1, K, 2) mean power of an entry of h_d and of H, which estimation errors are relative to.
        coupling: (N, N) the factor that turns the hops of isolated elements into those of a coupled array, or None.
            It acts on the hops that a source makes, and never on those that it is given.
    """

    mobility: ClassVar[str | None] = None  # the value of the option `mobility` that this source brings
    h_d: Array
    H: Array
    power: Array
    coupling: Array | None = None
    _hops: Hops | None = None  # of the present channels, once they are made

    def __init__(self, model: Propagation) -> None:
        self.model = model

    @classmethod
    @abstractmethod
    def suits(cls, model: Propagation) -> bool:
        """Whether `model` asks for this source."""

    @abstractmethod
    def draw(self, streams: Streams, picks: Array | None = None) -> None:
        """Start one channel per member. A source with numbered channels takes those at `picks`, if given."""

    def advance(self, streams: Streams) -> None:
        """Move the channels on by one step."""
        raise ValueError("these channels cannot move; leave speed_mps at 0")

    def hops(self) -> Hops:
        """The present channels with all their axes, as complex128. G and h_r are apart if the model's `hops_apart`."""
        if self._hops is None:
            isolated = self._make_hops()
            self._hops = isolated if self.coupling is None else isolated.times(self.coupling)
        return self._hops

    def _make_hops(self) -> Hops:
        return Hops.of(self.h_d, self.H)

    def _hold(self, hops: Hops) -> None:
        """Play these arrays. Their own mean powers stand for the model's."""
        self._hops = hops._replace(h_d=hops.h_d * self.model.direct_scale).each(
            lambda hop: np.array(hop, complex, order="C")
        )
        if self.model.further_axes:
            self.power = self._hops.power()
            return
        self.h_d, self.H = self._hops.h_d[:, 0, :, 0], self._hops.cascade()[:, 0, :, 0]
        self.power = np.stack([abs2(self.h_d).mean(axis=2), abs2(self.H).mean(axis=(2, 3))], axis=2)
