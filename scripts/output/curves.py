"""Draw a run's learning curve."""

from pathlib import Path
from typing import Any

from agents.runs import Run, read_weights
from risgym.files.storage.writing import despite_locks
from risgym_scripts.output import plots
from solvers.policies.oracle import floor_for, reference_for


def draw_curve(folder: Path) -> list[dict[str, Any]]:
    """Write curve.png from the run's latest checkpoint, and return the curve's rows."""
    curve, run = read_weights(folder, "latest")[0]["curve"], Run.read(folder)
    levels = (reference_for(run.scenario), floor_for(run.scenario))
    steps, styles = [row["step"] for row in curve], plots.looks(["mean of the steps", "last step", *levels])
    key = "se" if run.scenario.value_is_se else "value"
    figures = {"mean of the steps": ""} | ({} if run.scenario.dynamics else {"last step": "final_"})
    with despite_locks(), plots.figure([folder / "curve.png"], 6, 3.4) as figure:
        axes = figure.subplots()
        for name, when in figures.items():
            axes.plot(steps, [row[when + key] for row in curve], **styles[name] | {"label": f"agent, {name}"})
        for name in levels:
            axes.axhline(curve[0][f"{name}_{key}"], **styles[name] | {"marker": ""})
        title = (
            f"{run.env_id}: {run.settings.algorithm.upper()}, {run.settings.policy} policy, seed {run.settings.seed}"
        )
        axes.set(
            xlabel="Training steps",
            ylabel=f"Validation {plots.value_label(run.scenario.value_name, run.scenario.value_unit)}",
            title=title,
        )
        axes.xaxis.set_major_formatter(lambda step, _: f"{step / 1000:g}k")
        axes.legend()
    return curve
