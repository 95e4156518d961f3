"""The settings that suit each pair of policy and algorithm, tuned on validation episodes."""

from typing import Any

from agents.settings import MAX_BUFFER_BYTES
from risgym import Flight, Queues, Task, Throughput

_OFF_POLICY: dict[str, Any] = {"width": 128, "n_envs": 128, "batch_size": 256, "learning_rate": 1e-3}
_OFF_POLICY |= {"timesteps": 2**21, "checkpoint_steps": 2**17}
_DETERMINISTIC: dict[str, Any] = {"timesteps": 131_072, "n_envs": 64, "group_size": 8, "buffer_size": 40_000}
_DETERMINISTIC |= {"log_std_init": -1.2, "critic_warmup": 300}
_CHECKPOINTS = 4
_LONG = 64  # steps; an episode this long has many alike, so it needs fewer envs, and a rollout stops here
_TIMESTEPS = {  # by algorithm and kind of task
    "ppo": {"one user": 3 * 2**16, "several users": 3 * 2**18, "short search": 2**19, "long search": 2**17},
    "gradient": {"one user": 2**18, "several users": 3 * 2**17, "short search": 2**19, "long search": 3 * 2**17},
}


def _shared(task: Task, given: dict[str, Any]) -> dict[str, Any]:
    exact = task.csi_nmse_db is None and not task.time_varying and task.observation != "feedback"
    return {
        "ppo": {"timesteps": 524_288} if exact else {},
        "td3": _DETERMINISTIC | {"policy_delay": 2},
        "ddpg": _DETERMINISTIC | {"policy_delay": 1},
    }.get(given["algorithm"], {})


def _mlp(task: Task, given: dict[str, Any]) -> dict[str, Any]:
    if task.codebook:  # a reading pays off in later steps
        own: dict[str, Any] = {"width": 256, "discount": 0.0 if task.sensor_type.shows_channel else 0.5}
        return own | ({"learning_rate": 1e-3, "ent_coef": 0.01} if given["algorithm"] == "ppo" else {})
    if given["algorithm"] == "ppo":
        return {"width": 256, "learning_rate": 1e-3}
    room = {"buffer_size": min(100_000, MAX_BUFFER_BYTES // (8 * task.observation_size))}
    own = {"group_size": 1, "ent_coef": 0.015} if given["algorithm"] == "sac" else {"log_std_init": -1.2}
    return _OFF_POLICY | room | own


def _memory(task: Task, given: dict[str, Any]) -> dict[str, Any]:
    features = task.sensor_type.shows_channel
    n_steps = min(max(task.episode_steps, 8), _LONG)
    long = n_steps == _LONG
    values: dict[str, Any] = {"n_steps": n_steps, "learning_rate": 1e-2, "stochastic": False}
    if features:
        kind = "several users" if task.several_users else "one user"
        values["width"] = 32
        if task.csi_nmse_db is None:  # no noise to take out
            values["grid_width"] = 0
    else:
        kind = "long search" if long else "short search"
        values["width"] = 16
    if long and not task.several_users:
        values["validation_episodes"] = 128
    if given["algorithm"] == "ppo":
        pairs = not (task.has_memory or given.get("discount")) and given.get("group_size", 2) == 2
        values |= {"paired": pairs and bool(given.get("paired", True)), "group_size": 2, "log_std_init": -2.5}
        values |= {"n_envs": 256 if features else 64, "batch_size": 256, "n_epochs": 1}
        if kind == "one user":  # the plain rule is nearly right, and bolder steps spoil its last one
            values |= {"learning_rate": 3e-3, "log_std_init": -3.3}
    else:
        values |= {"n_envs": 64 if long else 128, "group_size": 1 if features else 2}
        values["gradient_steps"] = n_steps if features else n_steps // 4 + 2
    timesteps = _TIMESTEPS.get(given["algorithm"], _TIMESTEPS["ppo"])[kind]
    return values | {"timesteps": timesteps, "checkpoint_steps": timesteps // _CHECKPOINTS}


def _recurrent(task: Task, given: dict[str, Any]) -> dict[str, Any]:
    if task.sensor_type.shows_channel:
        steps = 2**16 * min(task.episode_steps, 4)
        return {"width": 32, "rounds": 10, "learning_rate": 1e-2, "timesteps": steps, "checkpoint_steps": steps // 4}
    return {"width": 96, "n_envs": 32 if task.episode_steps >= _LONG else 128, "timesteps": 2**19}


def with_dynamics(task: Task, given: dict[str, Any], family: str) -> dict[str, Any]:
    """The last changes to a preset, where an action has lasting effects. They hold for a user's own policy too.

    Members of a group soon reach different states, so they cannot be paired. PPO still gains from groups, whose
    members share the luck of the episode, such as its traffic.
    """
    values: dict[str, Any] = {"validation_episodes": 16, "group_size": 1, "paired": False}
    if given["algorithm"] == "episodic":
        return values | _episodic_with_dynamics(task, family)
    values["discount"] = _discount(task)
    if family == "mlp":
        values["width"] = 128
    if given["algorithm"] == "ppo":
        values |= {"n_envs": 64, "n_steps": min(task.episode_steps, 16), "batch_size": 256, "n_epochs": 4}
        values |= {"gae_lambda": 0.9, "learning_rate": 1e-3, "timesteps": 2**20, "checkpoint_steps": 2**18}
        values["group_size"] = 4
        return values | ({"log_std_init": -0.7} if family == "mlp" else {})
    values |= {"n_envs": 32, "batch_size": 256, "learning_rate": 1e-3, "timesteps": 2**18, "checkpoint_steps": 2**16}
    if given["algorithm"] in ("td3", "ddpg"):
        values |= {"policy_delay": 2, "critic_warmup": 300} | ({"log_std_init": -0.7} if family == "mlp" else {})
    return values


def _episodic_with_dynamics(task: Task, family: str) -> dict[str, Any]:
    n_envs, updates = 32, 256
    values: dict[str, Any] = {"width": 32, "learning_rate": 1.5e-2} if family == "attention" else {}
    if family == "attention" and task.dynamics.find(Flight):  # it starts from a good rule
        updates = 48
        if task.dynamics.find(Queues):  # random traffic makes the gradient noisy
            n_envs = 128
            updates = 144
            values["learning_rate"] = 1e-2
    timesteps = updates * n_envs * task.episode_steps
    return values | {"n_envs": n_envs, "timesteps": timesteps, "checkpoint_steps": timesteps // 2}


def _discount(task: Task) -> float:
    """One that looks about an episode ahead, unless a built-in dynamics is known to need another."""
    if task.dynamics.find(Throughput):  # its rewards add up to its utility only without a discount
        return 1.0
    if task.dynamics.find(Queues):  # later rewards are mostly the luck of the traffic
        return 0.9
    return max(0.9, 1 - 1 / task.episode_steps)


# By the policy's family: changes to the preset of the algorithm that the user's settings name.
PAIRS = {"shared": _shared, "mlp": _mlp, "memory": _memory, "recurrent": _recurrent}
