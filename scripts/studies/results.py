"""A study's rows, and the files and tables made of them. Times are kept apart, so that results repeat to the byte."""

import itertools
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents.scoring import tables
from agents.scoring.episodes import Episodes
from agents.scoring.report import Estimate, Row, paired_difference, ranked, summarise
from risgym.files.stored import header
from risgym.files.writing import write_bytes, write_csv, write_json
from risgym_scripts.output import terminal
from risgym_scripts.studies.plan import Point

_POINTS_SHOWN = 60


class Result(NamedTuple):
    """One method at one point. `gap` is the certified bound minus the final SE, on the episodes that have a bound."""

    point: Point
    row: Row
    gap: Estimate

    def about(self) -> dict[str, Any]:
        """The columns that identify it."""
        point = self.point
        return {"experiment": point.experiment, **point.values, "env": point.env_id, "method": self.row.name}

    def to_dict(self) -> dict[str, Any]:
        """Those, and its figures."""
        figures = {key: value for key, value in asdict(self.row).items() if key not in ("name", "seconds_per_decision")}
        return self.about() | figures | {"versus": self.point.versus, "gap": self.gap[0], "gap_interval": self.gap[1]}


@dataclass
class Outcome:
    """What a sweep ends with."""

    rows: list[Result] = field(default_factory=list)
    failures: list[dict[str, str]] = field(default_factory=list)

    def by_point(self) -> Iterator[list[Result]]:
        """The rows of each point."""
        return (list(rows) for _, rows in itertools.groupby(self.rows, lambda result: id(result.point)))

    def to_dict(self) -> dict[str, Any]:
        """The content of results.json."""
        return header("study") | {"rows": [result.to_dict() for result in self.rows], "failures": self.failures}


def summarise_point(played: dict[str, list[Episodes]], versus: str) -> list[tuple[Row, Estimate]]:
    """Each method's row and gap. What depends on a method that failed is left undefined."""
    unknown = np.full(max((len(runs[0].se) for runs in played.values()), default=0), np.nan)
    peak, fp, other, bound = (
        played.get(name, [Episodes(unknown, unknown, unknown, None)]) for name in ("peak", "fp", versus, "bound")
    )
    return [
        (summarise(name, runs, peak[0], fp[0], other), _negated(paired_difference(runs, bound)[1]))
        for name, runs in played.items()
    ]


def _negated(estimate: Estimate) -> Estimate:
    value, interval = estimate
    return None if value is None else 0.0 - value, interval and (0.0 - interval[1], 0.0 - interval[0])


def flat(row: dict[str, Any]) -> dict[str, Any]:
    """A row for CSV: each interval becomes a `_low` and a `_high` column."""
    cells = {}
    for key, value in row.items():
        if key.endswith("_interval"):
            cells[key.replace("interval", "low")], cells[key.replace("interval", "high")] = value or (None, None)
        elif not key.startswith("run_"):
            cells[key] = value
    return cells


def write(outcome: Outcome, folder: Path) -> None:
    """results.json, results.csv, results.md and timings.csv."""
    write_json(folder / "results.json", outcome.to_dict())
    grid = dict.fromkeys(key for result in outcome.rows for key in result.point.values)
    names = dict.fromkeys(["experiment", "env", *grid, "method"])
    figures = flat(outcome.rows[0].to_dict()) if outcome.rows else {}
    write_csv(folder / "results.csv", (flat(result.to_dict()) for result in outcome.rows), names | figures)
    times = (result.about() | {"seconds_per_decision": result.row.seconds_per_decision} for result in outcome.rows)
    write_csv(folder / "timings.csv", times, [*names, "seconds_per_decision"])
    sections = (
        f"## {tables.markdown_text(rows[0].point.label)}\n\n{tables.markdown(_cells(rows, timed=False))}"
        for rows in outcome.by_point()
    )
    write_bytes(folder / "results.md", "\n".join(sections).encode())


def show(outcome: Outcome, as_json: bool) -> None:
    """Print mean SE as one table per experiment, a line per point."""
    if as_json:
        terminal.show_json(outcome.to_dict())
    for name, group in itertools.groupby(() if as_json else outcome.by_point(), lambda rows: rows[0].point.experiment):
        points = list(group)
        if len(points) == 1:
            terminal.show_table(points[0][0].point.label, _cells(points[0], timed=True))
            continue
        methods, cells = list(points[0][0].point.methods), []
        for rows in points[:_POINTS_SHOWN]:
            se = {result.row.name: f"{result.row.se:.3f}" for result in rows if result.row.se is not None}
            # The bound may cover fewer episodes, and then only its paired gap can be set beside the others.
            se["bound"] = next((f"{r.gap[0]:+.4f}" for r in rows if r.row.name == "fp" and r.gap[0] is not None), "-")
            cells.append([rows[0].point.label.partition(", ")[2], *(se.get(method, "-") for method in methods)])
        headings = ["bound - fp" if method == "bound" else method for method in methods]
        title = f"{name}: mean SE in bit/s/Hz" + f", first {_POINTS_SHOWN} points" * (len(points) > _POINTS_SHOWN)
        terminal.show_table(title, [["point", *headings], *cells])
    if outcome.failures:
        terminal.note(f"{len(outcome.failures):,} cell(s) failed. results.json lists them; running again retries them.")


def _cells(results: list[Result], timed: bool) -> tables.Cells:
    return tables.comparison(ranked([result.row for result in results]), results[0].point.versus, timed)
