"""Re, Im of x; per user, Re, Im of y / |y| and tanh(|y|^2 in dB / 100); then the share of the episode that is left.

y is the pilot that the base station received through the last setting, in units of its noise's amplitude:

    y = h (1 + e_u) + e_b + n

The user's distortion e_u has power rho_u, and e_b has rho_b times each antenna's received power.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from risgym.channels.streams import complex_noise
from risgym.checks import Array
from risgym.envs.sensors.base import MAX_COEFFICIENT, Sensor, inverse_ratio, peak_phasor, squashed
from risgym.links.base import noise_power
from risgym.links.kernels import abs2

if TYPE_CHECKING:
    from risgym.envs.core import Core
    from risgym.envs.scenario import Scenario


class Pilots(Sensor):
    """One pilot per user and step. The users' pilots are orthogonal, so each is received on its own."""

    options = ("pilot_snr_db",)
    summary = "shows no channel, only received pilots"

    def high(self) -> Array:
        scenario = self.scenario
        rest = scenario.n_users * (2 * scenario.n_antennas + 1) + 1
        return np.repeat([MAX_COEFFICIENT, 1], [2 * scenario.n_elements, rest])

    def record(self, core: "Core") -> None:
        scenario = self.scenario
        sigma2 = core.sigma2[:, None, None] if scenario.pilot_snr_db is None else noise_power(scenario.pilot_snr_db)
        h = core.served.h.reshape(core.size, scenario.n_users, -1) / np.sqrt(sigma2)
        draws = complex_noise(core.streams.of("pilots"), h[0].size + scenario.n_users).reshape(*h.shape[:2], -1)
        arriving = h * (1 + math.sqrt(scenario.rho_u) * draws[..., :1])
        # Given h, e_b and n are independent Gaussians, so one draw serves for their sum.
        self._y = arriving + np.sqrt(scenario.rho_b * (1 + scenario.rho_u) * abs2(h) + 1) * draws[..., 1:]

    def observe(self, core: "Core") -> Array:
        power = np.maximum(abs2(self._y).sum(axis=2, keepdims=True), 1e-60)
        users = np.concatenate([(self._y / np.sqrt(power)).view(float), squashed(power)], axis=2)
        left = np.full((core.size, 1), max(1 - core.steps / self.scenario.episode_steps, 0))
        parts = [(core.x / self.peak).view(float), users.reshape(core.size, -1), left]
        return np.concatenate(parts, axis=1, dtype=np.float32)


def read_pilots(observation: Array, scenario: "Scenario") -> tuple[Array, Array, Array]:
    """The pilots y (B, K, M), the coefficients x (B, N) asked for, and the steps left (B,), from observations."""
    split = 2 * scenario.n_elements
    x = np.ascontiguousarray(observation[:, :split], float).view(complex) * peak_phasor(scenario)
    users = observation[:, split:-1].reshape(len(observation), scenario.n_users, -1)
    y = np.ascontiguousarray(users[..., :-1], float).view(complex) / np.sqrt(inverse_ratio(users[..., -1:]))
    return y, x, np.rint(observation[:, -1].astype(float) * scenario.episode_steps).astype(int)
