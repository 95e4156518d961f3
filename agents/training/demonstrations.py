"""Datasets of what the oracle does on training channels."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from agents.scoring.episodes import Progress, batches, quiet
from risgym import checks, plugins
from risgym.checks import Array
from risgym.envs.advice import advise
from risgym.envs.core import Core
from risgym.envs.registry import full_id
from risgym.envs.scenario import Scenario
from risgym.files.storage import stored
from risgym.files.storage.writing import require_free
from solvers.policies.oracle import OraclePolicy, SolverPolicy, reference_for

Teacher = str | Callable[[Any], Any]
_DETOUR_RADIANS = 1.5


def record(
    env_id: str,
    out: str | os.PathLike[str],
    *,
    episodes: int = 2000,
    solver: Teacher | None = None,
    seed: int = 0,
    overwrite: bool = False,
    progress: Progress = quiet,
    **options: Any,
) -> None:
    """Write the observations of training episodes, each with the action of `solver` on the true channel, to `out`.

    `solver` is one of `solvers.METHODS`, or your own function from a link to phases, as itself or as "module:name".
    By default it is the reference of the score: "fp" on the paper's link, and else "best".
    """
    scenario = Scenario.from_id(env_id, options)
    scenario.require_training_split("demonstrations from")
    if scenario.dynamics:
        raise ValueError("demonstrations are a solver's answers for single steps, and this env has dynamics")
    if scenario.codebook:
        raise ValueError("agents on a codebook do not start from demonstrations")
    require_free(Path(out), overwrite, folder=False)
    advise(scenario, options, env_id)
    solver = reference_for(scenario) if solver is None else solver
    observations, actions = demonstrate(scenario, episodes, solver, seed, progress)
    name = solver if isinstance(solver, str) else plugins.name_of(solver)
    details = {"env": full_id(env_id), "scenario": scenario.to_dict(), "solver": name, "seed": seed}
    stored.write_arrays(Path(out), "demonstrations", details, {"observations": observations, "actions": actions})


def demonstrate(
    scenario: Scenario, episodes: int, solver: Teacher, seed: int, progress: Progress
) -> tuple[Array, Array]:
    """Observations, each with the oracle's action.

    The phases really set are the oracle's plus noise of a random size. An oracle that is followed exactly is at its
    optimum after one step, and would teach only "stay where you are".
    """
    steps = checks.integer("episodes", episodes, 1) * scenario.episode_steps
    if (needed := steps * (4 * scenario.observation_size + 8 * scenario.action_size)) > stored.MAX_ARRAY_BYTES:
        raise ValueError(
            f"{episodes} episodes would take {needed / 2**30:.1f} GiB; the limit is {stored.MAX_ARRAY_BYTES >> 30}"
        )
    rng, observations, actions = np.random.default_rng(checks.integer("seed", seed)), [], []
    own = None if isinstance(solver, str) and ":" not in solver else SolverPolicy(solver)
    progress("recording", 0, episodes)
    for first, core, observation in batches(scenario, episodes, seed, in_order=False):
        oracle = own.on(core) if own else OraclePolicy(core, str(solver), seed=seed)
        for _ in range(scenario.episode_steps):
            observations.append(observation)
            actions.append(oracle.predict(observation)[0])
            observation, _ = core.step(core.check(_perturbed(core, actions[-1], rng)))
        progress("recording", first + core.size, episodes)
    return np.concatenate(observations), np.concatenate(actions)


def _perturbed(core: Core, action: Array, rng: np.random.Generator) -> Array:
    """`action` with noise of a random size on its setting, so that the records also show how to recover."""
    parts = core.scenario.action_layout.split(core.check(action))
    size = rng.random((core.size, 1)) ** 2
    theta = core.actions.decode(parts["phases"].copy(), core.theta)
    setting = core.element.nearest(theta + _DETOUR_RADIANS * size * rng.standard_normal(theta.shape))
    if "controls" in parts:
        noise = _DETOUR_RADIANS / np.pi * size * rng.standard_normal(parts["controls"].shape)
        setting = np.hstack([setting, core.scenario.ris.project_controls(parts["controls"] + noise)])
    return core.action_for(setting)


def read_demonstrations(path: Path, scenario: Scenario) -> tuple[Array, Array]:
    """Observations and actions, if they suit training in `scenario`."""
    try:
        details, arrays = stored.read_arrays(path, "demonstrations")
    except stored.OtherFormatError as error:
        raise ValueError(f"{error}. Demonstrations are the .npz file that `risgym record` writes") from None
    with stored.reading(path):
        defaults = {"n_users": Scenario.n_users, "precoder": Scenario.precoder, "site": None}  # stored only if set
        defaults["constraints"] = []
        defaults |= {key: getattr(Scenario, key) for key in ("utility", "ris", "subcarriers", "user_antennas")}
        recorded, wanted = (
            {k: plugins.nameless(v) for k, v in (defaults | own).items()}
            for own in (details["scenario"], scenario.to_dict())
        )
        keys = ["observation", "action", "n_elements", "element", "bits", "channels", *defaults]
        for key in keys + (["split", "split_seed"] if scenario.finite else []):
            if recorded[key] != wanted[key]:
                raise ValueError(
                    f"it was recorded with {key}={recorded[key]!r:.80}, and this env has {wanted[key]!r:.80}"
                )
        observations, actions = arrays["observations"].astype(np.float32), arrays["actions"]
        sizes = (scenario.observation_size, scenario.action_size)
        if not len(actions) or (observations.shape, actions.shape) != tuple((len(actions), size) for size in sizes):
            raise ValueError(f"its arrays are {observations.shape} and {actions.shape}; this env needs widths {sizes}")
    return observations, actions
