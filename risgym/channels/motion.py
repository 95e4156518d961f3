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

    def _first_scatter(self, streams: Streams) -> Array:
        """Each tap has its own paths, which all of a user's antennas share."""
        rngs, receivers, (users, antennas, elements) = streams.main, self._receivers, self.model.sizes
        taps, size = len(self._taps), receivers * antennas + (antennas + receivers) * elements
        shape = (len(rngs) * taps, receivers, SCATTERED_PATHS, antennas + elements)
        self._gains = complex_noise(rngs, taps * math.prod(shape[1:])).reshape(shape) / math.sqrt(SCATTERED_PATHS)
        self._correlate(self._gains[..., antennas:])
        turns = self._draw_turns(rngs, taps, SCATTERED_PATHS + 1)
        sights = [turns[::taps], *(self._draw_turns(streams.of(purpose), 1, 1) for purpose in self._further)]
        self._sight_turns = np.array([sight[..., 0] for sight in sights]) / TURN
        self._turns = np.exp(1j * turns[..., 1:]).repeat(receivers // users, axis=1)
        self._phasors = np.ones_like(self._turns)
        scatter = np.empty((shape[0], size), complex)
        G = scatter[:, receivers * antennas : -receivers * elements]
        G[:] = complex_noise(rngs, taps * antennas * elements).reshape(G.shape)
        self._correlate(G)
        _sum_paths(self._gains, self._phasors, antennas, scatter)
        return scatter

    def _draw_turns(self, rngs: Generators, taps: int, paths: int) -> Array:
        """(B taps, K, 2, paths) radians a step: of the direct paths, and of those from the surface."""
        angles = TURN * uniform(rngs, taps * self.model.n_users * 2 * paths)
        return self.model.doppler_turn * np.cos(angles.reshape(len(rngs) * taps, -1, 2, paths))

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
