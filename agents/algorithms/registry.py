"""The algorithms by name. Each is imported on first use, because its file loads torch."""

import pkgutil
from typing import Any

from agents.settings import Settings
from risgym import checks

ALGORITHMS = {
    "ppo": "agents.algorithms.ppo:PPO",
    "sac": "agents.algorithms.sac:SAC",
    "td3": "agents.algorithms.td3:TD3",
    "ddpg": "agents.algorithms.ddpg:DDPG",
    "dqn": "agents.algorithms.dqn:DQN",
    "gradient": "agents.algorithms.gradient:Gradient",
    "episodic": "agents.algorithms.episodic:Episodic",
}


def learner_of(settings: Settings) -> Any:
    """The `Algorithm` class that `settings` name."""
    return pkgutil.resolve_name(ALGORITHMS[checks.choice("algorithm", settings.algorithm, ALGORITHMS)])
