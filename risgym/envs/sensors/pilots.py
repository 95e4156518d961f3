"""Re, Im of x; per user, Re, Im of y / |y| and tanh(|y|^2 in dB / 100); then the share of the episode that is left.

y is the pilot that the base station received through the last setting, in units of its noise's amplitude:

    y = h (1 + e_u) + e_b + n

The user's distortion e_u has power rho_u, and e_b has rho_b times each antenna's received power.
"""

import math
from typing import Any

import numpy as np

from risgym.channels.streams import complex_noise
from risgym.checks import Array
from risgym.envs.sensors.base import MAX_COEFFICIENT, Sensor, inverse_ratio, squashed
from risgym.envs.world import World
from risgym.links.base import noise_power
from risgym.links.kernels import abs2
from risgym.tensors import as_complex


class Pilots(Sensor):
    """One pilot per user and step. The users' pilots are orthogonal, so each is received on its own."""

    options = ("pilot_snr_db",)
    summary = "shows no channel, only received pilots"

    def high(self) -> Array:
        sensing = self.sensing
        rest = sensing.n_users * (2 * sensing.n_antennas + 1) + 1
        return np.repeat([MAX_COEFFICIENT, 1], [2 * sensing.n_elements, rest])

    def record(self, world: World) -> None:
        sensing = self.sensing
        sigma2 = world.sigma2[:, None, None] if sensing.pilot_snr_db is None else noise_power(sensing.pilot_snr_db)
        h = world.served.h.reshape(world.size, sensing.n_users, -1) / np.sqrt(sigma2)
        draws = complex_noise(world.streams.of("pilots"), h[0].size + sensing.n_users).reshape(*h.shape[:2], -1)
        arriving = h * (1 + math.sqrt(sensing.rho_u) * draws[..., :1])
        # Given h, e_b and n are independent Gaussians, so one draw serves for their sum.
        self._y = arriving + np.sqrt(sensing.rho_b * (1 + sensing.rho_u) * abs2(h) + 1) * draws[..., 1:]

    def observe(self, world: World) -> Array:
        power = np.maximum(abs2(self._y).sum(axis=2, keepdims=True), 1e-60)
        users = np.concatenate([(self._y / np.sqrt(power)).view(float), squashed(power)], axis=2)
        left = np.full((world.size, 1), max(1 - world.steps / self.sensing.episode_steps, 0))
        parts = [(world.x / self.peak).view(float), users.reshape(world.size, -1), left]
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def decode(self, observation: Any) -> dict[str, Any]:
        sensing, split = self.sensing, 2 * self.sensing.n_elements
        users = observation[..., split:-1].reshape(*observation.shape[:-1], *sensing.serving.user_axis, -1)
        return {
            "coefficients": as_complex(observation[..., :split]) * self.peak,
            "pilot": as_complex(users[..., :-1]) / inverse_ratio(users[..., -1:]) ** 0.5,
            "steps_left": (observation[..., -1] * sensing.episode_steps).round(),
        }
