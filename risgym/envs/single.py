"""The `gymnasium.Env` shell."""

from typing import Any

import gymnasium as gym

from risgym import checks
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.render import METADATA, Display
from risgym.envs.scenario import Scenario
from risgym.links.single import Link


class RISEnv(gym.Env[Array, Array]):
    """One link whose RIS phases the agent sets. `options` are those of docs/environments.md."""

    metadata = METADATA

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        self.core = Core(Scenario.from_options(options), 1)
        self._display = Display(self.core, render_mode)
        self.render_mode = render_mode
        self.observation_space = self.core.observation_space()
        self.action_space = self.core.actions.space()

    @property
    def link(self) -> Link:
        """The true link that the next action is scored on."""
        return self.core.link()[0]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        checks.table("reset options", options or {}, ())
        if seed is not None:
            self._np_random, self._np_random_seed = self.core.scenario.generator(seed), seed
        self.core.rngs = [self.np_random]
        observation = self.core.reset()
        self._display.record()
        return observation[0], {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        core = self.core
        observation, reward = core.step(core.check(action, batched=False))
        self._display.record()
        return observation[0], float(reward[0]), *core.ends(), {"se": float(core.se[0]), "phases": core.theta[0].copy()}

    def render(self) -> Any:
        return self._display.frame(0)

    def close(self) -> None:
        self._display.close()
