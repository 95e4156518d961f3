"""Show a Stable-Baselines3 model its observations as `VecFrameStack` and `VecNormalize` did in training."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.envs.task import Task


def depth_of(policy: Any, task: Task) -> int:
    """How many observations `policy` takes at once.

    A saved model keeps no wrapper, only its space. A stack's has each of the env's limits so many times in a row, which
    tells it from the space of a larger env.
    """
    high: Any = getattr(getattr(policy, "observation_space", None), "high", ())
    depth = np.size(high) // task.observation_size
    return depth if depth > 1 and np.array_equal(high, task.observation_space.high.repeat(depth)) else 1


def viewer(policy: Any, depth: int) -> Callable[[Array], Array]:
    """A function from each observation of one episode, or of one batch of them, to what `policy` takes."""
    normaliser = _normaliser(policy)
    frames: list[Array] = []

    def normalised(values: Array) -> Array:
        """It may have stood inside the stack or around it, and its size tells which."""
        fits = normaliser is not None and normaliser.observation_space.shape[-1] == values.shape[-1]
        return normaliser.normalize_obs(values) if fits else values

    def stacked(observation: Array) -> Array:
        earlier = frames[1:] if frames else [np.zeros_like(observation)] * (depth - 1)
        frames[:] = [*earlier, normalised(observation)]
        return normalised(np.concatenate(frames, axis=-1))

    return stacked if depth > 1 else normalised


def has_lost_normaliser(policy: Any, task: Task) -> bool:
    """`save` leaves a `VecNormalize` out, but keeps the last observation, which then lies outside the env's limits."""
    last = getattr(policy, "_last_obs", None)
    if _normaliser(policy) is not None or not isinstance(last, np.ndarray):
        return False
    limits = np.tile(task.observation_space.high, depth_of(policy, task))
    return last.shape[1:] == limits.shape and bool((np.abs(last) > 1.001 * limits).any())


def warn_of_lost_normaliser(policy: Any, task: Task) -> None:
    """Say so if a model's figures are wrong because it was loaded without its `VecNormalize`."""
    if has_lost_normaliser(policy, task):
        logging.getLogger("risgym").warning(
            "Warning: this %s was trained on normalised observations and now has no VecNormalize, so its figures are "
            "wrong. Load it with env=VecNormalize.load(...), among the same wrappers as in training.",
            type(policy).__name__,
        )


def _normaliser(policy: Any) -> Any:
    return getattr(policy, "get_vec_normalize_env", lambda: None)()
