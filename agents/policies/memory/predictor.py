"""SB3's `predict` for a policy with a memory."""

import warnings
from typing import Any

import numpy as np

from agents.policies.centring import Centring
from agents.policies.memory.base import REAL
from agents.policies.memory.policy import MemoryPolicy
from risgym.checks import Array

_SAME = 1e-3  # reflection coefficients that are closer than this are one setting
State = tuple[Array, Array]  # the memory (B, size), and the action (B, N) that was taken on it


class Predictor:
    """Carries the memory from step to step, in `state` or, for a caller who passes none, by itself.

    What the caller leaves out it reads from the setting that each observation shows. The peak setting begins an
    episode, unless it was asked for in the middle of one. Without `state`, a setting that was not asked for belongs to
    an episode that it has not followed, so it warns and starts afresh.
    """

    def __init__(self, policy: MemoryPolicy, rng: np.random.Generator) -> None:
        self._policy, self._memory, self._rng = policy, policy.memory, rng
        self._actions = Centring(self._memory.task).own
        self._last: State | None = None

    def __call__(
        self, observation: Array, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, State]:
        memory, rows = self._memory, np.atleast_2d(observation)
        fresh = _flags(episode_start, len(rows))
        before = self._last if state is None else self._checked(state, len(rows))
        if before and len(before[0]) != len(rows):
            before = None
        if state is None or episode_start is None:
            asked, begins = self._read(rows, before)
            fresh = fresh | begins
            if state is None and not (fresh | asked).all():
                fresh = fresh | ~asked
                warnings.warn(
                    "this agent has a memory, and the observation neither begins an episode nor follows its last "
                    "action, so it starts afresh; pass back the state that predict returns, with episode_start",
                    stacklevel=3,
                )
        dither = memory.draw(self._rng, len(rows))
        if before is None or fresh.all():
            after = memory.start(rows, dither)
        else:
            after = memory.advance(before[0], rows, dither)
            if fresh.any():
                after[fresh] = memory.start(rows[fresh], dither[fresh])
        action = self._policy.predict(after, deterministic=deterministic)[0]
        self._last = after, action
        return action.reshape(*observation.shape[:-1], -1).copy(), self._last

    def _read(self, rows: Array, before: State | None) -> tuple[Array, Array]:
        """(B,) each: whether an observation shows the setting last asked for, and whether it begins an episode."""
        task, shown = self._memory.task, self._memory.setting(rows)
        element = task.surface_element

        def shows(theta: Any) -> Array:
            return np.abs(shown - element.coefficient(theta) * np.exp(-1j * element.peak_phase)).max(axis=1) < _SAME

        at_peak = shows(element.peak_phase)
        if before is None:
            return np.zeros(len(rows), bool), at_peak
        action, over = before[1].astype(float), self._memory.named(before[0])["steps"] + 1 >= task.episode_steps
        asked = shows(self._actions.decode(action, action))
        return asked, at_peak & (over | ~asked)

    def _checked(self, state: Any, count: int) -> State:
        shapes = [(count, self._memory.size), (count, self._memory.task.n_elements)]
        if not isinstance(state, tuple | list) or [np.shape(part) for part in state] != shapes:
            raise ValueError(f"state must be None, or what predict returned for {count} env(s): arrays of {shapes}")
        return np.ascontiguousarray(state[0], REAL), np.asarray(state[1])


def _flags(episode_start: Any, count: int) -> Array:
    flags = np.asarray(False if episode_start is None else episode_start)
    if flags.shape not in ((), (count,)) or not np.isin(flags, (0, 1)).all():
        raise ValueError(f"episode_start must be true or false for each of {count} env(s), got {episode_start!r:.200}")
    return np.broadcast_to(flags.astype(bool), count)
