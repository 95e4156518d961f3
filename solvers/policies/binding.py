"""Find the simulators behind an env, and work through or refuse the wrappers on the way."""

from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces, wrappers
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper

from risgym.checks import Array
from risgym.envs.core import Core

_KEEP_OBSERVATIONS = (
    *(wrappers.FlattenObservation, wrappers.DtypeObservation),
    *(wrappers.vector.FlattenObservation, wrappers.vector.DtypeObservation),
)
Lift = Callable[[Array], Array]


class Binding(NamedTuple):
    """A core, and the maps, innermost first, that turn its actions into those that its wrappers expect."""

    core: Core
    lifts: tuple[Lift, ...] = ()

    def lift(self, action: Array) -> Array:
        """The outermost env's action for the core's `action`."""
        for lift in self.lifts:
            action = lift(action)
        return action


def cores_of(env: Any) -> list[Core]:
    """The cores behind a risgym env, under any wrappers or in-process vector env."""
    return [core for core, _ in _layers(env)]


def bind(env: Any, reads_observations: bool) -> list[Binding]:
    """A `Binding` per core. Wrappers that a policy could not act through are refused by name."""
    bindings = []
    for core, layers in _layers(env):
        for wrapper in layers if reads_observations else ():
            _require_plain_observations(wrapper)
        bindings.append(Binding(core, tuple(lift for wrapper in layers[::-1] if (lift := _lift_of(wrapper)))))
    return bindings


def _inner(env: Any) -> Any:
    own = getattr(env, "__dict__", {})  # some wrappers forward unknown attributes
    return own.get("env", own.get("venv"))


def _layers(env: Any, outer: tuple[Any, ...] = ()) -> list[tuple[Core, tuple[Any, ...]]]:
    """Each core with the wrappers around it, outermost first."""
    if (inner := _inner(env)) is not None:
        return _layers(inner, (*outer, env))
    if isinstance(core := getattr(env, "core", env), Core):
        return [(core, outer)]
    if hasattr(env, "envs"):
        return [found for member in env.envs for found in _layers(member, outer)]
    raise ValueError(f"env must be a risgym env, or a vector of them in this process; got {type(env).__name__}")


def _require_plain_observations(wrapper: Any) -> None:
    changes = isinstance(wrapper, gym.ObservationWrapper | VectorObservationWrapper) or vars(wrapper).get("norm_obs")
    changes = changes or wrapper.observation_space != _inner(wrapper).observation_space
    if changes and not isinstance(wrapper, _KEEP_OBSERVATIONS):
        raise ValueError(
            f"the wrapper {type(wrapper).__name__} changes the observations, and this policy reads the env's own; "
            "play it in an env without that wrapper"
        )


def _lift_of(wrapper: Any) -> Lift | None:
    """The inverse of what `wrapper` does to an action, found by trying: None if it does nothing, or a rescaling."""
    outer, inner = wrapper.action_space, _inner(wrapper).action_space
    maps = isinstance(wrapper, gym.ActionWrapper | VectorActionWrapper)
    if (not maps and outer == inner) or isinstance(wrapper, wrappers.StickyAction):
        return None
    if maps and outer.shape == inner.shape:
        apply = wrapper.action if isinstance(wrapper, gym.ActionWrapper) else wrapper.actions
        boxes = isinstance(outer, spaces.Box) and isinstance(inner, spaces.Box)
        low, high = (np.maximum(inner.low, -1e3), np.minimum(inner.high, 1e3)) if boxes else (0, inner.nvec)
        trial = np.random.default_rng(0).uniform(low, high).astype(inner.dtype)
        for lift in (
            None,
            *([_rescaling(inner, outer)] if boxes and outer.is_bounded() and inner.is_bounded() else []),
        ):
            if np.allclose(apply(lift(trial) if lift else trial.copy()), trial, atol=1e-4):
                return lift
    raise ValueError(
        f"the wrapper {type(wrapper).__name__} changes the actions in a way that this policy cannot undo; "
        "play it in an env without that wrapper"
    )


def _rescaling(inner: spaces.Box, outer: spaces.Box) -> Lift:
    low, high, outer_low, outer_high = (np.atleast_2d(e)[0] for e in (inner.low, inner.high, outer.low, outer.high))
    return lambda action: (outer_low + (action - low) * (outer_high - outer_low) / (high - low)).astype(outer.dtype)
