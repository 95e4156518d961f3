"""Play a dict with a policy for each agent of `risgym.parallel_env` as one policy of the whole env."""

import inspect
import os
from collections.abc import Mapping
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.scoring.adapters import Act, actor
from agents.scoring.frames import depth_of, warn_of_lost_normaliser
from risgym.checks import Array
from risgym.envs.task import Task
from risgym.envs.team import Team
from solvers.policies.base import Rebindable


def is_team(policy: Any) -> bool:
    """Whether `policy` is a dict of policies, and not a policy that happens to be a dict too."""
    return isinstance(policy, Mapping) and not callable(policy) and not hasattr(policy, "predict")


class TeamPolicy:
    """Shows each agent's policy only that agent's observation, and joins their actions.

    Args:
        policies: For each agent, a function from observation to action or anything with SB3's `predict`. Agents may
            share one, and each then has a recurrent state of its own.
        task: That of the whole env.
    """

    def __init__(self, policies: Mapping[str, Any], task: Task) -> None:
        self._team = Team(task)
        self._team.require_all(policies, "policy")
        self._members = {agent: _Member(policies[agent], agent, self._team) for agent in self._team.agents}
        self.simulator_gradient = any(getattr(policy, "simulator_gradient", False) for policy in policies.values())

    def predict(
        self, observation: Array, state: dict[str, Act] | None = None, deterministic: bool = True
    ) -> tuple[Array, dict[str, Act]]:
        """The joint action for one observation of the whole env or a batch. `state` is None at an episode's start."""
        actors = state or {agent: member.actor(deterministic) for agent, member in self._members.items()}
        actions = {agent: actors[agent](own) for agent, own in self._team.observations(observation).items()}
        return self._team.joint_action(actions, observation.shape[:-1]), actors


class _Member:
    """One agent's policy. A model whose spaces are those of SuperSuit's padding wrappers is played as through them."""

    def __init__(self, policy: Any, agent: str, team: Team) -> None:
        _require_own_policy(policy, agent)
        self._policy = policy
        self._padding, self._depth = _padding_and_depth(policy, agent, team)
        self._action_size = len(team.action_entries[agent])
        longest_action = max(map(len, team.action_entries.values()))
        action_shape = getattr(getattr(policy, "action_space", None), "shape", None)
        self._pads_actions = action_shape == (longest_action,)

    def actor(self, deterministic: bool) -> Act:
        """A function that plays one episode, or one batch of them."""
        act = actor(self._policy, deterministic, self._depth)

        def act_padded(observation: Array) -> Any:
            if self._padding:
                zeros = np.zeros((*observation.shape[:-1], self._padding), observation.dtype)
                observation = np.concatenate([observation, zeros], axis=-1)
            action = act(observation)
            return np.asarray(action)[..., : self._action_size] if self._pads_actions else action

        return act_padded


def _require_own_policy(policy: Any, agent: str) -> None:
    """Refuse what `evaluate` takes only for the whole env: names, runs, solvers, and makers of policies."""
    if isinstance(policy, str | os.PathLike | Rebindable):
        raise ValueError(f"{agent} cannot be played by a name, a run or a built-in policy: those act for the whole env")
    has_predict = hasattr(policy, "predict")
    first_argument = None
    if callable(policy) and not has_predict:
        with suppress(ValueError):  # some built-in functions have no signature
            first_argument = next(iter(inspect.signature(policy).parameters), "no argument")
    makes_policy = inspect.isclass(policy) or first_argument in ("task", "env", "link", "links", "no argument")
    if makes_policy or not (has_predict or callable(policy)):
        raise ValueError(
            f"the policy of {agent} must be a function of its observation, or an object with a predict method. To use "
            "the task, pass a function of `task` that returns the whole dict"
        )


def _padding_and_depth(policy: Any, agent: str, team: Team) -> tuple[int, int]:
    """How many zeros `policy` takes after the agent's observation, and how many observations at once."""
    space = getattr(policy, "observation_space", None)
    if not isinstance(space, spaces.Box):
        return 0, 1
    own = team.observation_space(agent).high
    limits = [team.observation_space(other).high for other in team.agents]
    longest = max(map(len, limits))
    padded = np.max([np.pad(high, (0, longest - len(high)), constant_values=high.max()) for high in limits], axis=0)
    for high in (own, padded):
        depth = depth_of(policy, _observing(high))
        if space.shape == (depth * len(high),):
            warn_of_lost_normaliser(policy, _observing(space.high))
            return len(high) - len(own), depth
    raise ValueError(
        f"the policy of {agent} takes observations of shape {space.shape}, and that agent's have {len(own)} entries, "
        f"or {longest} if padded. If it was trained through other wrappers, pass a function that applies them"
    )


def _observing(high: Array) -> Any:
    """Stands for a task whose observations have these limits."""
    return SimpleNamespace(observation_space=spaces.Box(-high, high), observation_size=len(high))
