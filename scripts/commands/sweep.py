"""`risgym sweep`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from risgym.files.storage.stored import header, reading
from risgym.files.storage.text import read_toml
from risgym_scripts.arguments import flags
from risgym_scripts.output import terminal
from risgym_scripts.studies import driver, figures, learning, notes, printing
from risgym_scripts.studies.plan import Study, plan
from risgym_scripts.studies.shipped import SHIPPED, study_file
from risgym_scripts.studies.store import Store

Recompute = Annotated[
    bool,
    Option("--overwrite", help="Do every cell again, trainings too. Each is kept until its replacement is stored."),
]


def sweep(
    study: Annotated[Path, Argument(help=f"A TOML file, or a study that comes with risgym: {', '.join(SHIPPED)}.")],
    out: Annotated[Path | None, Option(help="The study's folder. By default results/NAME-OF-THE-FILE.")] = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    dry_run: Annotated[bool, Option("--dry-run", help="List the work, and do none of it.")] = False,
    json: flags.Json = False,
    overwrite: Recompute = False,
) -> None:
    """Run a grid of solvers, saved agents and training runs.

    Finished cells are kept. Running again does only what is missing, and renews the tables and plots.
    """
    content = read_toml(file := study_file(study))
    with reading(file), terminal.progress_bar() as progress:
        planned = plan(content, file.parent, progress)
        notes.about_points(planned, progress)
    store = Store(out or Path("results", file.stem))
    if dry_run:
        _list_work(planned, store, overwrite, json)
        return
    with driver.run(planned, store, jobs, scheduler, overwrite) as outcome, terminal.progress_bar() as progress:
        figures.draw_all(outcome, store.folder, progress)
        learning.draw_all(planned, store, progress)
    printing.show(outcome, json)
    terminal.note(f"The results are in {store.folder}.")
    if outcome.failures:
        raise Exit(1)


def _list_work(study: Study, store: Store, overwrite: bool, as_json: bool) -> None:
    cells = study.cells()
    work: list[dict[str, Any]] = [{"cell": cell.label, "stored": store.has(cell) and not overwrite} for cell in cells]
    if not overwrite:
        notes.about_stored(cells, store)
    if as_json:
        terminal.show_json(header("study") | {"cells": work})
    else:
        table = [["cell", "state"], *([item["cell"], "stored" if item["stored"] else "to do"] for item in work)]
        terminal.show_table(f"{len(work):,} cells, {sum(not item['stored'] for item in work):,} to do", table)
