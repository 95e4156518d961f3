"""What training needs to know about a kind of policy."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from agents.training.settings import Settings
from risgym.envs.scenario import Scenario

if TYPE_CHECKING:
    from agents.training.algorithms.base import Algorithm


class Design:
    """A value of `--policy`: its classes, where they can act, and its tuned settings.

    Attributes:
        classes: Torch modules with SB3's policy interface. An algorithm trains the first that extends its
            `policy_base`.
        uses: The settings that it reads.
        presets: By algorithm, its changes to that algorithm's preset.
        normalised: Whether it sees each entry of an observation scaled by that entry's running mean and variance.
        pairs: Whether it can explore in opposite directions (the `paired` setting).
        cloning_rate: The learning rate for fitting it to demonstrations, or None if that cannot be done.
    """

    classes: tuple[type, ...] = ()
    uses: tuple[str, ...] = ()
    presets: ClassVar[dict[str, dict[str, Any]]] = {}
    normalised = False
    pairs = False
    cloning_rate: float | None = 1e-2

    def class_for(self, algorithm: type["Algorithm"]) -> Any:
        """The class that `algorithm` trains, or None."""
        return next((cls for cls in self.classes if issubclass(cls, algorithm.policy_base)), None)

    def misfit(self, scenario: Scenario) -> str | None:
        """Why it cannot act in `scenario`, in words that follow the policy's name; None if it can."""
        return None

    def preset(self, scenario: Scenario, given: dict[str, Any]) -> dict[str, Any]:
        """Changes to the algorithm's preset. `given` holds the user's settings, and always `algorithm`."""
        return dict(self.presets.get(given["algorithm"], {}))

    def check(self, settings: Settings, scenario: Scenario) -> None:
        """Refuse settings with which it cannot be built."""

    def used(self, settings: Settings, scenario: Scenario) -> set[str]:
        """The settings that it reads in this run."""
        return set(self.uses)

    def unused(self, settings: Settings, scenario: Scenario) -> set[str]:
        """The settings that the algorithm means for the policy, and that do not reach it."""
        return set()

    def arguments(self, settings: Settings, scenario: Scenario) -> dict[str, Any]:
        """Keyword arguments of its class, besides the algorithm's `policy_arguments`."""
        return {}

    def all_arguments(self, settings: Settings, scenario: Scenario) -> dict[str, Any]:
        """Every keyword argument that its class is built with."""
        return settings.learner.policy_arguments(settings) | self.arguments(settings, scenario)

    def wrap(self, env: VecEnv, scenario: Scenario, group_size: int) -> VecEnv:
        """The env as the policy sees it in training."""
        return env

    def predictor(self, policy: Any, scenario: Scenario, rng: np.random.Generator) -> Callable[..., Any]:
        """What turns the env's observations into actions, with the signature of SB3's `predict`."""
        return policy.predict

    def unloadable(self, scenario: Scenario) -> str | None:
        """Why trained weights cannot act in `scenario`, whatever they were trained on; None if they can."""
        return None

    def needs(self, scenario: Scenario) -> dict[str, Any]:
        """The options, besides the kinds of observation and action, that trained weights are tied to."""
        return {}
