"""The Stable-Baselines3 `VecEnv` shell over the batched core."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from risgym import Link, checks
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.registry import DEFAULT_ID
from risgym.envs.render import Display
from risgym.envs.scenario import Scenario


class RISVecEnv(VecEnv):
    """All members are one object, so attributes and methods are shared rather than per member."""

    def __init__(self, scenario: Scenario, n_envs: int, render_mode: str | None = None) -> None:
        self.core, self.render_mode = Core(scenario, n_envs), render_mode
        self._display = Display(self.core, render_mode)
        super().__init__(n_envs, self.core.observation_space(), self.core.actions.space())

    @property
    def link(self) -> Link:
        """The true links, (n_envs,), that the next actions are scored on."""
        return self.core.link()

    def reset(self) -> Array:
        for options in self._options:
            checks.table("reset options", options, ())
        self.core.seed(self._seeds)
        self._reset_seeds()
        return self._restart()

    def step_async(self, actions: Array) -> None:
        self._actions = self.core.check(actions)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        core = self.core
        observations, rewards = core.step(self._actions)
        self._display.record()
        terminated, truncated = core.ends()
        infos: list[dict[str, Any]] = [
            {"se": se, "phases": phases, "TimeLimit.truncated": truncated}
            for se, phases in zip(core.se.tolist(), core.theta.copy(), strict=True)
        ]
        if done := terminated or truncated:
            for info, observation in zip(infos, observations, strict=True):
                info["terminal_observation"] = observation
            observations = self._restart()
        return observations, rewards.astype(np.float32), np.full(self.num_envs, done), infos

    def close(self) -> None:
        self._display.close()

    def get_images(self) -> Sequence[Array | None]:
        return [self._display.frame(i) for i in range(self.num_envs)]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        value = getattr(self, attr_name)
        return [value[i] if isinstance(value, Link) else value for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if len(set(self._get_indices(indices))) < self.num_envs:
            raise ValueError("the members of this VecEnv share their attributes; set one for all, with indices=None")
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        if method_name != "render":
            raise ValueError(f"this VecEnv has no separate envs to call {method_name!r} on; use SB3's make_vec_env")
        return [self._display.frame(i) for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _restart(self) -> Array:
        observations = self.core.reset()
        self._display.record()
        return observations


def make_vec_env(
    env_id: str = DEFAULT_ID,
    n_envs: int = 1,
    *,
    seed: int | None = None,
    render_mode: str | None = None,
    **options: Any,
) -> VecEnv:
    """An SB3 `VecEnv` that steps `n_envs` links at once. `options` are those of `gym.make`."""
    env = RISVecEnv(Scenario.from_id(env_id, options), n_envs, render_mode)
    if seed is not None:
        env.seed(checks.integer("seed", seed))
    return env
