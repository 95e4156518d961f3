"""Learning curves: each agent over its seeds, beside the optimiser and the strongest baseline on the same episodes."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from agents.algorithms.registry import learner_of
from agents.scoring.intervals import Estimate, mean_over_runs
from agents.scoring.tables import GRADIENT_MARK
from risgym.files.storage.writing import write_csv
from risgym_scripts.output import plots
from risgym_scripts.output.progress import Report
from risgym_scripts.studies.cells import Training
from risgym_scripts.studies.grid import described
from risgym_scripts.studies.panels import panels, value_label
from risgym_scripts.studies.plan import Point, Study
from risgym_scripts.studies.store import Store
from solvers.policies.registry import contenders

_COLUMNS = ("experiment", "trained_on", "method", "seeds", "step", "figure", "value", "low", "high")


@dataclass
class CurvePanel:
    """The agents that were validated on one set of episodes. `agents` holds each one's seeds."""

    first: Training
    figure: str
    agents: dict[str, list[Training]] = field(default_factory=dict)

    def curves(self, store: Store) -> Iterator[tuple[str, list[int], list[Estimate]]]:
        """Each agent's checkpoints, with the mean over its seeds at each."""
        for name, seeds in self.agents.items():
            curves = [store.curve(seed) for seed in seeds]
            values = np.array([[row[self.figure] for row in curve] for curve in curves])
            yield name, [row["step"] for row in curves[0]], list(map(mean_over_runs, values.T))

    def levels(self, store: Store) -> dict[str, float]:
        """The optimiser's, then the strongest baseline's. With a level missing, the strongest is not known."""
        if not all(map(store.has, self.first.levels.values())):
            return {}
        played = {name: store.episodes(cell) for name, cell in self.first.levels.items()}
        optimiser, *baselines = ((name, float(getattr(own, self.figure).mean())) for name, own in played.items())
        if optimiser[0] in contenders(self.first.scenario):  # it is the strongest baseline itself
            baselines = []
        return dict([optimiser, *sorted(baselines, key=lambda baseline: -baseline[1])[:1]])


def draw_all(study: Study, store: Store, progress: Report) -> None:
    """Write learning/EXPERIMENT for each experiment that trains, and the numbers of all in learning.csv."""
    rows: list[tuple[Any, ...]] = []
    experiments = {name: list(points) for name, points in itertools.groupby(study.points, lambda p: p.experiment)}
    for done, (experiment, group) in enumerate(experiments.items()):
        progress("drawing learning curves", done, len(experiments))
        found = {
            title: (panel, list(panel.curves(store)), panel.levels(store))
            for title, panel in _panels(group, store).items()
        }
        for title, (panel, curves, levels) in found.items():
            for name, steps, estimates in curves:
                rows += (
                    (experiment, title, name, len(panel.agents[name]), step, panel.figure, mean, *(ends or (None,) * 2))
                    for step, (mean, ends) in zip(steps, estimates, strict=True)
                )
            rows += ((experiment, title, name, None, None, panel.figure, level) for name, level in levels.items())
        if found:
            names = [name for point in group for name in point.methods]  # so that an agent keeps its look
            look = replace(group[0].look, show=None)
            styles = look.chosen(plots.looks([*names, *(name for *_, levels in found.values() for name in levels)]))
            for (axes,), content in panels(store.folder / "learning", experiment, replace(look, labels={}), found, 3.2):
                _draw(axes, *content, styles, look.intervals)
    if rows:
        write_csv(store.folder / "learning.csv", (dict(zip(_COLUMNS, row, strict=False)) for row in rows), _COLUMNS)


def _panels(points: list[Point], store: Store) -> dict[str, CurvePanel]:
    by_episodes: dict[str, CurvePanel] = {}
    for point in points:
        for name, cells in point.methods.items():
            seeds = [cell.policy for cell in cells if isinstance(cell.policy, Training) and not cell.untrained]
            if seeds and all(map(store.has, seeds)):
                key = next(iter(seeds[0].levels.values())).key
                by_episodes.setdefault(key, CurvePanel(seeds[0], point.plot)).agents[name] = seeds
    titled: dict[str, CurvePanel] = {}
    for panel in by_episodes.values():
        run = panel.first.run
        title = ", ".join(filter(None, [run.env_id.removeprefix("risgym/"), described(panel.first.values)]))
        titled[f"{title}, {run.settings.validation_episodes:,} episodes" if title in titled else title] = panel
    return titled


def _draw(
    axes: Any, panel: CurvePanel, curves: list[Any], levels: dict[str, float], styles: dict[str, Any], intervals: str
) -> None:
    from matplotlib.ticker import EngFormatter

    for name, steps, estimates in curves:
        seeds = len(panel.agents[name])
        mark = GRADIENT_MARK * learner_of(panel.agents[name][0].run.settings).uses_simulator_gradient
        label = f"{styles[name]['label']}{mark}, {seeds} seed{'s' * (seeds > 1)}"
        style = styles[name] | {"label": label, "markevery": max(1, len(steps) // 8)}
        plots.curve(axes, steps, estimates, style, intervals)
    roles = ("optimiser", "strongest baseline")
    for (name, level), role, line in zip(levels.items(), roles, ("--", ":"), strict=False):
        label = f"{styles[name]['label']}, the {role}"
        axes.axhline(level, color=styles[name]["color"], linestyle=line, lw=1.6, label=label)
    axes.set(
        xlabel="Training steps", ylabel=f"{value_label(panel.first.scenario, panel.figure)}\non validation episodes"
    )
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.get_major_locator().set_params(nbins=5)
