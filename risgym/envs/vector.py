"""The `gymnasium.vector.VectorEnv` shell."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from risgym import checks
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.render import METADATA, Display
from risgym.envs.scenario import Scenario
from risgym.links.single import Link

_MODES = {name: mode for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP) for name in (mode.value, mode.name)}


class RISVectorEnv(VectorEnv[Array, Array, Array]):
    """`num_envs` links stepped at once. Seeded with s, member i plays the episodes of one env seeded with s + i."""

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self._mode = _MODES[checks.choice("autoreset_mode", getattr(autoreset_mode, "value", autoreset_mode), _MODES)]
        self.metadata = METADATA | {"autoreset_mode": self._mode}
        self.core = Core(Scenario.from_options(options), num_envs)
        self._display = Display(self.core, render_mode)
        self.num_envs, self.render_mode = self.core.size, render_mode
        self.single_observation_space = self.core.observation_space()
        self.single_action_space = self.core.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def link(self) -> Link:
        """The true links, (num_envs,), that the next actions are scored on."""
        return self.core.link()

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        mask = checks.table("reset options", options or {}, ["reset_mask"]).get("reset_mask", True)
        if not np.all(mask):
            raise ValueError("the envs of this batch reset together; for reset_mask use vectorization_mode='sync'")
        self.core.seed(seed)
        return self._restart(), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        core, count = self.core, self.num_envs
        actions = core.check(actions)
        if any(core.ends()):  # only with NEXT_STEP: this step is spent on the reset
            return self._restart(), np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), {}
        observations, rewards = core.step(actions)
        self._display.record()
        terminated, truncated = core.ends()
        info = self._masked(se=core.se.copy(), phases=core.theta.copy())
        if (terminated or truncated) and self._mode is AutoresetMode.SAME_STEP:
            info = self._masked(final_obs=np.fromiter(observations, object, count), final_info=info)
            observations = self._restart()
        return observations, rewards, np.full(count, terminated), np.full(count, truncated), info

    def render(self) -> Any:
        if self.render_mode != "rgb_array":
            return None
        return tuple(self._display.frame(i) for i in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        self._display.close()

    def _restart(self) -> Array:
        observations = self.core.reset()
        self._display.record()
        return observations

    def _masked(self, **info: Any) -> dict[str, Any]:
        """Add the `_key` masks with which Gymnasium marks the members that have each key: here, all."""
        return info | {f"_{key}": np.ones(self.num_envs, bool) for key in info}
