"""The channel estimate behind "features" and "csi": exact, or stale, or noisy."""

from collections import deque

import numpy as np

from risgym.channels.streams import complex_noise
from risgym.envs.sensors.base import Sensor
from risgym.envs.world import World


class Estimating(Sensor):
    """A sensor whose observation is a function of the estimate, and so cannot leak the true channel."""

    options = ("csi_nmse_db", "csi_delay")
    summary = "shows an estimate of the channel"
    shows_channel = True

    def start(self, world: World) -> None:
        self._past = deque([world.truth], maxlen=self.sensing.csi_delay + 1)
        for _ in range(self.sensing.csi_delay):  # so that the first observation is as stale as the others
            world.move()
            self._past.append(world.truth)

    def estimate(self, world: World) -> None:
        """Renew `known`: the oldest channel kept, plus white error of the stated NMSE on h_d and on H."""
        if self._past[-1] is not world.truth:
            self._past.append(world.truth)
        h_d, H = self.known = self._past[0]
        if self.sensing.csi_nmse_db is not None:
            users, antennas, elements = self.sensing.sizes
            spread = np.sqrt(10 ** (self.sensing.csi_nmse_db / 10) * world.source.power)
            # Released episodes draw this error from the channels' stream, so it has to stay there.
            error = complex_noise(world.streams.main, users * antennas * (1 + elements)).reshape(len(H), users, -1)
            self.known = (
                h_d + world.own(spread[..., :1] * error[..., :antennas]).reshape(h_d.shape),
                H + world.own(spread[..., 1:] * error[..., antennas:]).reshape(H.shape),
            )
