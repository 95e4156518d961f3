"""A training algorithm's state as named arrays, and back."""

from typing import Any

import numpy as np

from agents.agent import section
from risgym.checks import Array


def _optimisers(model: Any) -> dict[str, Any]:
    if hasattr(model, "critic"):
        return {"actor": model.actor.optimizer, "critic": model.critic.optimizer}
    return {"policy": model.policy.optimizer}


def _statistics(model: Any) -> dict[str, Any]:
    return {"reward": model.env.ret_rms} | ({"observation": model.env.obs_rms} if model.env.norm_obs else {})


def weights_of(model: Any) -> dict[str, Array]:
    """What an agent needs to act: the networks and the normalisation statistics."""
    arrays = {f"policy/{name}": value.numpy().copy() for name, value in model.policy.state_dict().items()}
    for name, statistics in _statistics(model).items():
        arrays |= {f"{name}/{key}": np.array(getattr(statistics, key)) for key in ("mean", "var", "count")}
    return arrays


def optimiser_state_of(model: Any) -> dict[str, Array]:
    """What training needs besides, to go on."""
    return {
        f"optimiser/{name}/{index}/{key}": value.numpy()
        for name, optimiser in _optimisers(model).items()
        for index, state in optimiser.state_dict()["state"].items()
        for key, value in state.items()
    }


def restore(model: Any, arrays: dict[str, Array]) -> None:
    """Put both of the above back into a newly built model."""
    model.policy.load_state_dict(section(arrays, "policy"))
    for name, statistics in _statistics(model).items():
        statistics.mean, statistics.var = arrays[f"{name}/mean"], arrays[f"{name}/var"]
        statistics.count = float(arrays[f"{name}/count"])
    for name, optimiser in _optimisers(model).items():
        state: dict[int, dict[str, Any]] = {}
        for path, value in section(arrays, f"optimiser/{name}").items():
            index, key = path.split("/")
            state.setdefault(int(index), {})[key] = value
        optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
