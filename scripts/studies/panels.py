"""The layout that a study's figures share: titled panels in rows, one legend, and a PNG and a PDF."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from risgym.envs.scenario import Scenario
from risgym_scripts.output import plots, terminal
from risgym_scripts.studies.look import Look

T = TypeVar("T")
MAX_PANELS = 12
_COLUMNS = 3
_NARROWEST = 2.9  # inches for a panel
_USUAL_WIDTH = 5.2  # inches for a single panel, below which a long legend still has three columns


def panels(
    folder: Path, name: str, look: Look, contents: dict[str, T], height: float, stacked: int = 1, sharey: bool = False
) -> Iterator[tuple[Any, T]]:
    """For each title in `contents`, `stacked` axes above each other and its content. The files are written at the end.

    `height` is that of a row of panels, in inches.
    """
    paths = [folder / f"{name}.png", folder / f"{name}.pdf"]
    if len(contents) > MAX_PANELS:
        terminal.note(f"{paths[0]} shows the first {MAX_PANELS} of {len(contents):,} panels; the CSV files have all.")
        contents = dict(itertools.islice(contents.items(), MAX_PANELS))
    columns = 2 if len(contents) == 4 else min(len(contents), _COLUMNS)
    if look.width_in:
        columns = min(columns, max(int(look.width_in / _NARROWEST), 1))
    width = look.width_in or max(0.5 + 3.7 * columns, _USUAL_WIDTH)
    lines = math.ceil(len(contents) / columns)
    row_height = height - 0.4 if look.width_in else height  # a paper has less room
    with plots.figure(paths, width, row_height * lines) as figure:
        grid = figure.subplots(stacked * lines, columns, squeeze=False, sharey="row" if sharey else False)
        stacks = [grid[stacked * line :][:stacked, column] for line in range(lines) for column in range(columns)]
        for stack, (title, content) in zip(stacks, contents.items(), strict=False):
            title = plots.text(title, 120) if len(contents) > 1 else look.label("title", plots.text(title, 120))
            stack[0].set_title(plots.wrapped(title, 0.85 * width / columns))
            yield stack, content
            stack[-1].set_xlabel(plots.wrapped(look.label("x", stack[-1].get_xlabel()), width / columns - 0.5))
            stack[0].set_ylabel(plots.wrapped(look.label("y", stack[0].get_ylabel()), height / stacked - 0.3))
        if len(contents) > 1 and "title" in look.labels:
            figure.suptitle(plots.wrapped(look.label("title", ""), 0.8 * width))
        for axes in itertools.chain(*stacks[len(contents) :]):
            axes.set_visible(False)
        plots.legend_below(figure)


def quantity_of(scenario: Scenario, measure: str | None) -> tuple[str, str]:
    """The name and the unit of a point's `measure`, or without one of its value."""
    utility = scenario.utility
    known: dict[str | None, tuple[str, str]] = {each.name: (each.name, each.unit) for each in scenario.constraints}
    known |= {"utility": (utility.name, utility.unit), "feasible": ("feasible share", "")}
    return known.get(measure, (scenario.value_name, scenario.value_unit))


def value_label(scenario: Scenario, figure: str, stepwise: bool = False, measure: str | None = None) -> str:
    """What an axis shows: a point's `plot` or `measure`, of an episode or `stepwise`. Several users' SE is a sum."""
    when = "" if stepwise or scenario.episode_steps == 1 else "last step's" if "final" in figure else "mean"
    words = ["weighted" * (scenario.user_weights is not None), "sum" * scenario.several_users, plots.SE_LABEL]
    if measure or figure.endswith("value"):
        words = [plots.value_label(*quantity_of(scenario, measure))]
    label = " ".join(filter(None, [when, *words]))
    return label[0].upper() + label[1:]
