"""The layout that a study's figures share: titled panels in rows, one legend, and a PNG and a PDF."""

import itertools
import math
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from agents.scoring.intervals import Estimate
from risgym.envs.scenario import Scenario
from risgym_scripts.output import plots, terminal
from risgym_scripts.studies.look import Look

T = TypeVar("T")
MAX_PANELS = 12
_COLUMNS = 3
_NARROWEST = 2.9  # inches for a panel
_LETTERS = 13  # to an inch, with a little to spare


def panels(
    folder: Path, name: str, look: Look, contents: dict[str, T], height: float, stacked: int = 1, sharey: bool = False
) -> Iterator[tuple[Any, T]]:
    """For each title in `contents`, `stacked` axes above each other and its content. The files are written at the end.

    `height` is that of a row of panels, in inches. With a fixed width the legend goes below the panels.
    """
    paths = [folder / f"{name}.png", folder / f"{name}.pdf"]
    if len(contents) > MAX_PANELS:
        terminal.note(f"{paths[0]} shows the first {MAX_PANELS} of {len(contents):,} panels; the CSV files have all.")
        contents = dict(itertools.islice(contents.items(), MAX_PANELS))
    columns = 2 if len(contents) == 4 else min(len(contents), _COLUMNS)
    if look.width_in:
        columns = min(columns, max(int(look.width_in / _NARROWEST), 1))
    width = look.width_in or 0.5 + 3.7 * columns
    lines = math.ceil(len(contents) / columns)
    with plots.figure(paths, width, height * lines) as figure:
        grid = figure.subplots(stacked * lines, columns, squeeze=False, sharey="row" if sharey else False)
        stacks = [grid[stacked * line :][:stacked, column] for line in range(lines) for column in range(columns)]
        for stack, (title, content) in zip(stacks, contents.items(), strict=False):
            title = plots.text(title, 120) if len(contents) > 1 else look.label("title", plots.text(title, 120))
            stack[0].set_title(_wrapped(title, 0.85 * width / columns))
            yield stack, content
            stack[-1].set_xlabel(_wrapped(look.label("x", stack[-1].get_xlabel()), width / columns - 0.5))
            stack[0].set_ylabel(_wrapped(look.label("y", stack[0].get_ylabel()), height / stacked - 0.3))
        if len(contents) > 1 and "title" in look.labels:
            figure.suptitle(_wrapped(look.label("title", ""), 0.8 * width))
        for axes in itertools.chain(*stacks[len(contents) :]):
            axes.set_visible(False)
        drawn = (zip(*stack[0].get_legend_handles_labels(), strict=True) for stack in stacks)
        legend = {label: handle for handle, label in itertools.chain(*drawn)}
        if legend and look.width_in:
            texts = [_wrapped(label, width - 0.6) for label in legend]
            across = max(int(width / (0.55 + max(map(len, legend)) / _LETTERS)), 1)
            figure.legend(legend.values(), texts, loc="outside lower center", ncols=across, fontsize=8, columnspacing=1)
            rows = math.ceil(sum(text.count("\n") + 1 for text in texts) / across)
            figure.set_figheight(figure.get_figheight() + 0.17 * rows - 0.4 * lines)
        elif legend:
            figure.legend(legend.values(), legend, loc="outside right center")
            figure.set_figwidth(figure.get_figwidth() + 0.6 + 0.065 * max(map(len, legend)))
            figure.set_figheight(max(figure.get_figheight(), 0.4 + 0.2 * len(legend)))


def _wrapped(text: str, inches: float) -> str:
    """`text` in lines that fit. Words stay whole, which keeps an escaped $ escaped, and so does mathematics."""
    if "$" in text.replace(r"\$", ""):
        return text
    return "\n".join(textwrap.fill(line, int(_LETTERS * inches), break_long_words=False) for line in text.split("\n"))


def band(axes: Any, x: Sequence[float], estimates: Sequence[Estimate], style: dict[str, Any]) -> None:
    """A curve with its 95% interval shaded."""
    value, low, high = np.array([(v, *(interval or (v, v))) for v, interval in estimates], float).T
    axes.plot(x, value, **style)
    axes.fill_between(x, low, high, color=style["color"], alpha=0.2, lw=0)


def value_label(scenario: Scenario, figure: str, stepwise: bool = False) -> str:
    """What an axis shows: a point's `plot`, of an episode or `stepwise`. With several users the SE is a sum."""
    when = "" if stepwise or scenario.episode_steps == 1 else "last step's" if "final" in figure else "mean"
    words = ["weighted" * (scenario.user_weights is not None), "sum" * scenario.several_users, plots.SE_LABEL]
    if figure.endswith("value"):
        words = [plots.value_label(scenario.utility.name, scenario.utility.unit)]
    label = " ".join(filter(None, [when, *words]))
    return label[0].upper() + label[1:]
