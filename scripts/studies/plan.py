"""Check a study file and expand it into grid points. docs/sweeps.md describes the file."""

import itertools
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agents.runs import Run, require_fit
from agents.scoring.entrants import NAMES, run_folder
from agents.scoring.entrants import entrant as resolve
from agents.scoring.episodes import MAX_EPISODES, MAX_SEED, playable_episodes
from agents.scoring.evaluation import held_out
from agents.training.settings import SETTINGS, Settings
from risgym import checks
from risgym.envs.registry import DEFAULT_ID, full_id
from risgym.envs.scenario import OPTIONS, Scenario, with_absolute_paths
from risgym.files.stored import check_header, header
from risgym_scripts.arguments.flags import layered
from risgym_scripts.studies.cells import Playing, Saved, Training

MAX_POINTS = 20_000
_EXPERIMENT_KEYS = ("env", "options", "grid", "methods", "episodes", "bound_episodes", "seed", "versus")
_TRAINING_KEYS = ("seeds", "options", "demonstrations", *(key for key in SETTINGS if key != "seed"))


@dataclass(frozen=True)
class Point:
    """One combination of an experiment's grid, and the cells of each method there: one per training seed."""

    experiment: str
    env_id: str
    values: dict[str, Any]
    scenario: Scenario
    versus: str
    methods: dict[str, list[Playing]] = field(default_factory=dict)

    @property
    def label(self) -> str:
        """The experiment's name and the grid's values."""
        return ", ".join([self.experiment, *(f"{key}={as_text(value)}" for key, value in self.values.items())])


def as_text(value: Any) -> str:
    """A grid value as it would be typed."""
    return value if isinstance(value, str) else json.dumps(value)


def plan(study: dict[str, Any], folder: Path) -> list[Point]:
    """Every point of `study`, whose paths count from `folder`. Whatever can be found wrong without running, is."""
    checks.table("study", study, (*_EXPERIMENT_KEYS, "train", "experiments", "version"))
    check_header(header("study") | {"version": study.get("version", 1)}, "study")
    recipes = {
        name: checks.table(f"train.{name}", recipe, _TRAINING_KEYS)
        for name, recipe in checks.table("train", study.get("train", {})).items()
    }
    if taken := recipes.keys() & NAMES:
        raise ValueError(f"[train.{min(taken)}] has the name of a built-in method; choose another")
    points: list[Point] = []
    saved: dict[Path, Saved] = {}
    for name, changes in (checks.table("experiments", study.get("experiments", {})) or {"sweep": {}}).items():
        if not re.fullmatch(r"\w[\w.-]{0,79}", name):
            raise ValueError(f"an experiment's name becomes a file name, so use letters, digits, - and _; got {name!r}")
        experiment: dict[str, Any] = {"methods": list(recipes)}
        experiment |= study | checks.table(f"experiments.{name}", changes, _EXPERIMENT_KEYS)
        common = layered(*(checks.table("options", part.get("options", {}), OPTIONS) for part in (study, changes)))
        for values in _grid(checks.table("grid", experiment.get("grid", {})), MAX_POINTS - len(points)):
            options = with_absolute_paths(layered(common, values), folder)
            env_id = full_id(options.pop("env", experiment.get("env", DEFAULT_ID)))
            point = Point(name, env_id, values, held_out(env_id, options), experiment.get("versus", "fp"))
            for method in _methods(experiment["methods"]):
                try:
                    if method in recipes:
                        policies: list[Any] = _trainings(method, recipes[method], point, options, folder)
                    else:
                        policies = [_policy(method, point, folder, list(recipes), saved)]
                except ValueError as error:
                    raise ValueError(f"{method} at {point.label}: {error}") from None
                point.methods[method] = _cells(method, policies, point, experiment)
            checks.choice("method for versus", point.versus, point.methods)
            points.append(point)
    return points


def _methods(methods: Any) -> list[str]:
    """Those listed, and the two that scores need."""
    if not isinstance(methods, list) or not all(isinstance(method, str) for method in methods):
        raise ValueError(f'methods must be a list of names, such as ["fp", "ao"], got {methods!r:.80}')
    return list(dict.fromkeys([*methods, "fp", "peak"]))


def _grid(grid: dict[str, Any], room: int) -> Iterator[dict[str, Any]]:
    """An axis is an option with its values, or any other name with tables of options that change together."""
    axes, allowed = [], (*OPTIONS, "env")
    for name, values in grid.items():
        linked = name not in allowed and isinstance(values, list) and all(isinstance(value, dict) for value in values)
        if not linked:
            checks.choice("grid key", name, allowed)
        if not isinstance(values, list) or not values:
            raise ValueError(f"grid.{name} must be a list of one or more values, got {values!r:.80}")
        axes.append([checks.table(f"grid.{name}", value, allowed) if linked else {name: value} for value in values])
    if math.prod(map(len, axes)) > room:
        raise ValueError(f"the grid has {math.prod(map(len, axes)):,} points, and a study may have {MAX_POINTS:,}")
    for parts in itertools.product(*axes):
        values = {key: value for part in parts for key, value in part.items()}
        if len(values) < sum(map(len, parts)):
            raise ValueError(f"two axes of the grid set the same option: {parts}")
        yield values


def _cells(method: str, policies: list[Any], point: Point, experiment: dict[str, Any]) -> list[Playing]:
    episodes = playable_episodes(point.scenario, experiment.get("episodes", 1000))
    certified = checks.integer("bound_episodes", experiment.get("bound_episodes", episodes), 1, MAX_EPISODES)
    episodes = min(episodes, certified) if method == "bound" else episodes
    seed = checks.integer("seed", experiment.get("seed", 0), 0, MAX_SEED)
    names = [f"{method}, seed {p.run.settings.seed}" if isinstance(p, Training) else method for p in policies]
    return [
        Playing(f"play {name}: {point.label}", policy, point.scenario, episodes, seed)
        for name, policy in zip(names, policies, strict=True)
    ]


def _policy(method: str, point: Point, folder: Path, recipes: list[str], saved: dict[Path, Saved]) -> str | Saved:
    policy = method if method in NAMES else folder / method
    if isinstance(policy, Path) and not policy.exists() and "/" not in method:
        checks.choice("method (a name, a [train] table or a run folder)", method, [*NAMES, *recipes])
    resolve(policy, point.env_id, point.scenario)
    if (run := run_folder(policy, point.env_id)) is None:
        return method
    if run not in saved:
        saved[run] = Saved.read(run)
    return saved[run]


def _trainings(
    name: str, recipe: dict[str, Any], point: Point, options: dict[str, Any], folder: Path
) -> list[Training]:
    pinned = with_absolute_paths(checks.table("options", recipe.get("options", {}), OPTIONS), folder)
    options = layered({key: value for key, value in options.items() if key != "split"}, pinned)
    scenario, seeds = Scenario.from_id(point.env_id, options), recipe.get("seeds", [0])
    if not isinstance(seeds, list) or not seeds or any(seeds.count(seed) > 1 for seed in seeds):
        raise ValueError(f"seeds must be a list of different integers, got {seeds!r:.80}")
    demonstrations = checks.integer("demonstrations", recipe.get("demonstrations", 0), 0, MAX_EPISODES)
    given, trainings = {key: value for key, value in recipe.items() if key in SETTINGS}, []
    for seed in seeds:
        settings = Settings.for_scenario(scenario, given | {"seed": seed})
        run = Run.plan(point.env_id, options, scenario, settings, demonstrations or None)
        require_fit(run, point.scenario)
        run.check_held_out(point.scenario)
        trainings.append(Training(f"train {name}, seed {seed}: {point.label}", run, scenario))
    return trainings
