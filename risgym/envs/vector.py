"""The `gymnasium.vector.VectorEnv` adapter."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from risgym import checks
from risgym.checks import Array
from risgym.envs.adapter import EnvAdapter
from risgym.envs.meanings import listing_options
from risgym.envs.render import METADATA, Display
from risgym.envs.time_limit import TimeLimited

_MODES = {name: mode for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP) for name in (mode.value, mode.name)}


@listing_options
class RISVectorEnv(EnvAdapter, TimeLimited, VectorEnv[Array, Array, Array]):
    """`num_envs` links stepped at once. Seeded with s, member i plays the episodes of one env seeded with s + i."""

    closed = True  # until it is whole: Gymnasium may close even an env whose construction failed

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        self._mode = _MODES[checks.choice("autoreset_mode", getattr(autoreset_mode, "value", autoreset_mode), _MODES)]
        self.metadata = METADATA | {"autoreset_mode": self._mode}
        self._build(options, num_envs, max_episode_steps)
        self._display = Display(self.core, render_mode)
        self.num_envs = self.core.size
        self.render_mode = render_mode
        self.single_observation_space = self.task.observation_space
        self.single_action_space = self.task.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.closed = False

    @property
    def np_random(self) -> np.random.Generator:
        """The first member's generator. Setting it seeds every member from the one given."""
        if not self.core.streams.main:
            self._seed(None)
        return self.core.streams.main[0]

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self.core.seed(value.integers(2**63, size=self.num_envs))
        self._np_random_seed = -1

    @property
    def np_random_seed(self) -> Any:
        """The seed that repeats this batch's episodes: a number, a tuple of them, or -1 if it is not known."""
        if not self.core.streams.main:
            self._seed(None)
        return self._np_random_seed

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        link = self.given_link(options, "reset_mask")
        self._warn()
        if not np.all((options or {}).get("reset_mask", True)):
            raise ValueError("the envs of this batch reset together; for reset_mask use vectorization_mode='sync'")
        if seed is not None or not self.core.streams.main:
            self._seed(seed)
        return self._restart(link), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        core = self.core
        count = self.num_envs
        actions = core.check(actions)
        if any(self._ends()):  # only with NEXT_STEP: this step is spent on the reset
            return self._restart(), np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), {}
        observations, rewards = core.step(actions)
        self._display.record()
        terminated, truncated = self._ends()
        info = self._masked(**core.info())
        if "metrics" in info:
            info["metrics"] = self._masked(**info["metrics"])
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

    def _ends(self) -> tuple[bool, bool]:
        terminated, truncated = self.core.ends()
        return terminated, truncated or (self.cut and self.core.steps > 0)

    def _seed(self, seed: Any) -> None:
        seed = np.random.SeedSequence().entropy % 2**127 if seed is None else seed  # type: ignore[operator]
        self.core.seed(seed)
        self._np_random_seed = tuple(np.asarray(seed, object)) if np.ndim(seed) else int(seed)  # type: ignore[assignment]

    def _restart(self, link: Any = None) -> Array:
        observations = self.core.reset(link=link)
        self._display.record()
        return observations

    def _masked(self, /, **info: Any) -> dict[str, Any]:
        """Add the `_key` masks with which Gymnasium marks the members that have each key: here, all."""
        return info | {f"_{key}": np.ones(self.num_envs, bool) for key in info}
