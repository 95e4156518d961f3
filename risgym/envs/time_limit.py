"""Keep Gymnasium's `max_episode_steps` and our `episode_steps` one and the same number.

Only an env's spec tells it its id, and so which of its options the caller chose. The warnings wait for that too.
"""

import inspect
from dataclasses import replace
from typing import Any

from gymnasium.envs import registration
from gymnasium.envs.registration import EnvSpec

from risgym import checks
from risgym.envs.advice import advise, warn
from risgym.envs.core import Core
from risgym.envs.registry import SCENARIOS
from risgym.envs.scenario import Scenario


class TimeLimited:
    """An env that `gym.make` or `gym.make_vec` may hand a spec, in which it states its length.

    Attributes:
        cut: The limit is one step, which truncates. An `episode_steps` of 1 would terminate.
    """

    core: Core
    cut = False
    _id: str | None = None
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            self._id = spec.id if spec.id in SCENARIOS else None
            self._limit_to(self._limit_in(spec))
            self._warn()
            spec = replace(spec, max_episode_steps=1 if self.cut else self.core.next_scenario.episode_steps)
        self._spec = spec

    def _build(self, options: dict[str, Any], size: int, limit: int | None = None) -> None:
        self.core = Core(Scenario.from_options(options), size)
        self._unchecked_options: dict[str, Any] | None = options
        self._steps = self.core.scenario.episode_steps
        self._given_steps = options.get("episode_steps")
        self._conflict: str | None = None
        self._limit_to(limit)

    def _limit_in(self, spec: EnvSpec) -> int | None:
        return spec.kwargs.get("max_episode_steps")

    def _limit_to(self, limit: int | None) -> None:
        if limit in (None, -1):
            return
        steps = checks.integer("max_episode_steps", limit, 1)
        self.cut = steps == 1
        self._conflict = None
        chosen = self._given_steps != SCENARIOS.get(self._id or "", {}).get("episode_steps")
        if steps != self._steps and (chosen or self._steps == 1):
            steps = min(steps, self._steps)
            self._conflict = (
                f"max_episode_steps is {limit} and episode_steps is {self._steps}, so episodes end after {steps}; "
                "give only episode_steps"
            )
        if not self.cut:
            self.core.change(replace(self.core.next_scenario, episode_steps=steps))

    def _warn(self) -> None:
        """Once: when the spec comes, or at the first reset of an env that has none."""
        if (options := self._unchecked_options) is not None:
            self._unchecked_options = None
            warn(self._conflict)
            advise(self.core.next_scenario, options, self._id)


def limit_of_make(spec: EnvSpec) -> int | None:
    """The limit in the call of `gym.make` that is handing out `spec`, however that function has been wrapped.

    `gym.make` tells only a wrapper, which can cut an episode but not lengthen it. Gymnasium's one hook that comes after
    that wrapper, `additional_wrappers`, would rule out `make_vec`. So the limit is read from the call itself.
    """
    frame = inspect.currentframe()
    while frame and frame.f_globals is not vars(registration):
        frame = frame.f_back
    call = frame.f_locals if frame else {}
    if "max_episode_steps" in call and "env_spec" in call:
        return call["max_episode_steps"] or call["env_spec"].max_episode_steps
    if spec.max_episode_steps is None:
        warn("this env cannot see a max_episode_steps here, so that can only shorten episodes; give episode_steps")
    return spec.max_episode_steps
