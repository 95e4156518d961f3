"""The memory policy's settings, tuned on validation episodes of the ids that use it."""

from typing import Any

from risgym.envs.scenario import Scenario

_CHECKPOINTS = 4
_LONGEST_ROLLOUT = 64


def preset(scenario: Scenario, given: dict[str, Any]) -> dict[str, Any]:
    """Changes to the preset of the algorithm that `given` names."""
    features, ppo = scenario.observation == "features", given["algorithm"] == "ppo"
    values: dict[str, Any] = {
        "stochastic": False,
        "group_size": 2,
        "learning_rate": 1e-2,
        "width": 32 if features else 16,
    }
    if features and scenario.csi_nmse_db is None:  # there is no noise for a grid layer to take out
        values["grid_width"] = 0
    n_steps = min(max(scenario.episode_steps, 8), _LONGEST_ROLLOUT)
    if ppo:
        pairs = not (scenario.switch_cost or given.get("discount")) and given.get("group_size", 2) == 2
        values |= {"paired": pairs and bool(given.get("paired", True)), "log_std_init": -2.5}
        values |= {"n_envs": 256 if features else 64, "n_steps": n_steps, "batch_size": 256, "n_epochs": 1}
        timesteps = 3 * 2**18 if features and scenario.n_users > 1 else 2**18
    else:
        values |= {"n_envs": 128, "n_steps": n_steps, "gradient_steps": n_steps if features else n_steps // 4 + 2}
        values["group_size"] = 1 if features else 2
        timesteps = 2**18 if features else 3 * 2**18
    if scenario.episode_steps >= _LONGEST_ROLLOUT and scenario.n_users == 1:
        values["validation_episodes"] = 128
    return values | {"timesteps": timesteps, "checkpoint_steps": timesteps // _CHECKPOINTS}
