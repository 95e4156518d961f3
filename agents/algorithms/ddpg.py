"""`--algorithm ddpg`."""

from typing import Any

import stable_baselines3

from agents.algorithms.td3 import TD3
from agents.settings import Settings


class DDPG(TD3):
    """Deep deterministic policy gradient: TD3 with one critic and no noise on the target's action."""

    model_class = stable_baselines3.DDPG

    @classmethod
    def policy_arguments(cls, settings: Settings) -> dict[str, Any]:
        return {"n_critics": 1}
