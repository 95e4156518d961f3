"""An experiment's figures: the value over the grid's first number or position, or as dots, and against the step."""

import itertools
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from agents.scoring.tables import with_unit
from risgym_scripts.output import plots
from risgym_scripts.output.progress import Report
from risgym_scripts.studies.axes import LABELS, Abscissa, abscissa
from risgym_scripts.studies.grid import described
from risgym_scripts.studies.look import Styles, overlaid, spans_decades, told_apart
from risgym_scripts.studies.panels import panels, value_label
from risgym_scripts.studies.plan import Point
from risgym_scripts.studies.results import Findings, Result

_LEAST_GAP = 1e-4
GAP_LABEL = "Distance to the bound (bit/s/Hz)"


def draw_all(outcome: Findings, folder: Path, progress: Report) -> None:
    """Write EXPERIMENT and steps/EXPERIMENT."""
    experiments = outcome.experiments()
    for done, (name, summaries) in enumerate(experiments.items()):
        progress("drawing", done, len(experiments))
        rows = [result for summary in summaries for result in summary.results()]
        look = summaries[0].point.look
        styles = look.chosen(plots.row_looks([result.row for result in rows]))
        # The last step of an episode comes after as many pilots as the episode has steps.
        pilots = all(result.point.scenario.observation == "pilots" for result in rows)
        labels = LABELS | ({"episode_steps": "Pilots per episode, one a step"} if pilots else {})
        labels |= _bound_labels(summaries[0].point)
        if x := abscissa([result.point.leaves for result in rows], labels):
            _draw_against(x, folder, name, rows, styles)
        else:
            for (axes,), results in panels(folder, name, look, _by_title(rows), 1.0 + 0.27 * len(styles)):
                _draw_dots(axes, results, styles)
        if stepwise := [result for result in rows if len(result.row.step_se or ()) > 1]:
            for (axes,), results in panels(folder / "steps", name, replace(look, labels={}), _by_title(stepwise), 3.2):
                _draw_steps(axes, results, styles)


def _draw_against(x: Abscissa, folder: Path, name: str, rows: list[Result], styles: Styles) -> None:
    """The main figure as curves. Below each panel stands the feasible share, or else any distance to the bound."""
    look = rows[0].point.look
    feasibility = any(map(_is_sometimes_infeasible, _shown(rows, styles)))
    stacked = 2 if feasibility or any(result.row.gap is not None for result in rows) else 1
    height = 0.6 + 2.6 * stacked
    groups = _by_title(rows, x.keys)
    levels = {title: _levels(results) for title, results in groups.items()}
    if look.overlay:
        title = rows[0].point.env_id.removeprefix("risgym/")
        for stack, _ in panels(folder, name, look, {title: rows}, height, stacked):
            for results, own_styles in zip(groups.values(), overlaid(styles, levels), strict=True):
                _draw_curves(stack, results, x, own_styles, feasibility)
        return
    apart = told_apart(styles, list(levels.values()))
    same_quantity = len({*map(_label, rows)}) == 1
    for stack, results in panels(folder, name, look, groups, height, stacked, same_quantity):
        _draw_curves(stack, results, x, apart, feasibility and any(r.row.feasible is not None for r in results))


def _by_title(rows: list[Result], without: Collection[str] = ()) -> dict[str, list[Result]]:
    groups: dict[str, list[Result]] = {}
    for result in rows:
        title = described({key: value for key, value in result.point.leaves.items() if key not in without})
        groups.setdefault(title or result.point.env_id.removeprefix("risgym/"), []).append(result)
    return groups


def _label(result: Result) -> str:
    point = result.point
    if point.optimiser_gain_db is not None:
        return "Power gain (dB)"
    return value_label(point.scenario, point.plot, measure=point.measure)


def _is_sometimes_infeasible(result: Result) -> bool:
    """Whether a panel below the curves has to say how often this row is feasible."""
    return result.row.feasible is not None and result.row.feasible < 1 and result.point.measure != "feasible"


def _bound_labels(point: Point) -> dict[str, str]:
    """For an axis that sweeps a constraint's bound, named by its place or its name."""
    return {
        f"constraints.{key}.{bound}": f"{words} {with_unit(constraint.name, constraint.unit)}"
        for place, constraint in enumerate(point.scenario.constraints)
        for key in (constraint.name, place)
        for bound, words in (("at_least", "Required"), ("at_most", "Limit on"))
    }


def _shown(results: list[Result], styles: Styles) -> list[Result]:
    return [result for name in styles for result in results if result.row.name == name]


def _levels(results: list[Result]) -> dict[str, list[float | None]]:
    names = dict.fromkeys(result.row.name for result in results)
    return {name: [result.level()[0] for result in results if result.row.name == name] for name in names}


def _draw_dots(axes: Any, results: list[Result], styles: Styles) -> None:
    results = _shown(results, styles)
    if not results:
        return
    if not results[0].point.look.show and results[0].point.scenario.has_bounds:
        results.sort(key=lambda result: list(result.comparison.rows).index(result.row.name))  # as in the table
    elif not results[0].point.look.show:
        results.sort(key=lambda result: -(result.level()[0] or 0))
    values, intervals = zip(*map(Result.level, results), strict=True)
    if results[0].point.look.intervals == "none":
        intervals = (None,) * len(values)
    plots.dot_chart(axes, [result.row.name for result in results], list(values), list(intervals), styles)
    axes.set_xlabel(_label(results[0]))


def _draw_curves(stack: Any, results: list[Result], x: Abscissa, styles: Styles, feasibility: bool) -> None:
    results = sorted(results, key=lambda result: x.place(result.point.leaves))
    intervals = results[0].point.look.intervals
    for name, style in styles.items():
        own = [result for result in results if result.row.name == name]
        levels = [result.level() for result in own]
        if name == "bound" and results[0].point.optimiser_gain_db is None:
            # from fewer episodes it could fall below the curves, so it is the optimiser plus their gap
            own = [result for result in results if result.row.name == result.comparison.reference]
            levels = [(None if r.row.gap is None else (r.row.final_se or 0) + r.row.gap, None) for r in own]
        places = [x.place(result.point.leaves) for result in own]
        if any(value is not None for value, _ in levels):
            plots.curve(stack[0], places, levels, style, intervals)
        if own and feasibility:
            plots.curve(stack[1], places, [result.measured("feasible") for result in own], style, intervals)
        elif own and len(stack) > 1 and name not in ("bound", "cap"):
            plots.curve(stack[1], places, [result.estimate("gap") for result in own], style, intervals)
    for (label, values), marker in zip(results[0].point.published.items(), itertools.cycle("sD^v")):
        stack[0].plot(sorted(x.ticks), values, marker, color="#D55E00", ms=8, label=plots.text(label))
    stack[0].set_ylabel(_label(results[-1]))
    if "y" in ((log := results[0].point.look.log) or ""):
        stack[0].set_yscale("log")
    if feasibility:
        point = results[-1].point
        stack[1].set(ylabel=value_label(point.scenario, point.plot, measure="feasible"), ylim=(-0.04, 1.04))
        stack[1].yaxis.set_major_formatter("{x:.0%}")
    elif len(stack) > 1:
        if log is None and spans_decades([max(r.row.gap, _LEAST_GAP) for r in results if r.row.gap is not None]):
            stack[1].set_yscale("symlog", linthresh=_LEAST_GAP, linscale=0.5)
            stack[1].yaxis.set_major_formatter("{x:g}")  # an exponent would be set smaller than the other text
        one_step = all(result.point.scenario.episode_steps == 1 for result in results)
        stack[1].set(ylabel=GAP_LABEL if one_step else "Bound - final SE (bit/s/Hz)")
        stack[1].margins(y=0.03)
    for axes in stack:
        x.mark(axes, spans_decades(list(x.ticks)) if log is None else "x" in log)
    stack[-1].set_xlabel(plots.text(x.label, 80))


def _draw_steps(axes: Any, results: list[Result], styles: Styles) -> None:
    for result in _shown(results, styles):
        steps = np.array(getattr(result.row, f"step_{result.point.plot.removeprefix('final_')}"), float)
        # The bound is left out where it covers fewer episodes than the curves.
        if result.row.episodes == max(other.row.episodes for other in results):
            axes.plot(1 + np.arange(len(steps)), steps, **styles[result.row.name], markevery=max(1, len(steps) // 8))
    axes.set(xlabel="Step", ylabel=value_label(results[0].point.scenario, results[0].point.plot, stepwise=True))
    axes.xaxis.get_major_locator().set_params(integer=True)
