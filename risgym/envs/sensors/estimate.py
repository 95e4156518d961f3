"""The channel estimate behind "features" and "csi": exact, or stale, or noisy."""

from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from risgym.channels.streams import complex_noise
from risgym.envs.sensors.base import Sensor

if TYPE_CHECKING:
    from risgym.envs.core import Core


class Estimating(Sensor):
    """A sensor whose observation is a function of the estimate, and so cannot leak the true channel."""

    options = ("csi_nmse_db", "csi_delay")
    summary = "shows an estimate of the channel"
    shows_channel = True

    def start(self, core: "Core") -> None:
        self._past = deque([core.truth], maxlen=self.scenario.csi_delay + 1)
        for _ in range(self.scenario.csi_delay):  # so that the first observation is as stale as the others
            core.move()
            self._past.append(core.truth)

    def estimate(self, core: "Core") -> None:
        """Renew `known`: the oldest channel kept, plus white error of the stated NMSE on h_d and on H."""
        if self._past[-1] is not core.truth:
            self._past.append(core.truth)
        h_d, H = self.known = self._past[0]
        if self.scenario.csi_nmse_db is not None:
            antennas, users = self.scenario.n_antennas, self.scenario.n_users
            spread = np.sqrt(10 ** (self.scenario.csi_nmse_db / 10) * core.source.power)
            # Released episodes draw this error from the channels' stream, so it has to stay there.
            error = complex_noise(core.streams.main, h_d[0].size + H[0].size).reshape(len(H), users, -1)
            self.known = (
                h_d + (spread[..., :1] * error[..., :antennas]).reshape(h_d.shape),
                H + (spread[..., 1:] * error[..., antennas:]).reshape(H.shape),
            )
