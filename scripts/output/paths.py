"""Draw where each row of a report flew in the first episode."""

import math
from pathlib import Path

import numpy as np

from agents.scoring.replanning import begun
from agents.scoring.report import Report
from risgym.envs.flight_map import draw_paths, draw_scene, places
from risgym.envs.scenario import Scenario
from risgym_scripts.output import plots

_COLUMNS = 3
_MOST_OBLONG = 5


def write(report: Report, scenario: Scenario, path: Path) -> None:
    """A map for each row, from the actions of its first run."""
    styles = plots.row_looks(report.rows.values())
    columns = min(_COLUMNS, len(styles)) if len(styles) != 4 else 2
    lines = math.ceil(len(styles) / columns)
    with plots.figure([path], 3.8 * columns, 0.7 + 2.9 * lines) as figure:
        panels = list(figure.subplots(lines, columns, squeeze=False).flat)
        for axes, name in zip(panels, report.rows, strict=False):
            played = report.results[name][0]
            assert played.actions is not None
            core = begun(scenario, report.seed, np.arange(1))
            history = [places(core, 0)]
            for action in played.actions[0]:
                core.step(core.check(action[None]))
                history.append(places(core, 0))
            draw_paths(axes, history, scenario.moves, color=styles[name]["color"])
            draw_scene(axes, history[0], scenario.utility.listeners)
            extent = axes.dataLim.size
            if max(extent) > _MOST_OBLONG * min(extent) > 0:  # at one scale its details would be lost
                axes.set_aspect("auto")
            axes.set_title(f"{plots.text(name)}: {played.value[0]:.3g}")
        for axes in panels[len(styles) :]:
            axes.remove()
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
        figure.suptitle(f"{report.env_id}: the first episode, with its mean reward of a step. A large dot is hovering.")
