"""Turn whatever a user calls a policy into a function from a batch of observations to a batch of actions."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from solvers.policies.registry import named

Act = Callable[[Array], Any]


def bound_to(policy: Any, core: Core, episode_seed: int) -> Any:
    """`policy` ready to act in `core`. Our own policies are rebound to it; a user's is returned as it is."""
    if isinstance(policy, str):
        policy = named(policy, core)
    return policy.on(core, episode_seed) if is_ours(policy) else policy


def is_ours(policy: Any) -> bool:
    """Whether `policy` is a name, a solver policy or an `Agent`: these take batches and can be rebound."""
    return isinstance(policy, str) or any(
        c.__module__ in ("solvers.policies.base", "agents.agent") for c in type(policy).__mro__
    )


def actor(policy: Any) -> Act:
    """A function that plays one episode, or one batch of them, carrying a recurrent policy's state along."""
    if not hasattr(policy, "predict"):
        if not callable(policy):
            raise ValueError(f"a policy must have a predict method or be a function, got {type(policy).__name__}")
        return policy
    accepted = inspect.signature(policy.predict).parameters
    takes_all = any(p.kind is p.VAR_KEYWORD for p in accepted.values())
    normaliser = getattr(policy, "get_vec_normalize_env", lambda: None)()
    state, first = None, True

    def act(observation: Array) -> Any:
        nonlocal state, first
        offered = {"state": state, "episode_start": np.full(observation.shape[:-1] or 1, first), "deterministic": True}
        result = policy.predict(
            observation if normaliser is None else normaliser.normalize_obs(observation),
            **{key: value for key, value in offered.items() if takes_all or key in accepted},
        )
        action, state = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
        first = False
        return action

    return act


def takes_batches(policy: Any, scenario: Scenario) -> bool:
    """Whether `policy` answers a batch of observations with a batch of actions, found by trying."""
    if is_ours(policy):
        return True
    core = Core(scenario, 3)
    core.seed(0)
    act, observations = actor(policy), core.reset()
    try:
        return np.shape(act(observations)) == core.theta.shape
    except Exception:  # code written for one observation fails in any way; a real fault shows again on one
        return False
