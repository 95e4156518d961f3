"""Train an agent into a run folder.

Training goes in segments, each seeded from the run's seed and its own number, and each ending in a checkpoint. So a
resumed PPO run equals an uninterrupted one; an algorithm with a replay buffer loses it, and fills it again.
"""

import math
import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from agents import runs
from agents.agent import Agent, load
from agents.policies.centring import Centring
from agents.policies.tensors import one_thread
from agents.runs import Run
from agents.scoring.episodes import Progress, play, playable_episodes, quiet
from agents.scoring.report import defined, score
from agents.training.cloning import clone
from agents.training.demonstrations import demonstrate, read_demonstrations
from agents.training.settings import Settings
from risgym import checks
from risgym.envs.scenario import Scenario
from risgym.files import stored
from risgym.files.writing import require_free, write_csv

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
        settings: Changes to the preset, such as {"algorithm": "sac", "timesteps": 100_000}.
        demonstrations: What the policy is fitted to before RL: a dataset from `record`, or that many new episodes.
        tensorboard: Also write the learning curve for TensorBoard.
        overwrite: Replace a run that is already in `out`.
        progress: Called with a label, the steps done and the total.
    """
    scenario, folder = Scenario.from_id(env_id, options), Path(out)
    chosen = Settings.for_scenario(scenario, {"seed": seed} | checks.table("settings", settings or {}))
    run = Run.plan(env_id, options, scenario, chosen, demonstrations)
    start(run, scenario, folder, tensorboard=tensorboard, overwrite=overwrite, progress=progress)
    return load(folder)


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
    log = _tensorboard(folder) if tensorboard else None
    if isinstance(run.demonstrations, str):
        read_demonstrations(Path(run.demonstrations), scenario)
    with runs.exclusive(folder):
        for name in runs.FILES:
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / "tensorboard", ignore_errors=True)
        run.write(folder)
        _continue(run, scenario, folder, log, progress)


def resume(path: str | os.PathLike[str], *, tensorboard: bool = False, progress: Progress = quiet) -> Agent:
    """Go on from a run's latest checkpoint to its planned length, and return its best agent."""
    folder = Path(path)
    run = Run.read(folder)
    scenario = Scenario.from_id(run.env_id, run.options)
    if (scenario.channels and scenario.channels.digest) != run.channel_digest:
        raise ValueError(f"the channel file of {folder} no longer holds the data that the run began with")
    with runs.exclusive(folder):
        _continue(run, scenario, folder, _tensorboard(folder) if tensorboard else None, progress)
    return load(folder)


def _continue(
    run: Run, scenario: Scenario, folder: Path, log: Callable[[Curve], None] | None, progress: Progress
) -> None:
    settings, rollout = run.settings, run.settings.n_envs * run.settings.n_steps
    segment = rollout * math.ceil(settings.checkpoint_steps / rollout)
    validate = _validator(run, scenario)
    curve: Curve = []

    def checkpoint(began: float) -> None:
        weights = learner.weights()
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise ValueError(f"training diverged by step {learner.steps}; lower learning_rate")
        row = {"step": learner.steps, **validate(weights)}
        row["seconds"] = round(time.thread_time() - began + (curve[-1]["seconds"] if curve else 0), 2)
        if all(row["se"] > earlier["se"] for earlier in curve):
            stored.write_arrays(folder / "best.npz", "weights", {"step": row["step"]}, weights)
        curve.append(row)
        details = {"step": row["step"], "updates": learner.updates, "curve": curve}
        stored.write_arrays(folder / "latest.npz", "weights", details, weights | learner.training_state())
        write_csv(folder / "curve.csv", curve, row)
        if log:
            log(curve)

    def report(steps: int) -> None:
        progress(f"training, validation SE {curve[-1]['se']:.3f}", steps, settings.timesteps)

    with one_thread():
        began, learner = time.thread_time(), settings.learner(settings, scenario)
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
                    else demonstrate(scenario, source, "fp", settings.seed, progress)
                )
                clone(learner, observations, Centring(scenario).from_env(actions), progress)
            checkpoint(began)
        while learner.steps < settings.timesteps:
            began, seeds = time.thread_time(), np.random.SeedSequence([settings.seed, learner.steps])
            learner.learn(min(segment, settings.timesteps - learner.steps), seeds, report)
            checkpoint(began)


def _validator(run: Run, scenario: Scenario) -> Callable[[dict[str, Any]], dict[str, Any]]:
    """A function that scores weights on the validation episodes, which are the same for every run."""
    held_out = runs.validation_scenario(scenario)
    episodes = playable_episodes(held_out, run.settings.validation_episodes)
    peak, fp = (play(name, held_out, episodes, 0) for name in ("peak", "fp"))

    def validate(weights: dict[str, Any]) -> dict[str, Any]:
        agent = play(Agent(run, weights, held_out), held_out, episodes, 0)
        se, final_se = ([float(getattr(e, key).mean()) for e in (agent, peak, fp)] for key in ("se", "final_se"))
        scores = {"score": float(score(*se)), "final_score": float(score(*final_se))}
        row = {"se": se[0], "final_se": final_se[0], "peak_se": se[1], "fp_se": se[2]} | scores
        return {key: defined(value) for key, value in row.items()}

    return validate


def _tensorboard(folder: Path) -> Callable[[Curve], None]:
    try:
        from torch.utils.tensorboard import SummaryWriter
    except ImportError:
        raise ValueError("TensorBoard is not installed; install risgym with its [tensorboard] extra") from None

    def log(curve: Curve) -> None:
        with SummaryWriter(str(folder / "tensorboard")) as writer:
            for key, value in curve[-1].items():
                if key != "step" and value is not None:
                    writer.add_scalar(f"validation/{key}", value, curve[-1]["step"])

    return log
