"""How a scenario's channels and settings vary from step to step, in the terms that the estimators use."""

import math

import numpy as np

from risgym.channels.motion import doppler_turn, jakes_correlation
from risgym.checks import Array
from risgym.envs.scenario import Scenario
from risgym.links.kernels import abs2
from solvers.policies.estimators.rows import Correlation

_WINDOWS = (24, 96)  # the fewest and the most pilots kept of a moving channel
_COHERENT_RADIANS = 16.0
_MOST_TURNS = 25


def correlation(scenario: Scenario, with_sight: bool) -> Correlation:
    """The correlation in time of H, with or without the part that is in sight on both hops."""
    if not scenario.speed_mps:
        return np.ones_like
    if scenario.mobility == "doppler":
        return lambda lags: jakes_correlation(scenario, lags)
    first, second = (1 / (1 + scenario.rician_factor[path]) for path in ("bs_ris", "ris_user"))  # scattered shares
    shares = np.array([(1 - first) * (1 - second) * with_sight, first + second - 2 * first * second, first * second])
    memory = float(jakes_correlation(scenario))
    return lambda lags: np.polyval(shares[::-1] / shares.sum(), memory**lags)


def window(scenario: Scenario) -> int:
    """How many pilots an estimator keeps. Those of a still channel can be merged into N + 1 without loss."""
    if not scenario.speed_mps:
        wanted = max(_WINDOWS[1], 2 * (scenario.n_elements + 1))
    elif scenario.mobility == "doppler":
        wanted = int(np.clip(_COHERENT_RADIANS / max(doppler_turn(scenario), 1e-9), *_WINDOWS))
    else:
        wanted = _WINDOWS[1]
    return min(wanted, scenario.episode_steps + 2)


def sight_turns(scenario: Scenario) -> Array:
    """Equally likely radians a step by which the line of sight turns, close enough to stay in phase over a window."""
    turn = doppler_turn(scenario) if scenario.mobility == "doppler" else 0.0
    count = min(math.floor(1.5 * turn * window(scenario)) + 1, _MOST_TURNS)
    return turn * np.cos(np.pi * (np.arange(count) + 0.5) / count)


def setting_variance(scenario: Scenario) -> float:
    """E|x - E x|^2 under the phase error, summed over the elements and averaged over the settings."""
    if not scenario.phase_error:
        return 0.0
    errors, weights = scenario.phase_error.quadrature()
    x = scenario.element.coefficient(scenario.surface_element.grid(16)[:, None] + errors)
    return scenario.n_elements * float((abs2(x - (x @ weights)[:, None]) @ weights).mean())
