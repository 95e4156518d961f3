"""The algorithms and policies by name. Each is imported on first use, because its file loads torch."""

import pkgutil
from typing import TYPE_CHECKING

from risgym import checks

if TYPE_CHECKING:
    from agents.policies.base import Design
    from agents.training.algorithms.base import Algorithm

ALGORITHMS = {
    "ppo": "agents.training.algorithms.ppo:PPO",
    "sac": "agents.training.algorithms.sac:SAC",
    "td3": "agents.training.algorithms.td3:TD3",
    "ddpg": "agents.training.algorithms.ddpg:DDPG",
    "gradient": "agents.training.algorithms.gradient:Gradient",
}
POLICIES = {  # the default is the first that fits the scenario and the algorithm
    "shared": "agents.policies.shared:Shared",
    "unrolled": "agents.policies.unrolled:Unrolled",
    "memory": "agents.policies.memory.design:Remembers",
    "mlp": "agents.policies.mlp:Mlp",
}


def algorithm_named(name: str) -> type["Algorithm"]:
    """The class behind `--algorithm name`."""
    return pkgutil.resolve_name(ALGORITHMS[checks.choice("algorithm", name, ALGORITHMS)])


def design_named(name: str) -> "Design":
    """The design behind `--policy name`."""
    return pkgutil.resolve_name(POLICIES[checks.choice("policy", name, POLICIES)])()
