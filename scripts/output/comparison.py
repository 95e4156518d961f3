"""Show and store a `Report`: the table, the files and the figures."""

from pathlib import Path
from typing import Any

import numpy as np

from agents.scoring import notes, tables
from agents.scoring.episodes import Episodes
from agents.scoring.intervals import defined
from agents.scoring.report import Report
from agents.scoring.rows import STANDING, Row
from risgym.files.storage.writing import write_bytes, write_csv, write_json
from risgym_scripts.output import plots, terminal


def show(report: Report, as_json: bool) -> None:
    """Print the report."""
    if as_json:
        terminal.show_json(report.to_dict())
    else:
        warned = notes.reference_warnings(report) + notes.warnings(report.rows.values())  # on standard error already
        lines = [line for line in notes.notes(report) if line not in warned]
        terminal.show_table(f"{display_name(report)}; SE in bit/s/Hz, ± 95%", tables.comparison(report), lines)


def write(report: Report, folder: Path) -> None:
    """Store the report's data, tables and figures in `folder`."""
    write_json(folder / "report.json", report.to_dict())
    standing = {name: {key: getattr(row, key) for key in STANDING} for name, row in report.rows.items()}
    users = max(len(row.user_rates or ()) for row in report.rows.values())
    columns = ("policy", "run", "episode", "se", "final_se", "reward")
    more = ("value", "final_value", *(f"user_rate_{user}" for user in range(users)))
    assessed = {name: [_assessed(run, row) for run in report.results[name]] for name, row in report.rows.items()}
    rows = (
        dict(zip(columns + more, (name, run, episode, *map(defined, values)), strict=False))
        | standing[name]
        | {key: defined(column[episode]) for key, column in assessed[name][run].items()}
        for name in report.rows
        for run, played in enumerate(report.results[name])
        for episode, values in enumerate(_by_episode(played).tolist())
    )
    write_csv(folder / "episodes.csv", rows, (*columns, *STANDING, *more, *assessed[report.reference][0]))
    steps = (
        {"policy": name, "step": step, "se": se, "value": value} | standing[name]
        for name, row in report.rows.items()
        for step, (se, value) in enumerate(zip(row.step_se or (), row.step_value or (), strict=True), 1)
    )
    write_csv(folder / "steps.csv", steps, ("policy", "step", "se", *STANDING, "value"))
    write_bytes(folder / "table.md", report.to_markdown().encode())
    write_bytes(folder / "table.tex", report.to_latex().encode())
    styles = plots.row_looks(report.rows.values())
    with plots.figure([folder / "comparison.png"], 10.5, 1.4 + 0.27 * len(styles)) as figure:
        _draw_comparison(figure, report, styles)
    with plots.figure([folder / "distribution.png"], 8, 3.4) as figure:
        _draw_distribution(figure, report, styles)
    with plots.figure([folder / "steps.png"], 7, 3.8) as figure:
        _draw_steps(figure, report, styles)
    with plots.figure([folder / "time.png"], 6, 3.6) as figure:
        _draw_time(figure, report, styles)


def _by_episode(played: Episodes) -> Any:
    columns = played.se, played.final_se, played.reward, played.value, played.final_value, played.rates
    return np.column_stack([column for column in columns if column is not None])


def _assessed(played: Episodes, row: Row) -> dict[str, Any]:
    """With constraints, further columns that have a number for each episode."""
    if played.assessments is None or row.metrics is None:
        return {}
    names = ["utility", "cost", "feasible"]
    for name, size in zip(row.metrics, played.traits["metric_sizes"], strict=True):
        names += [f"metric_{name}"] if size == 1 else [f"metric_{name}_{place}" for place in range(size)]
    columns = dict(zip(names, played.assessments.mean(axis=1).T, strict=True))
    return columns | {f"final_{name}": column for name, column in zip(names, played.assessments[:, -1].T, strict=True)}


def _label(report: Report) -> str:
    return plots.value_label(report.value_name, report.unit)


def display_name(report: Report) -> str:
    split = report.scenario["split"]
    return (
        f"{report.env_id}, {report.episodes:,} {split if split in ('test', 'validation') else 'not held-out'} episodes"
    )


def _draw_comparison(figure: Any, report: Report, styles: dict[str, Any]) -> None:
    panels = {"score": f"Score (0: {report.floor}, 1: {report.reference})"}
    if not report.has_dynamics:
        panels["final_score"] = "Final score"
    panels["value"] = f"Mean {_label(report)}"
    for axes, (key, label) in zip(figure.subplots(1, len(panels), sharey=True), panels.items(), strict=True):
        values, intervals = ([getattr(row, k) for row in report.rows.values()] for k in (key, f"{key}_interval"))
        plots.dot_chart(axes, list(report.rows), values, intervals, styles)
        axes.set_xlabel(label)
    figure.suptitle(f"{display_name(report)}, with 95% intervals")
    figure.supxlabel("\n".join(plots.text(line, 160) for line in notes.caveats(report)), fontsize=8)


def _draw_distribution(figure: Any, report: Report, styles: dict[str, Any]) -> None:
    level, difference = figure.subplots(1, 2, sharey=True)
    key, when = ("value", "Mean") if report.has_dynamics else ("final_value", "Final")
    versus = np.mean([getattr(played, key) for played in report.results[report.versus]], axis=0)
    for name in report.rows:
        final = np.array([getattr(played, key) for played in report.results[name]])
        if not np.isnan(final).any():
            level.ecdf(final.ravel(), **styles[name] | {"marker": ""})
            difference.ecdf((final - versus).ravel(), **styles[name] | {"marker": "", "label": None})
    level.set(xlabel=f"{when} {_label(report)}", ylabel="Share of episodes below")
    difference.set_xscale("symlog", linthresh=0.01 if report.quantity == "SE" else 1e-3 * (abs(versus.mean()) or 1))
    difference.xaxis.set_major_formatter("{x:g}")
    difference.set(xlabel=f"{when} {plots.text(report.quantity)} minus that of {plots.text(report.versus)}")
    plots.legend_below(figure)
    figure.suptitle(display_name(report))


def _draw_steps(figure: Any, report: Report, styles: dict[str, Any]) -> None:
    axes, count = figure.subplots(), report.scenario["episode_steps"]
    for name, row in report.rows.items():
        values = np.array(row.step_value, float)
        alone = {"marker": "_", "ms": 12} if np.isfinite(values).sum() == 1 and not styles[name]["marker"] else {}
        every = {"markevery": slice(count - 1, None, -max(1, count // 16))}
        axes.plot(range(1, count + 1), values, **styles[name] | every | alone)
    axes.set(xlabel="Step of the episode", ylabel=f"Mean {_label(report)}", title=display_name(report))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    plots.legend_below(figure)


def _draw_time(figure: Any, report: Report, styles: dict[str, Any]) -> None:
    axes = figure.subplots()
    for name, row in report.rows.items():
        if row.value is not None and row.seconds_per_decision is None:
            axes.axhline(row.value, **styles[name])
        elif row.value is not None and row.seconds_per_decision is not None:
            axes.plot(1e6 * row.seconds_per_decision, row.value, **styles[name] | {"linestyle": "", "ms": 7})
            axes.vlines(
                1e6 * row.seconds_per_decision, *row.value_interval or (row.value, row.value), styles[name]["color"]
            )
    axes.set(xscale="log", xlabel="Time per decision (µs)", ylabel=f"Mean {_label(report)}", title=display_name(report))
    plots.legend_below(figure)
