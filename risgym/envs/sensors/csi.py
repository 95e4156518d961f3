"""The estimated channel itself, as interleaved real and imaginary parts.

In order: column n of H for each element n, then h_d, all over the largest magnitude among them; the coefficients x;
and last tanh(that largest entry's SNR in dB / 100). With several users a column has K M entries, user by user.
"""

from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.envs.sensors.base import MAX_COEFFICIENT, inverse_ratio, squashed
from risgym.envs.sensors.estimate import Estimating
from risgym.envs.world import World
from risgym.links.kernels import abs2
from risgym.tensors import as_complex, as_pairs, library


class RawChannel(Estimating):
    """The estimated channel itself."""

    shows_all = True

    def high(self) -> Array:
        rows, n = self.sensing.n_users * self.sensing.n_antennas, self.sensing.n_elements
        return np.repeat([1, MAX_COEFFICIENT, 1], [2 * rows * (n + 1), 2 * n, 1])

    def observe(self, world: World) -> Array:
        self.estimate(world)
        (h_d, H), (count, n) = self.known, world.x.shape
        columns = [H.reshape(count, -1, n).swapaxes(1, 2) * self.peak, h_d.reshape(count, 1, -1)]
        xp, sigma2 = library(H), world.sigma2[:, None]
        entries = xp.concatenate(columns, 1).reshape(count, -1)
        power = xp.amax(abs2(entries), 1)[:, None]
        power = xp.where(power > 0, power, sigma2)
        return world.shown([as_pairs(entries / power**0.5), as_pairs(world.x / self.peak), squashed(power / sigma2)])

    def decode(self, observation: Any) -> dict[str, Any]:
        (K, M, N), batch = self.sensing.sizes, observation.shape[:-1]
        values, shape = as_complex(observation[..., :-1]), (*batch, *self.sensing.serving.user_axis, M)
        entries = values[..., :-N] / inverse_ratio(observation[..., -1:]) ** 0.5
        H = entries[..., : -K * M].reshape(*batch, N, -1).swapaxes(-1, -2).reshape(*shape, N) / self.peak
        return {"coefficients": values[..., -N:] * self.peak, "h_d": entries[..., -K * M :].reshape(shape), "H": H}
