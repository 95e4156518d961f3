"""A real surface as a Gymnasium env."""

import logging
import os
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from risgym import checks
from risgym.angles import TURN, nearest_index, wrap
from risgym.checks import Array
from risgym.elements.base import DiscreteElement
from risgym.envs.link_model import LinkResult
from risgym.envs.scenario import Scenario
from risgym.envs.world import World
from risgym.files.tables.patterns import read_codebook
from risgym.lab import meter
from risgym.lab.panel import Panel

_LEVEL_READINGS = 8
# The mean SNR of a random pattern: where the env puts it, with its error; and what it allows for if given the noise.
_OWN_SNR_DB, _OWN_ERROR_DB = 12.0, 3.0
_ANY_SNR_DB = (-10.0, 50.0)


class LabEnv(gym.Env[Array, Array]):
    """A laboratory's function with the spaces, the observations and the reward of Feedback-v0.

    A reset and a step each take one reading P, whose SE is log2(1 + P / noise). `info` has it as "se", beside the
    "dbm" and the "pattern".

    Args:
        measure: Sets a pattern, an integer array (rows, columns), and returns the power in dBm.
        surface, states, element: As for `solvers.Tuner`. With no element, state k counts as -180 + 360 k / states deg.
        noise_dbm: The receiver's noise power. Without it, the first reset reads 8 random patterns and puts the noise
            12 dB below their mean. The SE is then no true rate, but it rises with the power.
        feedback_noise_db: The error of a reading that baselines and agents are to allow for. None is added.
        episode_steps: Steps until an episode is truncated.
        action: "absolute", "increment", "discrete" or "codebook", as in the simulated envs.
        codebook: For that action: patterns of states (C, rows, columns), a file of hexadecimal ones, or "dft".

    Attributes:
        task: What baselines and agents are built from: one antenna, no distortion, and a channel's usual statistics.
    """

    def __init__(
        self,
        measure: meter.Measure,
        surface: tuple[int, int],
        states: int | None = None,
        *,
        element: Any = None,
        noise_dbm: float | None = None,
        feedback_noise_db: float = 0.5,
        episode_steps: int = 64,
        action: str = "absolute",
        codebook: Any = None,
    ) -> None:
        meter.require_function(measure)
        self._measure, self._panel = measure, (panel := Panel.of(surface, states, element))
        self.noise_dbm = None if noise_dbm is None else checks.number("noise_dbm", noise_dbm, -300, 300)
        phases, amplitudes = TURN * (np.arange(panel.states) / panel.states - 0.5), np.ones(panel.states)
        if panel.measured:
            phases, amplitudes = wrap(np.angle(panel.coefficients)), np.abs(panel.coefficients)
        self._by_phase = phases.argsort()
        span = (_OWN_SNR_DB - _OWN_ERROR_DB, _OWN_SNR_DB + _OWN_ERROR_DB) if noise_dbm is None else _ANY_SNR_DB
        options = {
            **{"surface": panel.shape, "n_antennas": 1, "rho_b": 0, "rho_u": 0, "action": action},
            "element": DiscreteElement(phases, amplitudes),
            "snr_db": np.array(span) - 10 * np.log10(1 + panel.groups.size * np.mean(amplitudes**2)),
            "feedback_noise_db": feedback_noise_db,
            "episode_steps": checks.integer("episode_steps", episode_steps, 2, 100_000),
        }
        if isinstance(codebook, str | os.PathLike) and codebook != "dft":
            codebook = np.reshape([*read_codebook(codebook, panel.shape, panel.states).values()], (-1, *panel.shape))
        if codebook is not None and np.ndim(codebook) != 3 and not isinstance(codebook, str):
            raise ValueError("on a real surface, codebook must be patterns (C, rows, columns), a file or 'dft'")
        options["codebook"] = phases[[panel.setting(one) for one in codebook]] if np.ndim(codebook) else codebook
        self.task = Scenario.from_id("Feedback-v0", options).task
        self.observation_space, self.action_space = self.task.observation_space, self.task.action_space
        self._sensor, self._world = replace(self.task, feedback_noise_db=None).sensor(), World()
        self._world.size, self._world.steps = 1, episode_steps
        self._watch = meter.Watch()
        given: dict[str, Any] = {key: options[key] for key in ("feedback_noise_db", "episode_steps", "action")}
        given["codebook"] = codebook
        again: Any = lambda: LabEnv(measure, surface, states, element=element, noise_dbm=noise_dbm, **given)  # noqa: E731
        # Only a spec tells Gymnasium's checker that a seed cannot repeat a reading.
        self.spec = EnvSpec("LabEnv", again, nondeterministic=True)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Set every element to its strongest state, which is state 0 if no element was given."""
        checks.table("reset options", options or {}, [])
        super().reset(seed=seed)
        if self.noise_dbm is None:
            patterns = self.np_random.integers(self._panel.states, size=(_LEVEL_READINGS, *self._panel.shape))
            dbm = np.array([self._read(pattern) for pattern in patterns])
            mean = dbm.max() + 10 * np.log10(np.mean(10 ** ((dbm - dbm.max()) / 10)))
            self.noise_dbm = float(mean - _OWN_SNR_DB)
        observation, info = self._play(np.full((1, self.task.n_elements), self.task.surface_element.peak_phase), 0)
        if not _ANY_SNR_DB[0] - 20 < (snr_db := info["dbm"] - self.noise_dbm) < _ANY_SNR_DB[1] + 20:
            logging.getLogger("risgym").warning(
                f"Warning: this reading is {snr_db:+.0f} dB from noise_dbm, which is more than agents and baselines "
                "allow for. Check noise_dbm, or leave it out."
            )
        return observation, info

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Set the states nearest to the phases that `action` asks for."""
        world, task = self._world, self.task
        if world.steps >= task.episode_steps:
            raise gym.error.ResetNeeded("call reset before step, and after an episode has ended")
        if (array := np.atleast_1d(checks.finite_array("action", action))).shape != (task.action_size,):
            raise ValueError(f"action must have shape {self.action_space.shape}, got {array.shape}")
        observation, info = self._play(task.actions.decode(array[None].copy(), world.theta), world.steps + 1)
        return observation, info["se"], False, world.steps == task.episode_steps, info

    def _play(self, theta: Array, steps: int) -> tuple[Array, dict[str, Any]]:
        element, world = self.task.surface_element, self._world
        pattern = self._by_phase[nearest_index(np.asarray(element.states), theta)].reshape(self._panel.shape)
        dbm = self._read(pattern)
        assert self.noise_dbm is not None
        se = np.logaddexp2(0, [(dbm - self.noise_dbm) * np.log2(10) / 10])
        world.steps, world.theta, world.x, world.se = steps, theta, element.coefficient(theta), se
        world.result, world.controls = LinkResult(se, None), np.zeros((1, 0))
        self._sensor.record(world)
        return self._sensor.observe(world)[0], {"se": float(se[0]), "dbm": dbm, "pattern": pattern}

    def _read(self, pattern: Array) -> float:
        dbm = meter.read(self._measure, pattern)
        self._watch.see(pattern, dbm)
        return dbm
