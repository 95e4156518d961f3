"""Train an agent into a run folder.

Training goes in segments, each seeded from the run's seed and its own number, and each ending in a checkpoint. So a
resumed PPO run equals an uninterrupted one; an algorithm with a replay buffer loses it, and fills it again.
"""

import logging
import math
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from agents import replacement, runs
from agents.agent import Agent, load
from agents.algorithms.choosing import check_fit, choose_settings
from agents.algorithms.registry import learner_of
from agents.generators import borrowed_generators
from agents.policies.centring import Centring
from agents.runs import Run
from agents.scoring.episodes import Progress, quiet
from agents.tensorboard import log_row, require_tensorboard
from agents.training.cloning import clone
from agents.training.demonstrations import demonstrate, read_demonstrations
from agents.training.validation import Validator, validator
from agents.verdict import doubts_of
from risgym import checks
from risgym.envs.advice import advise
from risgym.envs.scenario import Scenario
from risgym.files.storage import stored
from risgym.files.storage.writing import exclusive, require_free, write_csv
from risgym.tensors import one_thread
from solvers.policies.oracle import reference_for

Curve = list[dict[str, Any]]


def train(
    env_id: str,
    out: str | os.PathLike[str],
    *,
    seed: int = 0,
    settings: dict[str, Any] | None = None,
    demonstrations: str | os.PathLike[str] | int | None = None,
    tensorboard: bool = False,
    overwrite: bool = False,
    progress: Progress = quiet,
    **options: Any,
) -> Agent:
    """Train in `gym.make(env_id, **options)` and return the agent that did best on validation episodes.

    Args:
        env_id: A risgym env id.
        out: The run folder to create.
        seed: Decides the first weights, the training channels and the exploration.
        settings: Changes to the preset, such as {"algorithm": "sac", "timesteps": 100_000}. "policy" may be your own
            SB3 policy class.
        demonstrations: What the policy is fitted to before RL: a dataset from `record`, or that many new episodes.
        tensorboard: Also write the learning curve for TensorBoard.
        overwrite: Replace a run that is already in `out`, once the new one has finished.
        progress: Called with a label, the steps done and the total.
    """
    scenario, folder = Scenario.from_id(env_id, options), Path(out)
    given = {"seed": seed} | checks.table("settings", settings or {})
    chosen = choose_settings(scenario.task, given, cloned=demonstrations is not None)
    run = Run.plan(env_id, options, scenario, chosen, demonstrations)
    advise(scenario, options, env_id)
    start(run, scenario, folder, tensorboard=tensorboard, overwrite=overwrite, progress=progress)
    return load(folder, policy=chosen.policy_class)


def start(
    run: Run,
    scenario: Scenario,
    folder: Path,
    *,
    tensorboard: bool = False,
    overwrite: bool = False,
    progress: Progress = quiet,
) -> None:
    """Carry out a planned run. Everything is checked before the folder is touched."""
    require_free(folder, overwrite, folder=True)
    if tensorboard:
        require_tensorboard()
    if isinstance(run.demonstrations, str):
        read_demonstrations(Path(run.demonstrations), scenario)
    validate = validator(run, scenario)
    with exclusive(folder):
        require_free(folder, overwrite, folder=True)  # another process may have finished here meanwhile
        run.write(working := replacement.begin(folder))
        _continue(run, scenario, working, validate, tensorboard, progress)
        replacement.finish(folder)


def resume(
    path: str | os.PathLike[str],
    *,
    policy: Any = None,
    channels: Any = None,
    site: Any = None,
    utility: Any = None,
    ris: Any = None,
    constraints: Any = None,
    dynamics: Any = None,
    tensorboard: bool = False,
    progress: Progress = quiet,
) -> Agent:
    """Go on from a run's latest checkpoint to its planned length, and return its best agent.

    Code that a run names is never imported, so give your own `policy` class and your code for `channels`, `utility`,
    `ris`, `constraints` and `dynamics` again, as themselves or as "module:name". `channels` also serves for `Channels`
    made in Python and for a file that moved, and `site` does the same for a site.
    """
    folder = Path(path)
    run = Run.read(working := replacement.current(folder)).with_policy(policy)
    scenario = run.with_code(utility=utility, ris=ris, constraints=constraints, dynamics=dynamics).training_scenario(
        channels, site
    )
    check_fit(run.settings, scenario.task)
    if tensorboard:
        require_tensorboard()
    with exclusive(folder):
        if working != replacement.current(folder) or run.differences(Run.read(working).with_policy(policy)):
            raise ValueError(f"another process has just replaced the run in {folder}; try again")
        _continue(run, scenario, working, validator(run, scenario), tensorboard, progress)
        replacement.finish(folder)
    return load(folder, policy=run.settings.policy_class)


def _continue(
    run: Run, scenario: Scenario, folder: Path, validate: Validator, tensorboard: bool, progress: Progress
) -> None:
    settings, rollout = run.settings, run.settings.n_envs * run.settings.n_steps
    segment = rollout * math.ceil(settings.checkpoint_steps / rollout)
    curve: Curve = []

    def checkpoint(began: float) -> None:
        weights = learner.weights()
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise ValueError(f"training diverged by step {learner.steps}; lower learning_rate")
        row = {"step": learner.steps, **validate(weights)}
        row["seconds"] = round(time.thread_time() - began + (curve[-1]["seconds"] if curve else 0), 2)
        if all(settings.merit(row) > settings.merit(earlier) for earlier in curve):
            stored.write_arrays(folder / "best.npz", "weights", {"step": row["step"]}, weights)
        curve.append(row)
        details = {"step": row["step"], "updates": learner.updates, "curve": curve}
        stored.write_arrays(folder / "latest.npz", "weights", details, weights | learner.training_state())
        write_csv(folder / "curve.csv", curve, row)
        if tensorboard:
            log_row(folder, row)

    def report(steps: int) -> None:
        progress(
            f"training, validation {scenario.value_name} {settings.merit(curve[-1]):.3f}", steps, settings.timesteps
        )

    with one_thread(), borrowed_generators():
        began, learner = time.thread_time(), learner_of(settings)(settings, scenario)
        if (folder / "latest.npz").exists():
            details, arrays = runs.read_weights(folder, "latest")
            with stored.reading(folder / "latest.npz"):
                learner.restore(arrays)
                learner.steps, learner.updates, curve = details["step"], details["updates"], details["curve"]
                write_csv(folder / "curve.csv", curve, curve[0])
        else:
            if source := run.demonstrations:
                observations, actions = (
                    read_demonstrations(Path(source), scenario)
                    if isinstance(source, str)
                    else demonstrate(scenario, source, reference_for(scenario), settings.seed, progress)
                )
                clone(learner, observations, Centring(scenario).from_env(actions), progress)
            checkpoint(began)
        while learner.steps < settings.timesteps:
            began, seeds = time.thread_time(), np.random.SeedSequence([settings.seed, learner.steps])
            learner.learn(min(segment, settings.timesteps - learner.steps), seeds, report)
            checkpoint(began)
    if found := doubts_of(folder, run):
        logging.getLogger("risgym").warning("Warning: in this run %s.", found)
