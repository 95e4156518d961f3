"""Rewards measured against other envs that play the same episode."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from agents.vec_env import RISVecEnv
from risgym import checks
from risgym.checks import Array


class GroupBaseline(VecEnvWrapper):
    """Groups of members play the same episode, and each reward is measured against the rest of its group.

    The SE differs far more between channels than between nearby actions, and scale-free observations cannot tell a
    critic which channel is a good one. The others' mean does not depend on a member's own action, so subtracting it
    removes that noise and leaves the policy gradient unbiased. An episode's end is final: nothing is bootstrapped.
    SB3's log still shows the true episode rewards.

    Args:
        venv: From `agents.make_vec_env`, under any wrappers. Seeded with s, group g plays the episodes of seed s + g.
        size: Members in a group. It must divide the number of envs; 1 leaves the rewards as they are.
        same_state: Show all members the first one's observation. That is sound only where the reward does not
            depend on the phases set before, and only this step's reward counts (`gamma=0`).
    """

    def __init__(self, venv: VecEnv, size: int = 4, same_state: bool = False) -> None:
        links = getattr(venv, "unwrapped", None)
        if not isinstance(links, RISVecEnv):
            raise ValueError(f"GroupBaseline needs an env from agents.make_vec_env, got {type(venv).__name__}")
        super().__init__(venv)
        self._links, self._size = links, checks.integer("size", size, 1)
        self._same_state, self._grouped = checks.flag("same_state", same_state), False
        if self.num_envs % self._size:
            raise ValueError(f"n_envs ({self.num_envs}) must be a multiple of the group's size ({self._size})")
        self._require_stateless()

    def seed(self, seed: int | None = None) -> list[int | None]:
        return self._shared(self.venv.seed(seed))

    def reset(self) -> Any:
        links, streams = self._links, self._links.core.streams.main
        if links._seeds[0] is None and not self._grouped:  # each member has a stream of its own, or none yet
            self.venv.seed(int(streams[0].integers(2**32)) if streams else None)
        links._seeds, self._grouped = self._shared(links._seeds), True
        return self._shown(self.venv.reset())

    def step_async(self, actions: Array) -> None:
        core = self._links.core
        if core.episodes and not core.steps:
            self._require_stateless()
            first_se = core.se.reshape(-1, self._size)
            if not np.allclose(first_se, first_se[:, :1]):
                raise ValueError(
                    "the members of a group have different channels; reset through GroupBaseline, and let a channel "
                    "function draw only from the generator that it is given"
                )
        self.venv.step_async(actions)

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        groups = rewards.reshape(-1, self._size)
        if self._size > 1:
            groups = groups - (groups.sum(axis=1, keepdims=True) - groups) / (self._size - 1)
        if dones[0]:
            for info in infos:
                info["TimeLimit.truncated"] = False
        return self._shown(observations), groups.ravel(), dones, infos

    def _shared(self, seeds: Any) -> list[int | None]:
        return [seeds[i // self._size] for i in range(self.num_envs)]

    def _shown(self, observations: Any) -> Any:
        return np.asarray(observations)[:: self._size].repeat(self._size, axis=0) if self._same_state else observations

    def _require_stateless(self) -> None:
        scenario = self._links.core.scenario
        if self._same_state and scenario.has_memory:
            raise ValueError(
                "same_state needs a reward free of the phases before: no switch_cost, no action='increment', "
                "no dynamics"
            )
