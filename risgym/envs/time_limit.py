"""Keep Gymnasium's `max_episode_steps` and our `episode_steps` one and the same number."""

import sys
from dataclasses import replace

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from risgym import checks
from risgym.envs.core import Core
from risgym.envs.registry import SCENARIOS


class TimeLimited:
    """An env that learns its limit when `gym.make` or `gym.make_vec` hands it its spec, and states its length there."""

    core: Core
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            limit, caller = spec.kwargs.get("max_episode_steps"), sys._getframe(1)
            # `gym.make` tells only a wrapper, which can cut an episode but not lengthen it. So the limit has to be read
            # from that call, or a longer one would be dropped in silence.
            if caller.f_code is gym.make.__code__:
                limit = caller.f_locals.get("max_episode_steps") or caller.f_locals["env_spec"].max_episode_steps
                limit = None if limit == 1 else limit  # left to the wrapper, since our own single step would terminate
            if limit not in (None, -1):
                self._limit_to(checks.integer("max_episode_steps", limit, 1), spec)
            spec = replace(spec, max_episode_steps=self.core.next_scenario.episode_steps)
        self._spec = spec

    def _limit_to(self, limit: int, spec: EnvSpec) -> None:
        scenario = self.core.next_scenario
        chosen = spec.kwargs.get("episode_steps") != SCENARIOS.get(spec.id, {}).get("episode_steps")
        if limit != scenario.episode_steps and (chosen or scenario.episode_steps == 1):
            steps = min(limit, scenario.episode_steps)
            gym.logger.warn(
                f"max_episode_steps is {limit} and episode_steps is {scenario.episode_steps}, so episodes end after "
                f"{steps}; give only episode_steps"
            )
            limit = steps
        self.core.change(replace(scenario, episode_steps=limit))
