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
from risgym.tensors import as_complex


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
        entries = np.concatenate(columns, axis=1).reshape(count, -1)
        power = abs2(entries).max(axis=1)
        power = np.where(power > 0, power, world.sigma2)
        parts = [(entries / np.sqrt(power)[:, None]).view(float), (world.x / self.peak).view(float)]
        return np.concatenate([*parts, squashed(power / world.sigma2)[:, None]], axis=1, dtype=np.float32)

    def decode(self, observation: Any) -> dict[str, Any]:
        (K, M, N), batch = self.sensing.sizes, observation.shape[:-1]
        values, shape = as_complex(observation[..., :-1]), (*batch, *self.sensing.serving.user_axis, M)
        entries = values[..., :-N] / inverse_ratio(observation[..., -1:]) ** 0.5
        H = entries[..., : -K * M].reshape(*batch, N, -1).swapaxes(-1, -2).reshape(*shape, N) / self.peak
        return {"coefficients": values[..., -N:] * self.peak, "h_d": entries[..., -K * M :].reshape(shape), "H": H}
