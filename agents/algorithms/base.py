"""What the training loop needs from an algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from agents.policies.own import design_of
from agents.policies.tensors import section
from agents.settings import MAX_BUFFER_BYTES, Settings
from risgym.checks import Array
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task


class Algorithm(ABC):
    """A value of `--algorithm`. The class says where it fits; an instance is one run's learner.

    Attributes:
        policy_base: It trains the policy classes that extend this one.
        uses: The settings that it reads, besides `settings.ALWAYS_USED`.
        ignores: Those of the latter that it does not read.
        uses_simulator_gradient: Whether it learns from more than rewards, which tables must say.
        policy: The torch module in training. Its actions are `Centring(task).own`.
        steps: Env steps taken so far, over all envs.
        updates: Gradient updates so far. A checkpoint keeps both counts.
    """

    policy_base: type
    uses: tuple[str, ...] = ()
    ignores: tuple[str, ...] = ()
    uses_simulator_gradient = False
    policy: Any

    def __init__(self, settings: Settings, scenario: Scenario) -> None:
        """An untrained learner, whose first weights follow from `settings.seed`."""
        self.settings = settings
        self.task = scenario.task
        self.steps = self.updates = 0

    design = staticmethod(design_of)

    @classmethod
    def preset(cls, task: Task, given: dict[str, Any], pairs: bool) -> dict[str, Any]:
        """Changes to the defaults of `Settings`. `given` holds the user's settings; `pairs` is the policy design's."""
        return {}

    @classmethod  # noqa: B027  (most algorithms serve every kind of task)
    def check_task(cls, task: Task) -> None:
        """Refuse a task that it cannot train on with any policy."""

    @classmethod
    def check(cls, settings: Settings, task: Task) -> None:
        """Refuse a task or settings that it cannot train with."""
        if settings.paired:
            raise ValueError(f"{settings.algorithm} cannot explore in pairs; leave paired unset")

    @classmethod
    def used(cls, settings: Settings, task: Task) -> set[str]:
        """The settings that it reads in this run."""
        return set(cls.uses)

    @classmethod
    def buffer(cls, settings: Settings) -> tuple[int, str]:
        """How many observations it holds at once, and the settings that decide that."""
        return settings.n_envs * settings.n_steps, "n_envs or n_steps"

    @classmethod
    def check_buffer(cls, settings: Settings, size: int) -> None:
        """Refuse a rollout or replay buffer past its limit, for observations of `size` values."""
        count, decided_by = cls.buffer(settings)
        if (needed := 8 * size * count) > MAX_BUFFER_BYTES:
            raise ValueError(
                f"the training buffer would take {needed / 2**30:.1f} GiB and the limit is {MAX_BUFFER_BYTES >> 30}; "
                f"lower {decided_by}"
            )

    @classmethod
    def policy_arguments(cls, settings: Settings) -> dict[str, Any]:
        """Keyword arguments that every class under `policy_base` takes."""
        return {}

    @classmethod
    def policy_recipe(cls, settings: Settings, task: Task) -> tuple[Any, dict[str, Any]]:
        """The policy's class and all its keyword arguments."""
        design = cls.design(settings)
        offered = cls.policy_arguments(settings) | design.offered(settings, task)
        return design.class_for(cls.policy_base), design.taken(offered, task)

    @classmethod
    def build_policy(cls, settings: Settings, task: Task) -> Any:
        """An untrained policy for `task`. Its weights are drawn from torch's random stream."""
        policy, arguments = cls.policy_recipe(settings, task)
        return policy(task.observation_space, task.action_space, lambda _: 0.0, **arguments)

    @classmethod
    def first_weights(
        cls, settings: Settings, task: Task, trained: dict[str, Array], training: Callable[[], Scenario]
    ) -> dict[str, Array]:
        """The weights with which a run in `task` began, before any cloning, made again from its seed.

        `trained` are its later ones. `training` gives its scenario with the channels, or raises if they are gone.
        """
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(settings.seed)
            policy = cls.build_policy(settings, task)
        cls.prepare(policy, trained, training)
        unscaled = {
            "observation/mean": np.zeros(task.observation_size),
            "observation/var": np.ones(task.observation_size),
        }
        return _arrays(policy) | unscaled

    @classmethod  # noqa: B027  (most algorithms have nothing to do)
    def prepare(cls, policy: Any, trained: dict[str, Array], training: Callable[[], Scenario]) -> None:
        """Give a new `policy` what it takes from the training channels before it learns."""

    @abstractmethod
    def learn(self, steps: int, seeds: np.random.SeedSequence, report: Callable[[int], None]) -> None:
        """Train on new episodes for at least `steps` more env steps, and bring `steps` and `updates` up to date.

        All randomness comes from `seeds`. `report` is to be called often, with the steps of the whole run so far.
        """

    @abstractmethod
    def optimisers(self) -> dict[str, torch.optim.Optimizer]:
        """The optimisers whose state a checkpoint keeps, by name."""

    def learning_rate(self, steps: int) -> float:
        """The rate after `steps` env steps: it falls linearly to 0 over the run."""
        return self.settings.learning_rate * max(0, 1 - steps / max(self.settings.timesteps, 1))

    def weights(self) -> dict[str, Array]:
        """What an agent needs to act."""
        return _arrays(self.policy)

    def training_state(self) -> dict[str, Array]:
        """What training needs besides, to go on."""
        return {
            f"optimiser/{name}/{index}/{key}": value.numpy()
            for name, optimiser in self.optimisers().items()
            for index, state in optimiser.state_dict()["state"].items()
            for key, value in state.items()
        }

    def restore(self, arrays: dict[str, Array]) -> None:
        """Put both of the above back into a new learner."""
        self.policy.load_state_dict(section(arrays, "policy"))
        for name, optimiser in self.optimisers().items():
            state: dict[int, dict[str, Any]] = {}
            for path, value in section(arrays, f"optimiser/{name}").items():
                index, key = path.split("/")
                state.setdefault(int(index), {})[key] = value
            optimiser.load_state_dict(optimiser.state_dict() | {"state": state})

    def start_cloning(self, observations: Array) -> Callable[[Array], Array]:
        """Get ready to fit the policy to `observations`, and return what turns a batch of them into its input."""
        return lambda batch: batch

    def cloning_loss(self, observations: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
        """The mean absolute error of the policy's deterministic action."""
        return (self.policy._predict(observations, deterministic=True) - target).abs().mean()

    def end_cloning(self) -> None:  # noqa: B027  (most algorithms have nothing to do)
        """Bring any copies of the policy up to date."""


def _arrays(policy: Any) -> dict[str, Array]:
    return {f"policy/{name}": value.numpy().copy() for name, value in policy.state_dict().items()}
