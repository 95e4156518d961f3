"""Check a study file and expand it into grid points. docs/sweeps.md describes the file."""

import contextlib
import itertools
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from agents.scoring.episodes import MAX_EPISODES, MAX_SEED, playable_episodes, quiet
from agents.scoring.evaluation import held_out
from agents.scoring.rows import untrained_names
from risgym import checks
from risgym.envs.options import with_absolute_paths
from risgym.envs.registry import DEFAULT_ID, full_id
from risgym.envs.scenario import Scenario
from risgym.files.storage.stored import check_header, header
from risgym_scripts.arguments.layers import layered, with_geometry_of
from risgym_scripts.studies import grid
from risgym_scripts.studies.axes import abscissa
from risgym_scripts.studies.cells import Cell, Playing, Training
from risgym_scripts.studies.grid import Values
from risgym_scripts.studies.look import Look
from risgym_scripts.studies.methods import Methods, Place, lineup
from solvers.policies.oracle import floor_for, reference_for

_EXPERIMENT_KEYS = (
    *("env", "options", "grid", "methods", "episodes", "bound_episodes"),
    *("seed", "versus", "deterministic", "policy_class", "plot", "optimiser_gain_db", "published", "figure"),
)


@dataclass(frozen=True)
class Point:
    """One combination of an experiment's grid, and the cells of each method there: one per training seed.

    Attributes:
        values: The grid's values, as the file spells them.
        options: Those with the experiment's, from which `scenario` was made.
        plot: The figure that pictures and the printed table show: "value", "se", or "final_" and either.
        measure: What they show in place of the value, if anything: "utility", "feasible" or a constraint's name.
        optimiser_gain_db: If set, they show that figure as a power gain instead, on which the optimiser has this one.
        published: Outside values to lay over the curves, by label, one for each place on the x axis.
        unsupported: Why each baseline that was asked for cannot play here.
        untrained: For each method that is an agent, the method that plays its untrained network.
    """

    experiment: str
    env_id: str
    values: Values
    options: Values
    scenario: Scenario
    versus: str
    plot: str
    methods: dict[str, list[Playing]]
    unsupported: dict[str, str]
    optimiser_gain_db: float | None
    published: dict[str, list[float]]
    look: Look
    untrained: dict[str, str]
    measure: str | None = None

    @cached_property
    def leaves(self) -> Values:
        """The grid's values under dotted keys."""
        return grid.leaves(self.values)

    @property
    def seed(self) -> int:
        """That of its test episodes."""
        return self.methods[floor_for(self.scenario)][0].seed

    @property
    def label(self) -> str:
        """The experiment's name and the grid's values."""
        return _label(self.experiment, self.values)


@dataclass(frozen=True)
class Study:
    """The points of every experiment, and the folder that holds the study file and the user's modules."""

    points: list[Point]
    folder: Path

    def cells(self) -> list[Cell]:
        """The distinct cells, trainings first."""
        plays = [cell for point in self.points for cells in point.methods.values() for cell in cells]
        trainings = [cell.policy for cell in plays if isinstance(cell.policy, Training)]
        levels = [level for training in trainings for level in training.levels.values()]
        distinct: dict[str, Cell] = {}
        for cell in (*trainings, *plays, *levels):
            distinct.setdefault(cell.key, cell)
        return list(distinct.values())


def plan(study: dict[str, Any], folder: Path, progress: Callable[[str, int, int], None] = quiet) -> Study:
    """Every point of `study`, whose paths count from `folder`. Whatever can be found wrong without running, is."""
    checks.table("study", study, (*_EXPERIMENT_KEYS, "train", "experiments", "version"))
    check_header(header("study") | {"version": study.get("version", 1)}, "study")
    methods, found = Methods(study.get("train", {}), folder), list[Any]()
    for name, changes in (checks.table("experiments", study.get("experiments", {})) or {"sweep": {}}).items():
        if not re.fullmatch(r"\w[\w.-]{0,79}", name):
            raise ValueError(f"an experiment's name becomes a file name, so use letters, digits, - and _; got {name!r}")
        experiment: dict[str, Any] = {"methods": list(methods.recipes)}
        experiment |= study | checks.table(f"experiments.{name}", changes, _EXPERIMENT_KEYS)
        experiment["figure"] = checks.table("figure", study.get("figure", {})) | checks.table(
            "figure", changes.get("figure", {})
        )
        shared, own = (grid.options_table("options", part.get("options", {})) for part in (study, changes))
        for values in grid.expand(experiment.get("grid", {}), grid.MAX_POINTS - len(found)):
            env_id = values.get("env", experiment.get("env", DEFAULT_ID))
            common = layered(with_geometry_of(env_id, shared, own, values), own)
            found.append((name, experiment, values, layered(common, values)))
    points: list[Point] = []
    with contextlib.redirect_stdout(sys.stderr):  # a user's module may print
        for name, experiment, values, options in found:
            progress("checking", len(points), len(found))
            points.append(_point(name, experiment, values, options, methods))
    if not methods.took_policy_class and any("policy_class" in experiment for _, experiment, *_ in found):
        raise ValueError("policy_class is for a run folder that was trained with your own class, and methods has none")
    _check_figures(points)
    return Study(points, folder)


def _point(name: str, experiment: dict[str, Any], values: Values, options: Values, methods: Methods) -> Point:
    label, options = _label(name, values), with_absolute_paths(options, methods.folder)
    env_id = full_id(options.pop("env", experiment.get("env", DEFAULT_ID)))
    try:
        methods.code(options)  # lets the user's functions be found
        scenario = held_out(env_id, options)
    except ValueError as error:
        raise ValueError(f"at {label}: {error}") from None
    episodes = playable_episodes(scenario, experiment.get("episodes", 1000))
    certified = checks.integer("bound_episodes", experiment.get("bound_episodes", episodes), 1, MAX_EPISODES)
    seed = checks.integer("seed", experiment.get("seed", 0), 0, MAX_SEED)
    deterministic = checks.flag("deterministic", experiment["deterministic"]) if "deterministic" in experiment else None
    place = Place(label, env_id, values, options, scenario, seed, deterministic, experiment.get("policy_class"))
    names, unsupported = lineup(experiment["methods"], scenario, methods.is_own)
    cells = {}
    for method in names:
        try:
            cells[method] = methods.cells(method, place, min(episodes, certified) if method == "bound" else episodes)
        except ValueError as error:
            raise ValueError(f"{method} at {label}: {error}") from None
    untrained = untrained_names([name for name in cells if not isinstance(cells[name][0].policy, str)], cells)
    for method, first in untrained.items():
        cells[first] = [
            replace(c, label=c.label.replace("play", "play untrained", 1), untrained=True) for c in cells[method]
        ]
    versus = checks.choice("method for versus", experiment.get("versus", reference_for(scenario)), cells)
    plot, measure = _plotted(experiment.get("plot", "value"), scenario)
    if (gain := experiment.get("optimiser_gain_db")) is not None:
        if not scenario.value_is_se or measure:
            raise ValueError(f"at {label}: optimiser_gain_db turns an SE into a gain, and the utility is another")
        gain = checks.number("optimiser_gain_db", gain)
    look = Look.from_table(experiment["figure"])
    published = {
        source: [v if v != v else checks.number(f"published.{source}", v) for v in np.ravel(levels).tolist()]  # or NaN
        for source, levels in checks.table("published", experiment.get("published", {})).items()
    }
    about = name, env_id, values, options, scenario
    return Point(*about, versus, plot, cells, unsupported, gain, published, look, untrained, measure)


def _plotted(given: Any, scenario: Scenario) -> tuple[str, str | None]:
    """`Point.plot` and `Point.measure` for a study's `plot`."""
    measures = [constraint.name for constraint in scenario.constraints]
    measures += ["utility", "feasible"] if scenario.has_bounds else []
    choices = {when + name: (when, name) for name in (*measures, "value", "se") for when in ("final_", "")}
    when, name = choices[checks.choice("plot", given, choices)]
    if name not in ("value", "se"):
        return when + ("se" if scenario.value_is_se else "value"), name
    return when + ("se" if scenario.value_is_se else name), None


def _check_figures(points: list[Point]) -> None:
    everywhere = dict.fromkeys(method for point in points for method in point.methods)
    for name, group in itertools.groupby(points, lambda point: point.experiment):
        first, *_ = own = list(group)
        first.look.check(everywhere, dict.fromkeys(method for point in own for method in point.methods))
        needs_x_axis = first.published or first.look.log or first.look.overlay
        x = abscissa([point.leaves for point in own]) if needs_x_axis else None
        if first.look.overlay and not x:
            raise ValueError(f"figure.overlay needs curves over a grid of numbers, and {name} has none")
        if first.look.log not in (None, "none") and (not x or ("x" in (first.look.log or "") and min(x.ticks) <= 0)):
            raise ValueError(f"figure.log needs curves over a grid of numbers, above 0 for x, and {name} has none")
        if wrong := [source for source, levels in first.published.items() if not x or len(levels) != len(x.ticks)]:
            raise ValueError(f"published.{wrong[0]} must hold one value for each place on the x axis of {name}")


def _label(experiment: str, values: Values) -> str:
    return ", ".join(filter(None, [experiment, grid.described(values)]))
