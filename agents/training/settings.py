"""Training settings, and the tuned presets that fill in what the user leaves out. docs/training.md lists them."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any

from risgym import checks
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario

ALGORITHMS = ("ppo", "sac", "td3")
POLICIES = ("shared", "unrolled", "mlp")
MAX_BUFFER_BYTES = 4 * 2**30
MAX_LAYER_WEIGHTS = 2**25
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
    """Everything that decides a training run, apart from the env."""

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
    policy_delay: int = 200  # with TD3's usual 2, the actor saturates before the critic knows anything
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

    def __post_init__(self) -> None:
        checks.choice("algorithm", self.algorithm, ALGORITHMS)
        checks.choice("policy", self.policy, POLICIES)
        checks.flag("paired", self.paired)
        checks.flag("stochastic", self.stochastic)
        for check, limits in ((checks.integer, _INTEGERS), (checks.number, _NUMBERS)):
            for name, (low, high) in limits.items():
                object.__setattr__(self, name, check(name, getattr(self, name), low, high))  # type: ignore[arg-type]
        if self.n_envs % self.group_size:
            raise ValueError(f"n_envs ({self.n_envs}) must be a multiple of group_size ({self.group_size})")
        if self.algorithm == "ppo" and self.n_envs * self.n_steps < 2:
            raise ValueError("PPO needs n_envs x n_steps of at least 2")

    @classmethod
    def for_scenario(cls, scenario: Scenario, given: dict[str, Any]) -> "Settings":
        """The preset for this kind of scenario, algorithm and policy, changed by `given`."""
        given = checks.table("setting", given, SETTINGS)
        algorithm = checks.choice("algorithm", given.get("algorithm", "ppo"), ALGORITHMS)
        natural = "shared" if scenario.observation != "csi" else "unrolled" if algorithm == "ppo" else "mlp"
        policy = given.get("policy", "mlp" if algorithm == "td3" else natural)
        given |= {"algorithm": algorithm, "policy": checks.choice("policy", policy, POLICIES)}
        settings = cls(**_preset(scenario, given) | given)
        settings.check_fit(scenario)
        return settings

    def check_fit(self, scenario: Scenario) -> None:
        """Refuse an algorithm or policy that cannot act in `scenario`."""
        if self.paired and not _can_pair(scenario, asdict(self)):
            raise ValueError(
                "paired needs ppo with a shared or unrolled policy, group_size=2, discount=0, action='absolute' "
                "and no switch_cost"
            )
        if self.algorithm != "ppo" and scenario.action == "discrete":
            raise ValueError(f"{self.algorithm} needs continuous actions; use ppo, or the env option action='absolute'")
        if self.algorithm == "td3" and self.policy != "mlp":
            raise ValueError("td3 is offered only with policy='mlp'")
        if self.policy == "shared" and scenario.observation == "csi":
            raise ValueError("policy='shared' reads per-element observations; on csi use 'unrolled' or 'mlp'")
        if self.policy == "unrolled" and (self.algorithm, scenario.observation, scenario.action) != (
            "ppo",
            "csi",
            "absolute",
        ):
            raise ValueError("policy='unrolled' needs algorithm='ppo', observation='csi' and action='absolute'")
        if self.policy == "mlp" and (weights := observation_size(scenario) * self.width) > MAX_LAYER_WEIGHTS:
            raise ValueError(f"the first layer has {weights:,} weights; lower width to reach {MAX_LAYER_WEIGHTS:,}")

    def check_memory(self, scenario: Scenario) -> None:
        """Refuse a batch of envs, or a rollout or replay buffer, past its limit."""
        on_policy, size = self.algorithm == "ppo", observation_size(scenario, self.n_envs)
        needed = 8 * size * (self.n_envs * self.n_steps if on_policy else self.buffer_size)
        if needed > MAX_BUFFER_BYTES:
            raise ValueError(
                f"the training buffer would take {needed / 2**30:.1f} GiB and the limit is {MAX_BUFFER_BYTES >> 30}; "
                f"lower {'n_envs or n_steps' if on_policy else 'buffer_size'}"
            )


SETTINGS = tuple(field.name for field in fields(Settings))


def observation_size(scenario: Scenario, n_envs: int = 1) -> int:
    """The length of one observation. A batch of `n_envs` that is past its limit is refused."""
    return Core(scenario, n_envs).observation_space().shape[0]


def _can_pair(scenario: Scenario, values: dict[str, Any]) -> bool:
    """Whether a reward depends on this step's action alone, for a policy that can explore in opposite directions."""
    learner = values["algorithm"] == "ppo" and values["policy"] != "mlp" and values.get("group_size", 2) == 2
    return learner and not values.get("discount") and scenario.action == "absolute" and not scenario.switch_cost


def _preset(scenario: Scenario, given: dict[str, Any]) -> dict[str, Any]:
    """Changes to the defaults, found on validation episodes of the six ids."""
    algorithm, policy = given["algorithm"], given["policy"]
    preset: dict[str, Any] = {}
    if algorithm != "ppo":
        preset = {"n_envs": 32, "n_steps": 1, "timesteps": 163_840, "checkpoint_steps": 16_384, "log_std_init": -1.5}
        preset |= {"batch_size": 128, "ent_coef": 0.01, "learning_rate": 3e-3}
    if policy == "mlp":
        preset |= {"width": 256, "learning_rate": 1e-3}
        if algorithm != "ppo":
            preset |= {"width": 128, "n_envs": 128, "batch_size": 256, "timesteps": 2**21, "checkpoint_steps": 2**17}
            preset |= {"group_size": 1, "ent_coef": 0.015} if algorithm == "sac" else {"log_std_init": -1.2}
            preset["buffer_size"] = min(100_000, MAX_BUFFER_BYTES // (8 * observation_size(scenario)))
    elif algorithm == "ppo":
        exact = scenario.csi_nmse_db is None and not scenario.speed_mps and scenario.observation != "feedback"
        preset["timesteps"] = 524_288 if exact else 1_048_576
    if scenario.observation == "feedback":
        preset["stochastic"] = True  # a search needs its random trials at test time too
    elif _can_pair(scenario, given) and given.get("paired", True):
        preset |= {"paired": True, "group_size": 2, "log_std_init": -2.5}
    if type(n_envs := given.get("n_envs")) is int and n_envs % preset.get("group_size", Settings.group_size):
        preset |= {"group_size": math.gcd(n_envs, 2), "paired": False}
    return preset
