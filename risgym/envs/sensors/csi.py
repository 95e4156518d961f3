"""The estimated channel itself, as interleaved real and imaginary parts.

In order: column n of H for each element n, then h_d, all over the largest magnitude among them; the coefficients x;
and last tanh(that largest entry's SNR in dB / 100). With several users a column has K M entries, user by user.

Where a link needs its hops apart, h_d, G and h_r come first instead, flattened, each over its own largest magnitude.
Then there are three levels at the end, of which G's is a gain and not an SNR.
"""

import math
from typing import Any

import numpy as np

from risgym.channels.hops import Hops
from risgym.checks import Array
from risgym.envs.sensors.base import COMMON, MAX_COEFFICIENT, inverse_of_level, to_level
from risgym.envs.sensors.estimate import Estimating
from risgym.envs.world import World
from risgym.links.kernels import abs2
from risgym.tensors import as_complex, as_pairs, library


class RawChannel(Estimating):
    """The estimated channel itself."""

    shows_all = True

    def high(self) -> Array:
        K, M, N = self.sensing.sizes
        entries = sum(map(math.prod, self._shapes())) if self.sensing.link_model.apart else K * M * (N + 1)
        return np.repeat([1, MAX_COEFFICIENT, 1], [2 * entries, 2 * self.sensing.n_phases, self._n_levels])

    def elements_of_entries(self) -> Array:
        K, M, N = self.sensing.sizes
        if self.sensing.link_model.apart:
            h_d, G, h_r = map(math.prod, self._shapes())
            channel = np.concatenate([np.full(h_d, COMMON), np.arange(G + h_r) % N])
        else:
            channel = np.append(np.arange(N), COMMON).repeat(K * M)
        return np.concatenate([channel.repeat(2), self._elements_of_phases(2), np.full(self._n_levels, COMMON)])

    def observe(self, world: World) -> Array:
        self.estimate(world)
        count = world.size
        sigma2 = world.sigma2[:, None]
        xp = library(world.x)
        if world.link_model.apart:
            blocks = [
                _scaled(hop.reshape(count, -1), unit)
                for hop, unit in zip(self.known, (sigma2, xp.ones_like(sigma2), sigma2), strict=True)
            ]
        else:
            h_d, H = self.known
            columns = [H.reshape(count, -1, H.shape[-1]).swapaxes(1, 2) * self.peak, h_d.reshape(count, 1, -1)]
            blocks = [_scaled(xp.concatenate(columns, 1).reshape(count, -1), sigma2)]
        entries, levels = zip(*blocks, strict=True)
        return world.concatenate([*entries, as_pairs(world.x / self.peak), *levels])

    def decode(self, observation: Any) -> dict[str, Any]:
        K, M, N = self.sensing.sizes
        batch = observation.shape[:-1]
        link_model = self.sensing.link_model
        n = self.sensing.n_phases
        values = as_complex(observation[..., : -self._n_levels])
        units = inverse_of_level(observation[..., -self._n_levels :]) ** 0.5
        parts = {"coefficients": values[..., -n:] * self.peak}
        if link_model.apart:
            end = 0
            for i, (name, shape) in enumerate(zip(Hops._fields, self._shapes(), strict=True)):
                start = end
                end = start + math.prod(shape)
                entries = values[..., start:end] / units[..., i, None]
                parts[name] = entries.reshape(*batch, *shape)
            return parts
        entries = values[..., :-n] / units
        shape = (*batch, *link_model.user_axis, M)
        H = entries[..., : -K * M].reshape(*batch, N, -1).swapaxes(-1, -2).reshape(*shape, N) / self.peak
        return parts | {"h_d": entries[..., -K * M :].reshape(shape), "H": H}

    @property
    def _n_levels(self) -> int:
        """The power levels at the end of an observation: one for each hop, or one for all."""
        return 3 if self.sensing.link_model.apart else 1

    def _shapes(self) -> tuple[tuple[int, ...], ...]:
        """Of h_d, G and h_r."""
        S, K, R, M, N = self.sensing.all_sizes
        return (S, K, R, M), (S, M, N), (S, K, R, N)


def _scaled(entries: Any, unit: Any) -> tuple[Any, Any]:
    """`entries` (B, any) over their largest magnitude, and the level of its power in a `unit` (B, 1)."""
    power = library(entries).amax(abs2(entries), 1)[:, None]
    power = library(entries).where(power > 0, power, unit)
    return as_pairs(entries / power**0.5), to_level(power / unit)
