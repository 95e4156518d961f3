"""The Stable-Baselines3 `VecEnv` adapter over the batched core."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv

from risgym import checks
from risgym.checks import Array
from risgym.envs.adapter import EnvAdapter
from risgym.envs.advice import advise
from risgym.envs.core import Core, member_of
from risgym.envs.meanings import listing_options
from risgym.envs.registry import DEFAULT_ID
from risgym.envs.render import METADATA, Display
from risgym.envs.scenario import OPTIONS, Scenario


@listing_options
class RISVecEnv(EnvAdapter, VecEnv):
    """All members are one object, so attributes and methods are shared rather than per member.

    As with SB3's own `make_vec_env`, an episode's last `info` has the "episode" entry of a `Monitor`.
    """

    def __init__(self, scenario: Scenario, n_envs: int, render_mode: str | None = None) -> None:
        self.core, self.render_mode = Core(scenario, n_envs), render_mode
        self._display, self._began = Display(self.core, render_mode), time.time()
        super().__init__(self.core.size, self.task.observation_space, self.task.action_space)
        self.metadata["render_fps"] = METADATA["render_fps"]

    def reset(self) -> Array:
        links, seeds = [self.given_link(options) for options in self._options], self._seeds
        self._reset_options()
        if any(link is not links[0] for link in links):
            raise ValueError("the members of this VecEnv reset together; give them one 'link' of shape (n_envs,)")
        self.core.seed(seeds)
        self._reset_seeds()
        return self._restart(links[0])

    def step_async(self, actions: Array) -> None:
        self._actions = self.core.check(actions)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        core = self.core
        observations, rewards = core.step(self._actions)
        self._display.record()
        self._returns += rewards
        terminated, truncated = core.ends()
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": truncated} for _ in range(self.num_envs)]
        for key, values in core.info().items():
            if isinstance(values, dict):
                each = [member_of(values, member) for member in range(self.num_envs)]
            else:
                each = values.tolist() if values.ndim == 1 else values
            for info, value in zip(infos, each, strict=True):
                info[key] = value
        if done := terminated or truncated:
            seconds = round(time.time() - self._began, 6)
            for info, observation, total in zip(infos, observations, self._returns.round(6).tolist(), strict=True):
                info["terminal_observation"] = observation
                info["episode"] = {"r": total, "l": core.steps, "t": seconds}
            observations = self._restart()
        return observations, rewards.astype(np.float32), np.full(self.num_envs, done), infos

    def close(self) -> None:
        self._display.close()

    def get_images(self) -> Sequence[Array | None]:
        return [self._display.frame(i) for i in range(self.num_envs)]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        value = getattr(self, attr_name)
        return [value[i] if attr_name == "link" else value for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Change an env option for all members, from their next episode on."""
        checks.choice("env option for set_attr", attr_name, OPTIONS)
        if sorted(set(self._get_indices(indices))) != list(range(self.num_envs)):
            raise ValueError(f"the members of this VecEnv share {attr_name}; set it for all, with indices=None")
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        members = self._get_indices(indices)
        if method_name == "render":
            return [self._display.frame(i) for i in members]
        if method_name == "get_wrapper_attr":
            return self.get_attr(method_args[0], indices)
        if method_name == "set_wrapper_attr":
            self.set_attr(method_args[0], method_args[1], indices)
            return [True for _ in members]
        raise ValueError(f"this VecEnv has no separate envs to call {method_name!r} on; use SB3's make_vec_env")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _restart(self, link: Any = None) -> Array:
        observations = self.core.reset(link=link)
        self._returns = np.zeros(self.num_envs)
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
    """An SB3 `VecEnv` that steps `n_envs` links at once. `options` are those of `gym.make`.

    Member i plays the episodes of one env seeded with `seed + i`. Episode rewards reach SB3's log with no `Monitor`.
    `set_attr` changes an option such as `snr_db` for all members, from their next episode on.
    """
    env = RISVecEnv(scenario := Scenario.from_id(env_id, options), n_envs, render_mode)
    advise(scenario, options, env_id)
    if seed is not None:
        env.seed(checks.integer("seed", seed))
    return env
