"""Turn whatever a user calls a policy into a function from observations to actions."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from agents.scoring.frames import depth_of, viewer
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario

Act = Callable[[Array], Any]


def accepts(policy: Any, argument: str) -> bool:
    """Whether `policy` has a `predict` that takes this keyword."""
    parameters = inspect.signature(policy.predict).parameters if hasattr(policy, "predict") else {}
    return argument in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())


def actor(policy: Any, deterministic: bool = True, depth: int = 1) -> Act:
    """A function that plays one episode, or one batch of them, carrying a recurrent policy's state along.

    A model is shown the last `depth` observations.
    """
    if not hasattr(policy, "predict"):
        if not callable(policy):
            raise ValueError(f"a policy must have a predict method or be a function, got {type(policy).__name__}")
        return policy
    accepted = [key for key in ("state", "episode_start", "deterministic") if accepts(policy, key)]
    view = viewer(policy, depth)
    state = None
    first = True

    def act(observation: Array) -> Any:
        nonlocal state, first
        starts = np.full(observation.shape[:-1] or 1, first)
        offered = {"state": state, "episode_start": starts, "deterministic": deterministic}
        result = policy.predict(view(observation), **{key: offered[key] for key in accepted})
        action, state = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
        first = False
        return action

    return act


def takes_batches(policy: Any, scenario: Scenario) -> bool:
    """Whether a user's `policy` answers a batch of observations with a batch of actions, found by trying."""
    core = Core(scenario, 3)
    core.seed(0)
    act = actor(policy, depth=depth_of(policy, scenario))
    observations = core.reset()
    try:
        return np.shape(act(observations)) == (3, scenario.action_size)
    except Exception:  # code written for one observation fails in any way; a real fault shows again on one
        return False


@contextmanager
def seeded_torch(seed: int) -> Iterator[None]:
    """Make the actions that a user's model samples repeat, and leave torch's stream as it was."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
