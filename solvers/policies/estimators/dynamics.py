"""How a task's channels and settings vary from step to step, in the terms that the estimators use."""

import math

import numpy as np

from risgym.checks import Array
from risgym.envs.task import Task
from risgym.links.base import noise_power
from risgym.links.kernels import abs2
from solvers.policies.estimators.rows import Correlation

_WINDOWS = (24, 96)  # the fewest and the most pilots kept of a moving channel
_COHERENT_RADIANS = 16.0
_MOST_TURNS = 25
# The user's distortion and phase errors add noise along the channel's beam, and little across it. The estimators take
# white noise, at this share of the level along the beam.
WHITE_SHARE = 0.35


def correlation(task: Task, with_sight: bool) -> Correlation:
    """The correlation in time of H, with or without the part that is in sight on both hops."""
    if not task.time_varying:
        return np.ones_like
    if task.mobility == "doppler":
        return task.jakes_correlation
    first, second = (1 / (1 + task.rician_factor[path]) for path in ("bs_ris", "ris_user"))  # scattered shares
    shares = np.array([(1 - first) * (1 - second) * with_sight, first + second - 2 * first * second, first * second])
    memory = float(task.jakes_correlation())
    return lambda lags: np.polyval(shares[::-1] / shares.sum(), memory**lags)


def window(task: Task) -> int:
    """How many pilots an estimator keeps. Those of a still channel can be merged into N + 1 without loss."""
    if not task.time_varying:
        wanted = max(_WINDOWS[1], 2 * (task.n_elements + 1))
    elif task.mobility == "doppler":
        wanted = int(np.clip(_COHERENT_RADIANS / max(task.doppler_turn, 1e-9), *_WINDOWS))
    else:
        wanted = _WINDOWS[1]
    return min(wanted, task.episode_steps + 2)


def sight_turns(task: Task) -> Array:
    """Equally likely radians a step by which the line of sight turns, close enough to stay in phase over a window."""
    turn = task.doppler_turn if task.mobility == "doppler" else 0.0
    count = min(math.floor(1.5 * turn * window(task)) + 1, _MOST_TURNS)
    return turn * np.cos(np.pi * (np.arange(count) + 0.5) / count)


def distortion(task: Task) -> float:
    """The noise that distortion adds at each antenna, as a share of the pilot's power over all of them."""
    return WHITE_SHARE * task.rho_u + task.rho_b / task.n_antennas


def pilot_snr_db(task: Task) -> float | tuple[float, float]:
    """The pilots' transmit power over their noise, or its range."""
    return task.snr_db if task.pilot_snr_db is None else task.pilot_snr_db


def data_over_pilots(task: Task) -> float:
    """The factor from powers in units of the pilots' noise to powers in units of the user's."""
    return 1.0 if task.pilot_snr_db is None else float(1 / noise_power(np.mean(task.snr_db) - task.pilot_snr_db))


def setting_variance(task: Task) -> float:
    """E|x - E x|^2 under the phase error, summed over the elements and averaged over the settings."""
    if not task.phase_error:
        return 0.0
    errors, weights = task.phase_error.quadrature()
    x = task.element.coefficient(task.surface_element.grid(16)[:, None] + errors)
    return task.n_elements * float((abs2(x - (x @ weights)[:, None]) @ weights).mean())
