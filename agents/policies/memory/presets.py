"""The memory policy's settings, tuned on validation episodes of the ids that use it. docs/memory.md lists them."""

from typing import Any

from risgym.envs.scenario import Scenario

_CHECKPOINTS = 4
_LONG = 64  # steps; an episode this long has many alike, so it needs fewer envs, and a rollout stops here
_TIMESTEPS = {  # by algorithm and kind of task
    "ppo": {"one user": 3 * 2**16, "several users": 3 * 2**18, "short search": 2**19, "long search": 2**17},
    "gradient": {"one user": 2**18, "several users": 3 * 2**17, "short search": 2**19, "long search": 3 * 2**17},
}


def preset(scenario: Scenario, given: dict[str, Any]) -> dict[str, Any]:
    """Changes to the preset of the algorithm that `given` names."""
    features, n_steps = scenario.sensor_type.shows_channel, min(max(scenario.episode_steps, 8), _LONG)
    long = n_steps == _LONG
    values: dict[str, Any] = {"n_steps": n_steps, "learning_rate": 1e-2, "stochastic": False}
    if features:
        task = "several users" if scenario.n_users > 1 else "one user"
        values |= {"width": 32} | ({"grid_width": 0} if scenario.csi_nmse_db is None else {})  # no noise to take out
    else:
        task, values["width"] = "long search" if long else "short search", 16
    if long and scenario.n_users == 1:
        values["validation_episodes"] = 128
    if given["algorithm"] == "ppo":
        pairs = not (scenario.switch_cost or given.get("discount")) and given.get("group_size", 2) == 2
        values |= {"paired": pairs and bool(given.get("paired", True)), "group_size": 2, "log_std_init": -2.5}
        values |= {"n_envs": 256 if features else 64, "batch_size": 256, "n_epochs": 1}
        if task == "one user":  # the plain rule is nearly right, and bolder steps spoil its last one
            values |= {"learning_rate": 3e-3, "log_std_init": -3.3}
    else:
        values |= {"n_envs": 64 if long else 128, "group_size": 1 if features else 2}
        values["gradient_steps"] = n_steps if features else n_steps // 4 + 2
    timesteps = _TIMESTEPS.get(given["algorithm"], _TIMESTEPS["ppo"])[task]
    return values | {"timesteps": timesteps, "checkpoint_steps": timesteps // _CHECKPOINTS}
