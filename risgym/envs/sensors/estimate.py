"""The channel estimate behind "features" and "csi": exact, or stale, or noisy."""

import math
from collections import deque
from functools import partial
from typing import Any

import numpy as np

from risgym.channels.hops import Hops
from risgym.channels.streams import complex_noise
from risgym.envs.sensors.base import Sensor
from risgym.envs.world import World
from risgym.tensors import host, squared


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
        """Renew `known`: the oldest channel kept, plus white error of the stated NMSE on each of its arrays."""
        if self._past[-1] is not world.truth:
            self._past.append(world.truth)
        self.known = self._past[0]
        if self.sensing.csi_nmse_db is None:
            return
        if isinstance(self.known, Hops):
            self.known = self.known.each(partial(self._noisy, world))
        else:
            h_d, H = self.known
            users, antennas, elements = self.sensing.sizes
            spread = np.sqrt(10 ** (self.sensing.csi_nmse_db / 10) * world.source.power)
            # Released episodes draw this error from the channels' stream, so it has to stay there.
            error = complex_noise(world.streams.main, users * antennas * (1 + elements)).reshape(len(H), users, -1)
            self.known = (
                h_d + world.to_backend(spread[..., :1] * error[..., :antennas]).reshape(h_d.shape),
                H + world.to_backend(spread[..., 1:] * error[..., antennas:]).reshape(H.shape),
            )

    def _noisy(self, world: World, hop: Any) -> Any:
        """The error's power follows the hop's own mean, which is each user's where it has users."""
        has_users = hop.ndim > 4
        axes = (1, *range(3 if has_users else 2, hop.ndim))
        power = squared(host(hop)).mean(axis=axes, keepdims=True)
        error = complex_noise(world.streams.of("estimate"), math.prod(hop.shape[1:])).reshape(hop.shape)
        return hop + world.to_backend(np.sqrt(10 ** ((self.sensing.csi_nmse_db or 0) / 10) * power) * error)
