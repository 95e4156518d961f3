"""A memory as part of the training env, so that an algorithm with no notion of state can train on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from agents.policies.memory.base import REAL, Memory
from risgym.checks import Array


def state_space(memory: Memory) -> spaces.Box:
    """The space of one member's state."""
    return spaces.Box(-np.inf, np.inf, (memory.size,), REAL)


class Remembering(VecEnvWrapper):
    """Shows the memory's state in place of each observation. Groups of `group_size` members probe alike."""

    def __init__(self, venv: VecEnv, memory: Memory, group_size: int) -> None:
        super().__init__(venv, state_space(memory))
        self._memory, self._group_size, self._rng = memory, group_size, np.random.default_rng(0)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        self._rng = np.random.default_rng(seed).spawn(3)[-1]  # a stream that no member's channels use
        return self.venv.seed(seed)

    def reset(self) -> Array:
        self._state = self._memory.start(np.asarray(self.venv.reset()), self._dither())
        return self._state

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        if dones[0]:  # all episodes of a task have one length
            self._state = self._memory.start(np.asarray(observations), self._dither())
            for info in infos:
                del info["terminal_observation"]
        else:
            self._state = self._memory.advance(self._state, np.asarray(observations), self._dither())
        return self._state, rewards, dones, infos

    def _dither(self) -> Array:
        return self._memory.draw(self._rng, self.num_envs // self._group_size).repeat(self._group_size, axis=0)
