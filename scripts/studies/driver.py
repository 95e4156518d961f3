"""Run a study: train, then play, then summarise."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from agents.scoring.episodes import Progress
from risgym_scripts.output import terminal
from risgym_scripts.studies import results
from risgym_scripts.studies.cells import Cell, Playing, Training, key_of
from risgym_scripts.studies.plan import Point
from risgym_scripts.studies.results import Outcome
from risgym_scripts.studies.store import Store
from risgym_scripts.studies.workers import Task, Workers, connect


def cells_of(points: list[Point]) -> list[Cell]:
    """The distinct cells, trainings first."""
    plays = [cell for point in points for cells in point.methods.values() for cell in cells]
    distinct: dict[str, Cell] = {}
    every: list[Cell] = [*(cell.policy for cell in plays if isinstance(cell.policy, Training)), *plays]
    for cell in every:
        distinct.setdefault(key_of(cell.configuration()), cell)
    return list(distinct.values())


@contextmanager
def run(points: list[Point], store: Store, jobs: int | None, scheduler: str | None) -> Iterator[Outcome]:
    """Do what is missing and write the results. The folder stays claimed until the block ends."""
    with connect(jobs, scheduler) as workers, store.claim():
        cells, outcome = cells_of(points), Outcome()
        missing = [cell for cell in cells if not store.has(cell)]
        terminal.note(f"{len(cells):,} cells: {len(cells) - len(missing):,} stored, {len(missing):,} to do.")
        with terminal.progress_bar() as progress:
            for label, kind in (("training", Training), ("playing", Playing)):
                stage = [cell for cell in missing if isinstance(cell, kind)]
                outcome.failures += _execute(stage, store, workers, partial(progress, label))
            outcome.rows = _summarise(points, store, workers, progress)
        results.write(outcome, store.folder)
        yield outcome


def _execute(cells: list[Any], store: Store, workers: Workers, progress: Any) -> list[dict[str, str]]:
    failures = []

    def fail(cell: Cell, cause: str) -> None:
        failures.append({"cell": cell.label, "error": cause})
        terminal.note(f"Failed: {cell.label}: {cause}")

    def tasks() -> Iterator[tuple[Cell, Task]]:
        for cell in cells:
            if not isinstance(training := getattr(cell, "policy", None), Training):
                yield cell, cell.execute
            elif store.has(training):
                yield cell, replace(cell, policy=store.agent(training)).execute
            else:
                fail(cell, "its training failed")

    if cells:
        progress(0, len(cells))
    for done, (cell, future) in enumerate(workers.run(tasks()), 1):
        try:
            result = future.result()
        except Exception as error:
            fail(cell, f"{type(error).__name__}: {error}")
        else:
            store.put(cell, result)
        progress(done, len(cells))
    return sorted(failures, key=lambda failure: failure["cell"])


def _summarise(points: list[Point], store: Store, workers: Workers, progress: Progress) -> list[results.Result]:
    """The bootstrap is work too, so the workers do it. A method with a failed cell gets no row."""

    def tasks() -> Iterator[tuple[int, Task]]:
        for number, point in enumerate(points):
            whole = {name: cells for name, cells in point.methods.items() if all(map(store.has, cells))}
            played = {name: [store.episodes(cell) for cell in cells] for name, cells in whole.items()}
            yield number, partial(results.summarise_point, played, point.versus)

    found = {}
    for number, future in workers.run(tasks()):
        found[number] = [results.Result(points[number], *summary) for summary in future.result()]
        progress("summarising", len(found), len(points))
    return [result for number in sorted(found) for result in found[number]]
