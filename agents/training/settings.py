"""Training settings. The algorithm's and the policy's presets fill in what the user leaves out."""

import logging
import math
from contextlib import suppress
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import TYPE_CHECKING, Any

from agents.training.defaults import wants_memory
from agents.training.registry import ALGORITHMS, POLICIES, algorithm_named, design_named
from risgym import checks, plugins
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario

if TYPE_CHECKING:
    from agents.policies.base import Design
    from agents.training.algorithms.base import Algorithm

MAX_BUFFER_BYTES = 4 * 2**30
ALWAYS_USED = (
    *("algorithm", "policy", "seed", "timesteps", "checkpoint_steps", "validation_episodes"),
    *("n_envs", "n_steps", "learning_rate", "cloning_steps", "objective"),
)
_CRITERIA = {"mean": "se", "final": "final_se"}
_INTEGERS = {
    "seed": (0, 2**32 - 1),
    "timesteps": (0, 10**12),
    "checkpoint_steps": (1, 10**12),
    "validation_episodes": (1, 100_000),
    "n_envs": (1, 65_536),
    "group_size": (1, 65_536),
    "n_steps": (1, 100_000),
    "batch_size": (2, 2**20),
    "n_epochs": (1, 1000),
    "gradient_steps": (1, 10_000),
    "buffer_size": (1, 10**9),
    "policy_delay": (1, 10_000),
    "width": (1, 2048),
    "rounds": (1, 64),
    "cloning_steps": (1, 10**7),
    "critic_warmup": (0, 10**9),
    "grid_width": (0, 256),
}
_NUMBERS = {
    "learning_rate": (1e-9, 1),
    "discount": (0, 1),
    "gae_lambda": (0, 1),
    "log_std_init": (-10, 2),
    "ent_coef": (0, 100),
}


@dataclass(frozen=True)
class Settings:
    """Everything that decides a training run, apart from the env. docs/training.md explains each.

    A new setting is a field at the end and a line in the limits above.
    """

    algorithm: str = "ppo"
    policy: str = "shared"
    seed: int = 0
    timesteps: int = 1_048_576
    checkpoint_steps: int = 65_536
    validation_episodes: int = 256
    n_envs: int = 256
    group_size: int = 4
    n_steps: int = 16
    batch_size: int = 512
    n_epochs: int = 2
    gradient_steps: int = 1
    buffer_size: int = 20_000
    policy_delay: int = 200
    learning_rate: float = 4e-3
    discount: float = 0.0
    gae_lambda: float = 0.95
    log_std_init: float = -2.0
    ent_coef: float = 0.0
    width: int = 24
    rounds: int = 6
    paired: bool = False
    stochastic: bool = False
    cloning_steps: int = 2000
    critic_warmup: int = 0
    grid_width: int = 8
    objective: str = "mean"
    policy_class: Any = field(default=None, compare=False, repr=False)  # a user's own, which `policy` names

    def __post_init__(self) -> None:
        checks.choice("algorithm", self.algorithm, ALGORITHMS)
        checks.choice("objective", self.objective, _CRITERIA)
        if not self.own_policy:
            checks.choice("policy", self.policy, POLICIES)
        for name in ("paired", "stochastic"):
            object.__setattr__(self, name, checks.flag(name, getattr(self, name)))
        for check, limits in ((checks.integer, _INTEGERS), (checks.number, _NUMBERS)):
            for name, (low, high) in limits.items():
                object.__setattr__(self, name, check(name, getattr(self, name), low, high))  # type: ignore[arg-type]
        if self.n_envs % self.group_size:
            raise ValueError(f"n_envs ({self.n_envs}) must be a multiple of group_size ({self.group_size})")

    @classmethod
    def for_scenario(cls, scenario: Scenario, given: dict[str, Any], cloned: bool = False) -> "Settings":
        """The preset for this kind of scenario, algorithm and policy, changed by `given`.

        A policy that is not given is chosen to fit the rest. With `cloned` it can start from demonstrations.
        """
        given = {"algorithm": cls.algorithm} | checks.table("setting", given, SETTINGS)
        resolved = None
        if "policy" not in given and not cloned and wants_memory(scenario, given["algorithm"]):
            with suppress(ValueError):  # it does not fit; a fault in what the user gave shows again below
                resolved = cls._resolve(scenario, given | {"policy": "memory"})
        settings, unused = resolved or cls._resolve(scenario, dict(given))
        if unused:
            message = "Warning: %s with the %s policy makes no use of the setting %s here."
            logging.getLogger("risgym").warning(message, settings.algorithm, settings.policy, ", ".join(unused))
        return settings

    @classmethod
    def _resolve(cls, scenario: Scenario, given: dict[str, Any]) -> tuple["Settings", list[str]]:
        """The settings for `given`, which names the algorithm, and those of `given` that they make no use of."""
        algorithm = algorithm_named(given["algorithm"])
        if "policy" not in given:
            given["policy"] = next(iter(_fitting(scenario, algorithm)), cls.policy)
        own = None
        if not isinstance(given["policy"], str) or ":" in given["policy"]:
            from agents.policies.own import own_class  # loads torch

            own = own_class(given["policy"])
            given["policy"] = plugins.name_of(own)
        design = _design(given["policy"], own)
        searches = scenario.observation == "feedback"  # and so needs its random trials at test time too
        preset: dict[str, Any] = {"stochastic": searches}
        if scenario.n_users > 1 and scenario.speed_mps:  # the reference is solved anew at every step
            preset["validation_episodes"] = min(256, max(8, 512 // scenario.episode_steps))
        preset |= algorithm.preset(scenario, given, design.pairs) | design.preset(scenario, given)
        if isinstance(n_envs := given.get("n_envs"), Integral) and n_envs % preset.get("group_size", cls.group_size):
            preset |= {"group_size": math.gcd(n_envs, 2), "paired": False}
        settings = cls(**preset | given, policy_class=own)
        settings.check_fit(scenario)
        used = {*ALWAYS_USED, *algorithm.used(settings, scenario), *design.used(settings, scenario)}
        used -= design.unused(settings, scenario)
        return settings, [name for name in given if name not in used]

    @property
    def learner(self) -> type["Algorithm"]:
        """The class of `algorithm`."""
        return algorithm_named(self.algorithm)

    @property
    def design(self) -> "Design":
        """What `policy` stands for."""
        return _design(self.policy, self.policy_class)

    @property
    def own_policy(self) -> bool:
        """Whether `policy` names a user's class, as `module:name`."""
        return isinstance(self.policy, str) and ":" in self.policy

    @property
    def criterion(self) -> str:
        """The column of the learning curve that `objective` stands for, by which the best checkpoint is chosen."""
        return _CRITERIA[self.objective]

    def to_dict(self) -> dict[str, Any]:
        """JSON values. Settings newer than 0.1.0 are left out at their defaults, so that its runs and keys hold."""
        newer = SETTINGS[SETTINGS.index("cloning_steps") + 1 :]
        values = {name: getattr(self, name) for name in SETTINGS}
        return {name: value for name, value in values.items() if name not in newer or value != getattr(Settings, name)}

    def check_fit(self, scenario: Scenario) -> None:
        """Refuse an algorithm or policy that cannot act in `scenario`."""
        algorithm, design = self.learner, self.design
        reason = design.misfit(scenario) if design.class_for(algorithm) else f"cannot be trained by {self.algorithm}"
        if reason:
            others = " or ".join(map(repr, _fitting(scenario, algorithm)))
            advice = f"use policy={others}" if others else "use another algorithm"
            raise ValueError(f"policy={self.policy!r} {reason}; {advice}")
        algorithm.check(self, scenario)
        design.check(self, scenario)

    def check_memory(self, scenario: Scenario) -> None:
        """Refuse a batch of envs, or a rollout or replay buffer, past its limit."""
        self.check_buffer(observation_size(scenario, self.n_envs))

    def check_buffer(self, size: int) -> None:
        """Refuse a rollout or replay buffer past its limit, for observations of `size` values."""
        count, decided_by = self.learner.buffer(self)
        if (needed := 8 * size * count) > MAX_BUFFER_BYTES:
            raise ValueError(
                f"the training buffer would take {needed / 2**30:.1f} GiB and the limit is {MAX_BUFFER_BYTES >> 30}; "
                f"lower {decided_by}"
            )


SETTINGS = tuple(setting.name for setting in fields(Settings) if setting.name != "policy_class")


def observation_size(scenario: Scenario, n_envs: int = 1) -> int:
    """The length of one observation. A batch of `n_envs` that is past its limit is refused."""
    return Core(scenario, n_envs).observation_space().shape[0]


def _design(name: str, own: type | None) -> "Design":
    """The design of a built-in policy, or of the user's class `own`."""
    from agents.policies.own import Own  # loads torch

    if own is None and ":" in name:
        raise ValueError(
            f"the run has its own policy class, {name!r:.200}, which is imported only when you name it again: "
            "--policy MODULE:CLASS, or policy= in Python"
        )
    return design_named(name) if own is None else Own(own)


def _fitting(scenario: Scenario, algorithm: type["Algorithm"]) -> list[str]:
    """The policies that `algorithm` can train in `scenario`, the default first."""
    designs = {name: design_named(name) for name in POLICIES}
    return [name for name, design in designs.items() if design.class_for(algorithm) and not design.misfit(scenario)]
