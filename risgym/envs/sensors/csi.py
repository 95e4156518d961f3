"""The columns of [H, h_d] over their largest magnitude, x, then that largest entry's SNR; Re, Im interleaved.

With several users, a column holds the first user's antennas, then the second's, and so on.
"""

from typing import TYPE_CHECKING

import numpy as np

from risgym.checks import Array
from risgym.envs.sensors.base import MAX_COEFFICIENT, inverse_ratio, peak_phasor, squashed
from risgym.envs.sensors.estimate import Estimating
from risgym.envs.serving import Paths
from risgym.links.kernels import abs2

if TYPE_CHECKING:
    from risgym.envs.core import Core
    from risgym.envs.scenario import Scenario


class RawChannel(Estimating):
    """The estimated channel itself."""

    shows_all = True

    def high(self) -> Array:
        rows, n = self.scenario.n_users * self.scenario.n_antennas, self.scenario.n_elements
        return np.repeat([1, MAX_COEFFICIENT, 1], [2 * rows * (n + 1), 2 * n, 1])

    def observe(self, core: "Core") -> Array:
        self.estimate(core)
        (h_d, H), (count, n) = self.known, core.x.shape
        columns = [H.reshape(count, -1, n).swapaxes(1, 2) * self.peak, h_d.reshape(count, 1, -1)]
        entries = np.concatenate(columns, axis=1).reshape(count, -1)
        power = abs2(entries).max(axis=1)
        power = np.where(power > 0, power, core.sigma2)
        parts = [(entries / np.sqrt(power)[:, None]).view(float), (core.x / self.peak).view(float)]
        return np.concatenate([*parts, squashed(power / core.sigma2)[:, None]], axis=1, dtype=np.float32)


def read_csi(observation: Array, scenario: "Scenario") -> tuple[Paths, Array, Array]:
    """The channels (h_d, H), x (B, N) and sigma2 (B,) that a batch of observations holds, up to a common scale."""
    count, users, n, peak = len(observation), scenario.n_users, scenario.n_elements, peak_phasor(scenario)
    rows = users * scenario.n_antennas
    columns, h_d, x = np.split(np.ascontiguousarray(observation[:, :-1], float).view(complex), [rows * n, -n], axis=1)
    H = np.ascontiguousarray(columns.reshape(count, n, rows).swapaxes(1, 2)) * peak.conjugate()
    paths = scenario.serving.paths(h_d.copy().reshape(count, users, -1), H.reshape(count, users, -1, n))
    return paths, x * peak, inverse_ratio(observation[:, -1])
