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
from risgym.envs.sensors.base import COMMON, MAX_COEFFICIENT, Sensor, inverse_of_level, to_level
from risgym.envs.world import World
from risgym.links.base import noise_power
from risgym.tensors import as_complex, as_pairs, library, squared


class Pilots(Sensor):
    """One pilot a step from each user's antenna on each subcarrier. They are orthogonal, so each is received alone."""

    options = ("pilot_snr_db",)
    summary = "shows no channel, only received pilots"

    def high(self) -> Array:
        sensing = self.sensing
        rest = math.prod(sensing.link_model.user_axis) * (2 * sensing.n_antennas + 1) + 1
        return np.repeat([MAX_COEFFICIENT, 1], [2 * sensing.n_phases, rest])

    def elements_of_entries(self) -> Array:
        coefficients = self._elements_of_phases(2)
        return np.concatenate([coefficients, np.full(len(self.high()) - len(coefficients), COMMON)])

    def record(self, world: World) -> None:
        sensing = self.sensing
        users = math.prod(sensing.link_model.user_axis)
        antennas = sensing.n_antennas
        sigma2 = world.sigma2[:, None, None] if sensing.pilot_snr_db is None else noise_power(sensing.pilot_snr_db)
        h = world.result.h.reshape(world.size, users, -1) * (1 / sigma2**0.5)
        draws = world.to_backend(
            complex_noise(world.streams.of("pilots"), users * (antennas + 1)).reshape(*h.shape[:2], -1)
        )
        arriving = h * (1 + math.sqrt(sensing.rho_u) * draws[..., :1])
        # Given h, e_b and n are independent Gaussians, so one draw serves for their sum.
        self._y = arriving + (sensing.rho_b * (1 + sensing.rho_u) * squared(h) + 1) ** 0.5 * draws[..., 1:]

    def observe(self, world: World) -> Array:
        power = squared(self._y).sum(2)[..., None].clip(1e-30)
        users = library(power).concatenate([as_pairs(self._y * (1 / power**0.5)), to_level(power)], 2)
        left = world.to_backend(np.full((world.size, 1), max(1 - world.steps / self.sensing.episode_steps, 0)))
        return world.concatenate([as_pairs(world.x / self.peak), users.reshape(world.size, -1), left])

    def decode(self, observation: Any) -> dict[str, Any]:
        sensing = self.sensing
        split = 2 * self.sensing.n_phases
        users = observation[..., split:-1].reshape(*observation.shape[:-1], *sensing.link_model.user_axis, -1)
        return {
            "coefficients": as_complex(observation[..., :split]) * self.peak,
            "pilot": as_complex(users[..., :-1]) * (1 / inverse_of_level(users[..., -1:]) ** 0.5),
            "steps_left": (observation[..., -1] * sensing.episode_steps).round(),
        }
