"""Which algorithm and policy a run gets when the user names only one of them, or neither."""

from typing import Any

from risgym.envs.scenario import Scenario


def first_choices(scenario: Scenario, given: dict[str, Any], cloned: bool) -> list[dict[str, str]]:
    """Pairs to try, best first, before PPO and the first policy that fits. `cloned` runs start from demonstrations.

    The memory policy leads where one observation is not enough. PPO trains it, since it needs rewards alone, except
    where it falls well short of `gradient`.
    """
    asked = given.get("policy") == "memory" or given.get("algorithm") == "gradient"
    if cloned or given.get("policy", "memory") != "memory" or not (asked or _gains_from_memory(scenario)):
        return []
    algorithms = ["gradient", "ppo"] if scenario.observation == "pilots" else ["ppo"]
    return [{"algorithm": name, "policy": "memory"} for name in algorithms]


def _gains_from_memory(scenario: Scenario) -> bool:
    averages = scenario.csi_nmse_db is not None and not scenario.speed_mps
    helps = averages or scenario.n_users > 1 or not scenario.sensor_type.shows_channel
    return scenario.observation == "pilots" or (helps and scenario.episode_steps > 1)
