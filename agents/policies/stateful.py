"""SB3's `predict` for a policy with a state, which has to know when each member's episode begins."""

import warnings
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from risgym import Task
from risgym.checks import Array
from solvers.policies.starts import begins_episode, shows_phases


class StatefulPredictor(ABC):
    """Carries a policy's state from step to step, in `state` or, for a caller who passes none, by itself.

    What the caller leaves out it reads from the observations. Without `state`, a setting that was not asked for and
    begins no episode belongs to one that it has not followed, so it warns and starts afresh.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self._last: Any = None

    def predict(
        self, observation: Array, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """The action for one observation or a batch, and the state to pass to the next call."""
        observations = np.atleast_2d(observation)
        starting = _flags(episode_start, len(observations))
        previous = self._last if state is None else self._checked(state, len(observations))
        if previous and len(previous[1]) != len(observations):
            previous = None
        if state is None or episode_start is None:
            parts, (theta, steps) = self._task.decode(observations), self._progress(previous) if previous else (None, 0)
            continuing = shows_phases(self._task, parts, theta) if previous else np.zeros(len(observations), bool)
            starting = starting | begins_episode(self._task, parts, continuing, steps)
            if state is None and not (starting | continuing).all():
                starting = starting | ~continuing
                warnings.warn(
                    "this agent has a memory, and the observation neither begins an episode nor follows its last "
                    "action, so it starts afresh; pass back the state that predict returns, with episode_start",
                    stacklevel=3,
                )
        action, self._last = self._act(observations, None if starting.all() else previous, starting, deterministic)
        return action.reshape(*np.shape(observation)[:-1], -1).copy(), self._last

    @abstractmethod
    def _act(self, observations: Array, previous: Any, starting: Array, deterministic: bool) -> tuple[Array, Any]:
        """Actions, and a new state: a tuple whose second part has a row per member. `starting` marks new episodes."""

    @abstractmethod
    def _progress(self, state: Any) -> tuple[Array, Array]:
        """The phases (B, N) that were last asked for, and the decisions (B,) made in the episode."""

    @abstractmethod
    def _checked(self, state: Any, count: int) -> Any:
        """A caller's `state`, if it is one for `count` members."""


def _flags(episode_start: Any, count: int) -> Array:
    flags = np.asarray(False if episode_start is None else episode_start)
    if flags.shape not in ((), (count,)) or not np.isin(flags, (0, 1)).all():
        raise ValueError(f"episode_start must be true or false for each of {count} env(s), got {episode_start!r:.200}")
    return np.broadcast_to(flags.astype(bool), count)
