"""`risgym sweep`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from risgym.files.stored import header, reading
from risgym.files.text import read_toml
from risgym_scripts.arguments import flags
from risgym_scripts.arguments.units import warn_about_units
from risgym_scripts.output import terminal
from risgym_scripts.studies import driver, figures, results
from risgym_scripts.studies.plan import plan
from risgym_scripts.studies.store import Store


def sweep(
    study: Annotated[Path, Argument(help="The study's TOML file.")],
    out: Annotated[Path | None, Option(help="The study's folder. By default results/NAME-OF-THE-FILE.")] = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    dry_run: Annotated[bool, Option("--dry-run", help="List the work, and do none of it.")] = False,
    json: flags.Json = False,
) -> None:
    """Run a grid of solvers, saved agents and training runs.

    Finished cells are kept. Running again does only what is missing, and renews the tables and plots.
    """
    content = read_toml(study)
    with reading(study):
        points = plan(content, study.parent)
    warn_about_units(points[0].scenario)
    store = Store(out or Path("results", study.stem))
    if dry_run:
        work: list[dict[str, Any]] = [
            {"cell": cell.label, "stored": store.has(cell)} for cell in driver.cells_of(points)
        ]
        if json:
            terminal.show_json(header("study") | {"cells": work})
        else:
            cells = [["cell", "state"], *([item["cell"], "stored" if item["stored"] else "to do"] for item in work)]
            terminal.show_table(f"{len(work):,} cells, {sum(not item['stored'] for item in work):,} to do", cells)
        return
    with driver.run(points, store, jobs, scheduler) as outcome:
        figures.draw_all(outcome, store.folder)
    results.show(outcome, json)
    terminal.note(f"The results are in {store.folder}.")
    if outcome.failures:
        raise Exit(1)
