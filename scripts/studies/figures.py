"""A figure per experiment: curves over the grid's first numeric option, or else a dot chart per point."""

import itertools
import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from agents.scoring.report import Estimate
from risgym_scripts.output import plots, terminal
from risgym_scripts.studies.plan import as_text
from risgym_scripts.studies.results import Outcome, Result

GAP_LABEL = "Distance to the bound (bit/s/Hz)"
MAX_PANELS = 12
_COLUMNS = 3
_AXIS_LABELS = {"snr_db": "SNR (dB)", "n_antennas": "Base-station antennas M", "n_elements": "RIS elements N"}
Overlay = dict[str, list[float]]


def draw_all(outcome: Outcome, folder: Path, overlays: dict[str, Overlay] | None = None) -> None:
    """Write EXPERIMENT.png and .pdf. `overlays` are outside values to lay over an experiment's curves."""
    for name, group in itertools.groupby(outcome.rows, lambda result: result.point.experiment):
        rows = list(group)
        x, beside = _abscissa(rows)
        panels: dict[str, list[Result]] = {}
        for result in rows:
            rest = (f"{key} = {as_text(value)}" for key, value in result.point.values.items() if key not in beside)
            panels.setdefault(", ".join(rest), []).append(result)
        if len(panels) > MAX_PANELS:
            terminal.note(f"{name}.png shows the first {MAX_PANELS} of {len(panels):,} panels; results.csv has all.")
            panels = dict(itertools.islice(panels.items(), MAX_PANELS))
        styles, gaps = plots.looks(result.row.name for result in rows), any(r.gap[0] is not None for r in rows)
        columns = min(len(panels), _COLUMNS)
        lines, stacked = math.ceil(len(panels) / columns), 1 + bool(x and gaps)
        height = 0.4 + 2.5 * stacked if x else 1.0 + 0.27 * len(styles)
        paths = [folder / f"{name}.png", folder / f"{name}.pdf"]
        with plots.figure(paths, 1.7 + 3.5 * columns, height * lines) as figure:
            grid = figure.subplots(stacked * lines, columns, squeeze=False, sharey="row" if x else False)
            stacks = [grid[stacked * line :][:stacked, column] for line in range(lines) for column in range(columns)]
            for stack, (title, results) in zip(stacks, panels.items(), strict=False):
                stack[0].set_title(textwrap.fill(plots.text(title if x else title or name, 110), 42))
                if x:
                    _draw_curves(stack, results, x, styles, (overlays or {}).get(name, {}))
                else:
                    _draw_dots(stack[0], results, styles)
            for axes in itertools.chain(*stacks[len(panels) :]):
                axes.set_visible(False)
            if x:
                figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right center")


def band(axes: Any, x: Sequence[float], estimates: Sequence[Estimate], style: dict[str, Any]) -> None:
    """A curve with its 95% interval shaded."""
    value, low, high = np.array([(v, *(interval or (v, v))) for v, interval in estimates], float).T
    axes.plot(x, value, **style)
    axes.fill_between(x, low, high, color=style["color"], alpha=0.2, lw=0)


def _abscissa(rows: list[Result]) -> tuple[str | None, list[str]]:
    """The first numeric option that varies, and with it the options that change only when it does."""
    points = [result.point.values for result in rows]
    for x in points[0]:
        if all(type(point.get(x)) in (int, float) for point in points) and len(xs := {p[x] for p in points}) > 1:
            counts = {key: len({as_text(point.get(key)) for point in points}) for key in points[0]}
            pairs = {key: len({(point[x], as_text(point.get(key))) for point in points}) for key in points[0]}
            return x, [key for key in points[0] if pairs[key] == len(xs) and counts[key] > 1]
    return None, []


def _draw_dots(axes: Any, results: list[Result], styles: dict[str, Any]) -> None:
    rows = sorted((result.row for result in results), key=lambda row: -(row.final_se or 0))
    plots.dot_chart(
        axes, [r.name for r in rows], [r.final_se for r in rows], [r.final_se_interval for r in rows], styles
    )
    axes.set_xlabel(f"Final {plots.SE_LABEL}")


def _draw_curves(stack: Any, results: list[Result], x: str, styles: dict[str, Any], overlay: Overlay) -> None:
    results = sorted(results, key=lambda result: result.point.values[x])
    for name, style in styles.items():
        # A bound from fewer episodes could fall below the curves by chance, so it is drawn as fp plus their paired gap.
        own = [result for result in results if result.row.name == ("fp" if name == "bound" else name)]
        places = [result.point.values[x] for result in own]
        levels: list[Estimate] = [(result.row.se, result.row.se_interval) for result in own]
        if name == "bound":
            levels = [(None if r.gap[0] is None else (r.row.final_se or 0) + r.gap[0], None) for r in own]
        if any(value is not None for value, _ in levels):
            band(stack[0], places, levels, style)
        if own and len(stack) > 1 and name not in ("bound", "cap"):
            band(stack[1], places, [result.gap for result in own], style)
    places = sorted({result.point.values[x] for result in results})
    for (label, values), marker in zip(overlay.items(), "sD", strict=False):
        stack[0].plot(places, values, marker, color="#D55E00", ms=8, label=label)
    stack[0].set_ylabel(plots.SE_LABEL)
    if len(stack) > 1:
        stack[1].set_yscale("symlog", linthresh=1e-4, linscale=0.5)
        one_step = all(result.point.scenario.episode_steps == 1 for result in results)
        stack[1].set(ylabel=GAP_LABEL if one_step else "Bound - final SE (bit/s/Hz)")
        stack[1].margins(y=0.03)
    for axes in stack:
        if places[0] > 0 and places[-1] / places[0] >= 16:
            axes.set_xscale("log")
            axes.set_xticks([], minor=True)
        if len(places) <= 10:
            axes.set_xticks(places, [f"{place:g}" for place in places])
    stack[-1].set_xlabel(_AXIS_LABELS.get(x, x))
