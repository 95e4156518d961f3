"""The `gymnasium.Env` adapter."""

from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from risgym.channels.streams import Streams
from risgym.checks import Array
from risgym.envs.adapter import EnvAdapter
from risgym.envs.core import member_of
from risgym.envs.meanings import listing_options
from risgym.envs.render import METADATA, Display
from risgym.envs.time_limit import TimeLimited, limit_of_make


@listing_options
class RISEnv(EnvAdapter, TimeLimited, gym.Env[Array, Array]):
    """One link whose RIS phases the agent sets."""

    metadata = METADATA

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        self._build(options, 1)
        self._display = Display(self.core, render_mode)
        self.render_mode = render_mode
        self.observation_space = self.task.observation_space
        self.action_space = self.task.action_space

    @property
    def link(self) -> Any:
        """The true `Link`, `MultiUserLink` or `System` that the next action is scored on."""
        return self.core.link()[0]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        core = self.core
        link = self.given_link(options)
        self._warn()
        if seed is not None:
            self._np_random = core.scenario.generator(seed)
            self._np_random_seed = int(seed)
        if self.np_random not in core.streams.main:
            core.streams = Streams([self.np_random])
        observation = core.reset(link=link)
        self._display.record()
        return observation[0], {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        core = self.core
        observation, reward = core.step(core.check(action, batched=False))
        self._display.record()
        info = {"value": core.result.value.item(), "se": core.se.item(), **core.details(0)}
        if core.scenario.constraints:
            info |= member_of(core.measures(), 0)
        return observation[0], reward.item(), *core.ends(), info

    def render(self) -> Any:
        return self._display.frame(0)

    def close(self) -> None:
        self._display.close()

    def _limit_in(self, spec: EnvSpec) -> int | None:
        return limit_of_make(spec)
