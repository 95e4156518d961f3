"""SB3's `predict` for a policy with a memory."""

from typing import Any

import numpy as np

from agents.policies.centring import Centring
from agents.policies.memory.base import REAL
from agents.policies.memory.policy import MemoryPolicy
from agents.policies.stateful import StatefulPredictor
from risgym.checks import Array

State = tuple[Array, Array]  # the memory (B, size), and the action (B, N) that was taken on it


class Predictor(StatefulPredictor):
    """Brings the memory up to date, and lets the policy act on it."""

    def __init__(self, policy: MemoryPolicy, rng: np.random.Generator) -> None:
        super().__init__(policy.memory.task)
        self._policy, self._memory, self._rng = policy, policy.memory, rng
        self._actions = Centring(self._task).own

    def _act(self, rows: Array, before: State | None, starting: Array, deterministic: bool) -> tuple[Array, State]:
        memory, dither = self._memory, self._memory.draw(self._rng, len(rows))
        after = memory.start(rows, dither) if before is None else memory.advance(before[0], rows, dither)
        if before is not None and starting.any():
            after[starting] = memory.start(rows[starting], dither[starting])
        action = self._policy.predict(after, deterministic=deterministic)[0]
        return action, (after, action)

    def _progress(self, state: State) -> tuple[Array, Array]:
        action = state[1].astype(float)
        return self._actions.decode(action, action), self._memory.named(state[0])["steps"] + 1

    def _checked(self, state: Any, count: int) -> State:
        shapes = [(count, self._memory.size), (count, self._task.n_elements)]
        if not isinstance(state, tuple | list) or [np.shape(part) for part in state] != shapes:
            raise ValueError(f"state must be None, or what predict returned for {count} env(s): arrays of {shapes}")
        return np.ascontiguousarray(state[0], REAL), np.asarray(state[1])
