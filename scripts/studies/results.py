"""A study's rows, and the files made of them. Times are kept apart, so that results repeat to the byte."""

import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from agents.scoring import notes, tables
from agents.scoring.intervals import Estimate
from agents.scoring.rows import CONSTRAINED, STANDING, Comparison, Row
from risgym.files.storage.stored import header
from risgym.files.storage.writing import write_bytes, write_csv, write_json
from risgym_scripts.studies.plan import Point
from solvers.policies.registry import contenders

_ROLES = ("versus", "reference", "rival", "final_rival", "quantity", "unit")
_LINEAR_SE = 0.02  # bit/s/Hz; below this the SE is proportional to the received power


class Result(NamedTuple):
    """One method's `row` at one point, among the others there."""

    point: Point
    comparison: Comparison
    row: Row

    def estimate(self, figure: str) -> Estimate:
        """One of the row's figures, with its interval."""
        return getattr(self.row, figure), getattr(self.row, f"{figure}_interval")

    def level(self) -> Estimate:
        """What the study shows of the row: its value or SE, that as a gain in dB, or the point's `measure`.

        The gain's interval is the score's, which is paired with the optimiser and so free of the channels' own spread.
        """
        figure, offset, rows = self.point.plot, self.point.optimiser_gain_db, self.comparison.rows
        if self.point.measure:
            return self.measured(self.point.measure)
        if offset is None:
            return self.estimate(figure)
        peak, top = (getattr(rows.get(name), figure, None) for name in ("peak", self.comparison.reference))
        score, interval = self.estimate(figure.replace("se", "score"))
        if peak is None or not top or top > _LINEAR_SE or score is None:
            return None, None
        value, low, high = (
            offset + 10 * math.log10(max(share + (1 - share) * peak / top, 1e-12))
            for share in (score, *(interval or (score, score)))
        )
        return value, interval and (low, high)

    def measured(self, name: str) -> Estimate:
        """The row's "utility", "feasible" or metric of that name, at the last step if the point plots that."""
        final = self.point.plot.startswith("final")
        if name in ("utility", "feasible"):
            return self.estimate(f"final_{name}" if final else name)
        metric = (self.row.metrics or {})[name]
        return (metric.final, metric.final_interval) if final else (metric.mean, metric.interval)

    def about(self) -> dict[str, Any]:
        """The columns that identify it."""
        point = self.point
        return {"experiment": point.experiment, **point.values, "env": point.env_id, "method": self.row.name}

    def to_dict(self) -> dict[str, Any]:
        """Those, its figures, and the methods that they are measured against."""
        figures = {key: value for key, value in asdict(self.row).items() if key not in ("name", "seconds_per_decision")}
        if not self.point.scenario.constraints:
            figures = {key: value for key, value in figures.items() if key not in CONSTRAINED}
        if self.point.optimiser_gain_db is not None:
            figures["gain_db"], figures["gain_db_interval"] = self.level()
        return self.about() | figures | {role: getattr(self.comparison, role) for role in _ROLES}


class Summary(NamedTuple):
    """The methods at one point, but for those with a failed cell."""

    point: Point
    comparison: Comparison

    def results(self) -> list[Result]:
        """In the order of the study file."""
        rows = self.comparison.rows
        return [Result(*self, rows[name]) for name in self.point.methods if name in rows]

    def notes(self) -> list[str]:
        """What a reader needs beside its table."""
        return notes.notes(self.comparison) + self.unplayed() + self.ungained()

    def ungained(self) -> list[str]:
        """Why a gain that was asked for is not shown."""
        if self.point.optimiser_gain_db is None or any(result.level()[0] is not None for result in self.results()):
            return []
        return [f"No gain is shown: that needs a score, and an SE below {_LINEAR_SE} bit/s/Hz. Lower snr_db."]

    def unplayed(self) -> list[str]:
        """A caveat if the strongest baseline is named though some were not played."""
        absent = [name for name in contenders(self.point.scenario) if name not in self.comparison.rows]
        if absent and self.comparison.rival:
            return [f"Baselines not played, which may be stronger: {', '.join(absent)}."]
        return []


@dataclass
class Findings:
    """What a sweep ends with."""

    summaries: list[Summary] = field(default_factory=list)
    failures: list[dict[str, str]] = field(default_factory=list)

    def results(self) -> list[Result]:
        """A row per point and method."""
        return [result for summary in self.summaries for result in summary.results()]

    def experiments(self) -> dict[str, list[Summary]]:
        """Each experiment's points, but for those where nothing finished."""
        groups: dict[str, list[Summary]] = {}
        for summary in self.summaries:
            if summary.comparison.rows:
                groups.setdefault(summary.point.experiment, []).append(summary)
        return groups

    def to_dict(self) -> dict[str, Any]:
        """The content of results.json."""
        unsupported = [
            {"point": point.label, "method": baseline, "reason": reason}
            for point, _ in self.summaries
            for baseline, reason in point.unsupported.items()
        ]
        rows = [result.to_dict() for result in self.results()]
        challenges = [
            {"point": point.label} | asdict(comparison.challenge)
            for point, comparison in self.summaries
            if comparison.challenge
        ]
        found = {"rows": rows, "failures": self.failures, "unsupported": unsupported, "challenges": challenges}
        found["weak_penalties"] = [
            {"point": point.label} | asdict(weak)
            for point, comparison in self.summaries
            for weak in comparison.weak_penalties
        ]
        return header("study") | found


def flat(row: dict[str, Any]) -> dict[str, Any]:
    """A row for CSV, with a column for each end of an interval and each user. Scores per run or step are left out."""
    cells = {}
    for key, value in row.items():
        if key.endswith("_interval"):
            cells[key.replace("interval", "low")], cells[key.replace("interval", "high")] = value or (None, None)
        elif key == "user_rates":
            cells |= {f"user_rate_{user}": rate for user, rate in enumerate(value or ())}
        elif key == "metrics":
            for name, metric in (value or {}).items():
                cells |= _flat_metric(f"metric_{name}", metric)
        elif key in ("checkpoints", "less_feasible_than"):
            cells[key] = " ".join(map(str, value)) if value else None
        elif not key.startswith("run_") and not key.startswith("step_"):
            cells[key] = value
    return cells


def _flat_metric(name: str, metric: dict[str, Any]) -> dict[str, Any]:
    cells = {name: metric["mean"], f"{name}_interval": metric["interval"]}
    cells |= {f"final_{name}": metric["final"], f"final_{name}_interval": metric["final_interval"]}
    if len(metric["each"] or ()) > 1:
        cells |= {f"{name}_{place}": value for place, value in enumerate(metric["each"])}
    return flat(cells)


def write(outcome: Findings, folder: Path) -> None:
    """results.json, results.csv, results.md, steps.csv and timings.csv."""
    content, results = outcome.to_dict(), outcome.results()
    write_json(folder / "results.json", content)
    grid = dict.fromkeys(key for result in results for key in result.point.values)
    names = dict.fromkeys(["experiment", "env", *grid, "method"])
    write_csv(
        folder / "results.csv",
        map(flat, content["rows"]),
        names | {key: None for row in content["rows"] for key in flat(row)},
    )
    steps = (
        result.about() | {"step": step, "se": se, "value": value} | {key: getattr(result.row, key) for key in STANDING}
        for result in results
        for step, (se, value) in enumerate(zip(result.row.step_se or (), result.row.step_value or (), strict=True), 1)
    )
    write_csv(folder / "steps.csv", steps, [*names, "step", "se", *STANDING, "value"])
    times = (result.about() | {"seconds_per_decision": result.row.seconds_per_decision} for result in results)
    write_csv(folder / "timings.csv", times, [*names, "seconds_per_decision"])
    sections = (
        f"## {tables.markdown_text(summary.point.label)}\n\n"
        + tables.markdown(tables.comparison(summary.comparison, timed=False), summary.notes())
        for summary in outcome.summaries
    )
    write_bytes(folder / "results.md", "\n".join(sections).encode())
