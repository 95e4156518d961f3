"""From the few settings that a user gives to all of them, and whether they fit a task."""

import logging
import math
from contextlib import suppress
from numbers import Integral
from typing import Any

from agents.algorithms.presets import PAIRS, with_dynamics
from agents.algorithms.registry import learner_of
from agents.policies.registry import POLICIES, design_named
from agents.settings import ALWAYS_USED, SETTINGS, Settings
from risgym import Task, checks, plugins
from risgym.links.base import ONE_USER


def choose_settings(task: Task, given: dict[str, Any], cloned: bool = False) -> Settings:
    """The preset for this kind of task, algorithm and policy, changed by `given`.

    A policy that is not given is chosen to fit the rest. With `cloned` it can start from demonstrations.
    """
    given = {"algorithm": Settings.algorithm} | checks.table("setting", given, SETTINGS)
    if cloned and task.dynamics:
        raise ValueError(
            "demonstrations come from a solver that treats each step on its own, so they cannot teach a task with "
            "dynamics; train without them"
        )
    resolved = None
    if "policy" not in given and not cloned and _wants_memory(task, given["algorithm"]):
        with suppress(ValueError):  # it does not fit; a fault in what the user gave shows again below
            resolved = _resolve(task, given | {"policy": "memory"})
    settings, unused = resolved or _resolve(task, dict(given))
    if unused:
        message = "Warning: %s with the %s policy makes no use of the setting %s here."
        logging.getLogger("risgym").warning(message, settings.algorithm, settings.policy, ", ".join(unused))
    if task.dynamics and given.get("discount") == 0 and "discount" not in unused:
        message = "Warning: with discount=0 the agent ignores all that the dynamics carry over to later steps."
        logging.getLogger("risgym").warning(message)
    return settings


def check_fit(settings: Settings, task: Task) -> None:
    """Refuse an algorithm or policy that cannot act in `task`."""
    algorithm = learner_of(settings)
    design = algorithm.design(settings)
    if task.codebook and settings.algorithm not in ("dqn", "ppo"):
        raise ValueError(f"{settings.algorithm} cannot pick from a codebook; use dqn or ppo")
    algorithm.check_task(task)
    fits = design.class_for(algorithm.policy_base)
    if reason := _misfit(design, task) if fits else f"cannot be trained by {settings.algorithm}":
        others = " or ".join(map(repr, _fitting(task, algorithm)))
        advice = f"use policy={others}" if others else "use another algorithm"
        if not fits and design.class_for(learner_of(Settings(algorithm="episodic")).policy_base):
            advice = "use algorithm='episodic'"
        raise ValueError(f"policy={settings.policy!r} {reason}; {advice}")
    algorithm.check(settings, task)
    design.check(settings, task)
    algorithm.check_buffer(settings, design.state_size(task))


def _misfit(design: Any, task: Task) -> str | None:
    if task.codebook and design.family not in ("mlp", ""):
        return "sets each element's phase, and this action picks from a codebook"
    return design.misfit(task)


def _wants_memory(task: Task, algorithm: str) -> bool:
    """Whether one observation is too little to go on, or the algorithm is the one that was made for the memory."""
    averages = task.csi_nmse_db is not None and not task.time_varying
    helps = averages or task.several_users or not task.sensor_type.shows_channel
    return algorithm == "gradient" or (helps and task.episode_steps > 1)


def _resolve(task: Task, given: dict[str, Any]) -> tuple[Settings, list[str]]:
    """The settings for `given`, which names the algorithm, and those of `given` that they make no use of."""
    from agents.policies.own import own_class  # loads torch

    algorithm, own = learner_of(Settings(algorithm=given["algorithm"])), None
    if "policy" not in given:
        given["policy"] = next(iter(_fitting(task, algorithm)), Settings.policy)
    if not isinstance(given["policy"], str) or ":" in given["policy"]:
        given["policy"] = plugins.name_of(own := own_class(given["policy"]))
    design = algorithm.design(Settings(policy=given["policy"], policy_class=own))
    searches = task.shown == "feedback"  # and so needs its random trials at test time too
    preset: dict[str, Any] = {"stochastic": searches}
    if task.kind != ONE_USER and task.time_varying:  # the reference is solved anew at every step
        preset["validation_episodes"] = min(256, max(8, 512 // task.episode_steps))
    preset |= algorithm.preset(task, given, design.pairs)
    if design.family in PAIRS:
        preset |= PAIRS[design.family](task, given)
    if task.dynamics:
        preset |= with_dynamics(task, given, design.family)
    if isinstance(n_envs := given.get("n_envs"), Integral) and n_envs % preset.get("group_size", Settings.group_size):
        preset |= {"group_size": math.gcd(n_envs, 2), "paired": False}
    check_fit(settings := Settings(**preset | given, policy_class=own), task)
    used = {*ALWAYS_USED, *algorithm.used(settings, task)} - {*algorithm.ignores}
    offered = design.offered(settings, task) | algorithm.policy_arguments(settings)
    taken = algorithm.policy_recipe(settings, task)[1]
    used = (used | (set(taken) if own else set(design.used(task)))) - (offered.keys() - taken.keys())
    return settings, [name for name in given if name not in used]


def _fitting(task: Task, algorithm: Any) -> list[str]:
    """The policies that `algorithm` can train in `task`, the default first."""
    designs = {name: design_named(name) for name in POLICIES}
    return [name for name, d in designs.items() if d.class_for(algorithm.policy_base) and not _misfit(d, task)]
