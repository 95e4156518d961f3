"""Generated channels that move within an episode."""

import math

import numpy as np

from risgym.angles import TURN
from risgym.channels.fading import USER_PHASES, Fading
from risgym.channels.propagation import Propagation
from risgym.channels.streams import Generators, Streams, complex_noise, uniform
from risgym.checks import Array
from risgym.jit import kernel

SCATTERED_PATHS = 16


class GaussMarkov(Fading):
    """The scattered parts of all three paths drift, with Jakes's correlation over one step. Lines of sight stay."""

    mobility = "gauss-markov"

    def __init__(self, model: Propagation) -> None:
        super().__init__(model)
        self._memory = float(model.jakes_correlation())

    @classmethod
    def suits(cls, model: Propagation) -> bool:
        return model.mobility == cls.mobility

    def advance(self, streams: Streams) -> None:
        self._set(self._memory * self._scatter + math.sqrt(1 - self._memory**2) * self._draw_scatter(streams.main))


class Doppler(Fading):
    """Users walk and G stands still. Every path to a user, the line of sight too, turns at its own Doppler shift.

    Each path's angle to the user's heading is uniform, so the correlation is Jakes's at every lag. A scattered path
    has Gaussian gains across the array, so at any one step the channel is distributed as a still one is.
    """

    mobility = "doppler"

    @classmethod
    def suits(cls, model: Propagation) -> bool:
        return model.mobility == cls.mobility

    def _first_scatter(self, rngs: Generators) -> Array:
        users, antennas, elements = self.model.sizes
        shape = (len(rngs), users, SCATTERED_PATHS, antennas + elements)
        self._gains = complex_noise(rngs, math.prod(shape[1:])).reshape(shape) / math.sqrt(SCATTERED_PATHS)
        self._correlate(self._gains[..., antennas:])
        angles = TURN * uniform(rngs, users * 2 * (SCATTERED_PATHS + 1)).reshape(len(rngs), users, 2, -1)
        turns = self.model.doppler_turn * np.cos(angles)  # per user: the direct paths, then those from the surface
        self._sight_turns, self._turns = turns[..., 0] / TURN, np.exp(1j * turns[..., 1:])
        self._phasors = np.ones_like(self._turns)
        scatter = np.empty((len(rngs), users * antennas + (antennas + users) * elements), complex)
        scatter[:, users * antennas : -users * elements] = complex_noise(rngs, antennas * elements)
        self._correlate(scatter[:, users * antennas : -users * elements])
        _sum_paths(self._gains, self._phasors, antennas, scatter)
        return scatter

    def advance(self, streams: Streams) -> None:
        self._sight[..., USER_PHASES] += self._sight_turns
        self._phasors *= self._turns
        _sum_paths(self._gains, self._phasors, self.model.sizes[1], self._scatter)
        self._set(self._scatter)


@kernel
def _sum_paths(gains: Array, phasors: Array, M: int, scatter: Array) -> None:
    """Write the scattered parts of each user's h_d and h_r into their places in `scatter`."""
    B, K, P, size = gains.shape
    N = size - M
    for b in range(B):
        for k in range(K):
            direct, reflected = scatter[b, k * M :], scatter[b, K * M + (M + k) * N :]
            for m in range(M):
                direct[m] = 0
            for n in range(N):
                reflected[n] = 0
            for p in range(P):
                first, second, at_surface = phasors[b, k, 0, p], phasors[b, k, 1, p], gains[b, k, p, M:]
                for m in range(M):
                    direct[m] += first * gains[b, k, p, m]
                for n in range(N):
                    reflected[n] += second * at_surface[n]
