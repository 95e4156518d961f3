"""Draw the value by place at a site."""

from pathlib import Path
from typing import Any

import numpy as np

from agents.scoring.places import Coverage
from risgym import Site
from risgym.envs.scenario import Scenario
from risgym.sites.blocks import blocks
from risgym.sites.waves import normal
from risgym_scripts.output import plots

_PANEL_IN = 3.9
_HELD_OUT = {"test": ("#E8112D", "-"), "validation": ("#FF9E1B", "--")}


def write(coverage: Coverage, scenario: Scenario, path: Path) -> None:
    """A panel for each policy, on one colour scale."""
    from matplotlib.collections import PolyCollection

    site, count = coverage.site, len(coverage.se)
    points = site.places[coverage.places, :2]
    everything = np.vstack([site.places[:, :2], *(end[:2] for end in (site.bs, site.ris) if end)])
    wide, high = np.ptp(everything, axis=0) + 2 * site.block_m
    columns = count if count < 4 else -(-count // 2)
    height = -(-count // columns) * (_PANEL_IN * np.clip(high / wide, 0.4, 1.5) + 0.2) + 0.9
    values = np.nan_to_num(list(coverage.se.values()))
    limits = min(values.min(), 0), max(values.max(), 1e-9)
    with plots.figure([path], _PANEL_IN * columns + 1, height) as figure:
        panels = [figure.add_subplot(-(-count // columns), columns, i + 1) for i in range(count)]
        for axes, (name, se) in zip(panels, coverage.se.items(), strict=True):
            squares = _squares(points - coverage.width_m / 2, coverage.width_m)
            cells = PolyCollection(squares, array=se, clim=limits, edgecolors="face", linewidths=0.2)
            axes.add_collection(cells)
            _mark(axes, site, scenario)
            title = {"no-ris": "No surface"}.get(name, plots.text(name))
            axes.set(aspect="equal", xlabel="x (m)", title=f"{title}: median {np.median(se):.2f}")
            axes.grid(False)
            axes.autoscale_view()
        panels[0].set_ylabel("y (m)")
        several = (
            f"{', summed over' if scenario.sums_rates else ' of'} {scenario.n_users} users\nof whom one is there"
            * scenario.several_users
        )
        label = plots.value_label(scenario.value_name, scenario.utility.unit)
        figure.colorbar(cells, ax=panels, label=f"Mean {label}{several}", shrink=0.8)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        held = "" if scenario.split == "all" else "; only the outlined blocks are held out from training"
        figure.suptitle(f"One episode at each of {len(points):,} places{held}")


def _mark(axes: Any, site: Site, scenario: Scenario) -> None:
    for split, (colour, line) in _HELD_OUT.items() if scenario.split != "all" else ():
        corners, _ = blocks(site.places[site.indices(split, scenario.split_seed)], site.block_m)
        outlines = np.pad(_squares(corners, site.block_m), ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        axes.plot(*outlines.reshape(-1, 2).T, color=colour, linestyle=line, linewidth=1.1, label=f"{split} blocks")
    for label, end, facing, marker in (
        ("base station", site.bs, site.bs_facing_deg, "^"),
        ("surface", site.ris, site.ris_facing_deg, "s"),
    ):
        if end is None:
            axes.plot([], [], " ", label=f"{label}: position not given")
        else:
            axes.plot(*end[:2], marker, color="white", markeredgecolor="black", ms=8, zorder=4, label=label)
            arrow = {"arrowstyle": "<-", "shrinkB": 4}  # along its normal
            axes.annotate("", end[:2], 20 * normal(facing)[:2], textcoords="offset points", arrowprops=arrow)


def _squares(corners: Any, width: float) -> Any:
    return corners[:, None] + width * np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
