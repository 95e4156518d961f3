"""Find the simulators behind an env, and work through or refuse the wrappers on the way."""

from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces, wrappers
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper

from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task

_KEEP_OBSERVATIONS = (
    *(wrappers.FlattenObservation, wrappers.DtypeObservation),
    *(wrappers.vector.FlattenObservation, wrappers.vector.DtypeObservation),
)
Lift = Callable[[Array], Array]


class Binding(NamedTuple):
    """What a policy acts on.

    Attributes:
        source: The env's scenario, or only its task where the policy was given no more.
        core: The simulator, if there is one.
        lifts: The maps, innermost first, that turn its actions into those that its wrappers expect.
    """

    source: Task
    core: Core | None = None
    lifts: tuple[Lift, ...] = ()

    @property
    def task(self) -> Task:
        """What a fair policy may know."""
        return self.source.task if isinstance(self.source, Scenario) else self.source

    def scenario(self) -> Scenario:
        """Where the episodes come from on which a baseline may prepare."""
        if not (isinstance(self.source, Scenario) or self.source.generated):
            raise ValueError("this baseline prepares on training channels, which a task does not hold; give it the env")
        return self.source if isinstance(self.source, Scenario) else Scenario.of(self.source)

    def lift(self, action: Array) -> Array:
        """The outermost env's action for the core's `action`."""
        for lift in self.lifts:
            action = lift(action)
        return action


def bind(env: Any, reads_observations: bool) -> list[Binding]:
    """A `Binding` for a task, or for each env behind any wrappers. One that it could not act through is refused."""
    bindings = []
    for found, layers in _layers(env):
        for wrapper in layers if reads_observations else ():
            _require_plain_observations(wrapper)
        bindings.append(found._replace(lifts=tuple(lift for wrapper in layers[::-1] if (lift := _lift_of(wrapper)))))
    return bindings


def core_of(env: Any) -> Core:
    """The simulator behind one risgym env, under any wrappers."""
    return simulator(_layers(env)[0][0])


def simulator(binding: Binding) -> Core:
    """The binding's core, for a policy that cannot do without."""
    if binding.core is None:
        raise ValueError("this reads the channel from a simulated env, so give it the env and not its task")
    return binding.core


def _inner(env: Any) -> Any:
    own = getattr(env, "__dict__", {})  # some wrappers forward unknown attributes
    return own.get("env", own.get("venv"))


def _layers(env: Any, outer: tuple[Any, ...] = ()) -> list[tuple[Binding, tuple[Any, ...]]]:
    """Each env with the wrappers around it, outermost first."""
    if (inner := _inner(env)) is not None:
        return _layers(inner, (*outer, env))
    if isinstance(core := getattr(env, "core", env), Core):
        return [(Binding(core.next_scenario, core), outer)]
    if isinstance(task := env if isinstance(env, Task) else getattr(env, "task", None), Task):
        return [(Binding(task), outer)]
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
