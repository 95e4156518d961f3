"""`risgym reproduce`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Exit, Option

import solvers
from agents.scoring.episodes import batches
from agents.scoring.intervals import mean_with_interval
from risgym.envs.scenario import Scenario
from risgym.files.storage.text import read_toml
from risgym.files.storage.writing import write_csv
from risgym_scripts.arguments import flags
from risgym_scripts.commands.sweep import Recompute
from risgym_scripts.output import plots, terminal
from risgym_scripts.output.progress import Report
from risgym_scripts.studies import driver, figures, printing, results
from risgym_scripts.studies.plan import plan
from risgym_scripts.studies.shipped import SHIPPED
from risgym_scripts.studies.store import Store

STUDY = SHIPPED["paper"]
_ITERATIONS = 30


def reproduce(
    out: Annotated[Path, Option(help="The folder for figures and numbers.")] = Path("results/paper"),
    trials: Annotated[int, Option(help="Channels per point.")] = 1000,
    certify: Annotated[int, Option(help="How many of them get the certified bound.")] = 200,
    seed: flags.Seed = 0,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    json: flags.Json = False,
    overwrite: Recompute = False,
) -> None:
    """Redraw the paper's figures, with the certified bound.

    Finished cells are kept. Running again does only what is missing, and renews the tables and plots.
    """
    study = plan(read_toml(STUDY) | {"episodes": trials, "bound_episodes": certify, "seed": seed}, STUDY.parent)
    with driver.run(study, Store(out), jobs, scheduler, overwrite) as outcome, terminal.progress_bar() as progress:
        figures.draw_all(outcome, out, progress)
        _convergence(out, trials, certify, seed, progress)
    printing.show(outcome, json)
    terminal.note(f"The figures and numbers are in {out}.")
    if outcome.failures:
        raise Exit(1)


def _convergence(out: Path, trials: int, certify: int, seed: int, progress: Report) -> None:
    """`fp` and `pga` from the peak phase, on the channels of the SNR figure's -10 dB point."""
    histories: dict[str, list[Any]] = {"fp": [], "pga": []}
    bounds: list[float] = []
    for first, core, _ in batches(Scenario(split="test"), trials, seed):
        progress("convergence", first, trials)
        link = core.link()
        bounds.extend(solvers.upper_bound(link[: max(certify - first, 0)]))
        for name, parts in histories.items():
            history = np.asarray(solvers.solve(link, name, start=core.theta, history=True).history)
            parts.append(history[:, np.minimum(np.arange(_ITERATIONS + 1), history.shape[1] - 1)])
    rows, styles, steps = [], plots.looks([*histories, "bound", "cap"]), range(_ITERATIONS + 1)
    with plots.figure([out / "convergence.png", out / "convergence.pdf"], 4.8, 5) as figure:
        top, bottom = figure.subplots(2, sharex=True)
        for name, parts in histories.items():
            se = np.concatenate(parts).T
            levels = [mean_with_interval(values) for values in se]
            gaps = [mean_with_interval(bounds - values[: len(bounds)]) for values in se]
            plots.curve(top, steps, levels, styles[name], "bands")
            plots.curve(bottom, steps, gaps, styles[name] | {"label": None}, "bands")
            for step, level, gap in zip(steps, levels, gaps, strict=True):
                rows.append(
                    results.flat({"method": name, "iteration": step} | _figure("se", level) | _figure("gap", gap))
                )
        top.axhline(se[-1].mean() + np.mean(bounds - se[-1, : len(bounds)]), **styles["bound"])
        top.axhline(link.cap, **styles["cap"])
        top.set(ylabel=plots.SE_LABEL)
        bottom.set(xlabel="Iteration (an outer round of fp, a step of pga)", ylabel=figures.GAP_LABEL, yscale="log")
        plots.legend_below(figure)
    write_csv(out / "convergence.csv", rows, rows[0])


def _figure(name: str, estimate: tuple[Any, Any]) -> dict[str, Any]:
    return {name: estimate[0], f"{name}_interval": estimate[1]}
