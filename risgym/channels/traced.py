"""The source of channels at a ray-traced site."""

import numpy as np

from risgym.angles import TURN
from risgym.channels.hops import Hops
from risgym.channels.propagation import SPEED_OF_LIGHT, Propagation
from risgym.channels.source import Source
from risgym.channels.streams import Streams, complex_noise, uniform
from risgym.checks import Array
from risgym.tensors import as_pairs

SPREAD_M = 0.5  # the side of the square round a place in which its user stands
# In radians, up and across. Cross-validated on the square's blocks, without those for testing.
_ANGLE_SPREAD = (0.02, 0.06)


class Traced(Source):
    """Each user stands near one place of the split, and may walk straight on from there.

    The place's paths are kept, and each turns by its own direction of arrival. That gives new fading in every episode,
    and the Doppler shifts. A user's antennas lie in a level line along its heading, which is random.

    Attributes:
        places: (B, K) the numbers of the users' places.
    """

    def __init__(self, model: Propagation) -> None:
        super().__init__(model)
        assert model.site is not None
        self._split = model.site.indices(model.split, model.split_seed)
        self._channels = model.site._equipped(model)
        self._spread = SPREAD_M * model.carrier_hz / SPEED_OF_LIGHT  # in wavelengths, like all lengths here

    @classmethod
    def suits(cls, model: Propagation) -> bool:
        return model.site is not None

    def draw(self, streams: Streams, picks: Array | None = None) -> None:
        """`picks` put the first user at those places of the split."""
        draws = uniform(streams.main, 4 * self.model.n_users).reshape(-1, 4)  # place, x, y and heading
        self.places = self._split[(draws[:, 0] * len(self._split)).astype(int)].reshape(len(streams.main), -1)
        if picks is not None:
            self.places[:, 0] = self._split[picks]
        self._moved = (draws[:, 1:] - 0.5) * (self._spread, self._spread, 0)
        self._headings = TURN * draws[:, 3]
        if self.model.speed_mps:
            self._stride = self._ahead() * self.model.doppler_turn / TURN
        self._set()

    def advance(self, streams: Streams) -> None:
        self._moved = self._moved + self._stride
        self._set()

    def _ahead(self) -> Array:
        return np.stack([np.cos(self._headings), np.sin(self._headings), 0 * self._headings], 1)

    def _make_hops(self) -> Hops:
        hops: Hops = self._channels.hops(self.places, self._moved, self._ahead())
        return hops._replace(h_d=hops.h_d * self.model.direct_scale)

    def _set(self) -> None:
        self._hops = None
        if self.model.further_axes:
            self.power = self.hops().power()
            return
        h_d, H, power = self._channels(self.places.ravel(), self._moved)
        shape = (*self.places.shape, *H.shape[1:])
        self.h_d, self.H = (h_d * self.model.direct_scale).reshape(shape[:-1]), H.reshape(shape)
        self.power = (power * (self.model.direct_scale**2, 1)).reshape(*shape[:2], 2)


class AngleAugmented(Traced):
    """For learning only: the surface sees each user from a slightly wrong direction, drawn for each episode.

    Training has no user in the held-out blocks, and what is fitted to it would never look their way.
    """

    def draw(self, streams: Streams, picks: Array | None = None) -> None:
        model = self.model
        stream = streams.of("veering")  # the name seeds the stream, so it cannot change
        angles = as_pairs(complex_noise(stream, model.n_users)[..., None, None]) * 2**0.5 * _ANGLE_SPREAD
        self._ramp = np.exp(1j * TURN * (angles * model.spacings) @ np.indices(model.surface).reshape(2, -1))
        super().draw(streams, picks)

    def _set(self) -> None:
        super()._set()
        if not self.model.further_axes:
            self.H = self.H * self._ramp

    def _make_hops(self) -> Hops:
        hops = super()._make_hops()
        return hops._replace(h_r=hops.h_r * self._ramp[:, None])
