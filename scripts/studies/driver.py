"""Run a study: train, then play, then summarise."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from agents.scoring.challenge import challenged
from agents.scoring.episodes import Episodes
from agents.scoring.report import compare
from agents.scoring.rows import Comparison
from risgym.envs.scenario import Scenario
from risgym_scripts.output import terminal
from risgym_scripts.output.progress import Report
from risgym_scripts.studies import notes, results
from risgym_scripts.studies.cells import Cell, Playing, Training
from risgym_scripts.studies.cluster import dask_workers
from risgym_scripts.studies.code import Needs
from risgym_scripts.studies.plan import Study
from risgym_scripts.studies.processes import local_workers
from risgym_scripts.studies.results import Findings, Summary
from risgym_scripts.studies.store import Store
from risgym_scripts.studies.workers import Share, Task, TaskError, Workers
from solvers.policies.oracle import reference_for


@contextmanager
def run(study: Study, store: Store, jobs: int | None, scheduler: str | None, overwrite: bool) -> Iterator[Findings]:
    """Do what is missing, or with `overwrite` all, and write the results. The block holds the folder's lock."""
    cells, outcome = study.cells(), Findings()
    needs = Needs.here(study.folder, {name: digest for cell in cells for name, digest in cell.code.modules})
    with _connect(jobs, scheduler) as workers, store.claim():
        if overwrite:
            store.expire(cells)
        missing = [cell for cell in cells if not store.has(cell)]
        terminal.note(f"{len(cells):,} cells: {len(cells) - len(missing):,} stored, {len(missing):,} to do.")
        notes.about_stored(cells, store)
        with terminal.progress_bar() as progress:
            for label, kind in (("training", Training), ("playing", Playing)):
                if stage := [cell for cell in missing if isinstance(cell, kind)]:
                    outcome.failures += _execute(stage, store, workers, needs, partial(progress, label))
            outcome.summaries = _summarise(study, store, workers, needs, progress)
        results.write(outcome, store.folder)
        yield outcome


def _connect(jobs: int | None, scheduler: str | None) -> AbstractContextManager[Workers]:
    if jobs is not None and scheduler is not None:
        raise ValueError("give --jobs for local processes or --scheduler for Dask, not both")
    return local_workers(jobs) if scheduler is None else dask_workers(scheduler)


def _execute(cells: list[Any], store: Store, workers: Workers, needs: Needs, progress: Any) -> list[dict[str, str]]:
    failures = []

    def fail(cell: Cell, cause: str) -> None:
        failures.append({"cell": cell.label, "error": cause})
        terminal.note(f"Failed: {cell.label}: {cause}")

    def tasks() -> Iterator[tuple[Cell, Task]]:
        for cell in cells:
            if isinstance(cell, Training):
                yield cell, replace(cell, levels={}).execute
            elif not isinstance(cell.policy, Training):
                yield cell, cell.execute
            elif store.has(cell.policy):
                yield cell, replace(cell, policy=store.agent(cell.policy)).execute
            else:
                fail(cell, "its training failed")

    for cell, result in workers.run(tasks(), needs, lambda done: progress(done, len(cells))):
        if isinstance(result, TaskError):
            fail(cell, str(result))
        else:
            store.put(cell, result)
    return sorted(failures, key=lambda failure: failure["cell"])


def _summarise(study: Study, store: Store, workers: Workers, needs: Needs, progress: Report) -> list[Summary]:
    """Checking the optimiser and resampling are work too, so the workers do them. A failed method gets no row."""
    points = study.points

    def tasks() -> Iterator[tuple[int, Task]]:
        for number, point in enumerate(points):
            whole = {name: cells for name, cells in point.methods.items() if all(map(store.has, cells))}
            played = {name: [store.episodes(cell) for cell in cells] for name, cells in whole.items()}
            yield number, partial(_compare, played, point.scenario, point.seed, point.versus, point.untrained)

    found = {}
    for number, comparison in workers.run(tasks(), needs, lambda done: progress("summarising", done, len(points))):
        if isinstance(comparison, TaskError):
            raise ValueError(f"cannot summarise {points[number].label}: {comparison}")
        found[number] = Summary(points[number], comparison)
    return [found[number] for number in sorted(found)]


def _compare(
    played: dict[str, list[Episodes]], scenario: Scenario, seed: int, versus: str, untrained: dict[str, str], _: Share
) -> Comparison:
    played, challenge = challenged(played, reference_for(scenario), scenario, seed)
    return compare(played, scenario, versus, untrained=untrained, challenge=challenge)
