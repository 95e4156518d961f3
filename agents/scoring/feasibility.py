"""What a report says about constraints: how often a row meets them, its metrics, and which rows it may stand above."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.scoring.intervals import estimate, middle_runs
from agents.scoring.rows import Metric, Row, WeakPenalty
from agents.scoring.tally import COST, FEASIBLE, METRICS, UTILITY, Episodes
from risgym.checks import Array
from risgym.envs.scenario import Scenario

_SLACK = 1.01  # a solver's multipliers are no more exact than this


def figures(runs: Sequence[Episodes], scenario: Scenario) -> dict[str, Any]:
    """The fields of a `Row` that come from its runs' assessments, if they have any."""
    if any(run.assessments is None for run in runs):
        return {}
    stacked = _stack(runs)
    fields: dict[str, Any] = {}
    if scenario.has_bounds:
        for name, column in (("utility", UTILITY), ("feasible", FEASIBLE)):
            for key, (value, interval) in zip((name, f"final_{name}"), estimate(stacked[..., column]), strict=True):
                fields |= {key: value, f"{key}_interval": interval}
        for name in ("feasible_interval", "final_feasible_interval"):
            fields[name] = fields[name] and (max(fields[name][0], 0.0), min(fields[name][1], 1.0))
        fields["cost"] = estimate(stacked[:1, ..., COST])[0][0]
    ends = np.cumsum(runs[0].traits["metric_sizes"])
    parts = np.split(stacked[..., METRICS], ends[:-1], axis=-1)
    pairs = zip(scenario.constraints, parts, strict=True)
    return fields | {"metrics": {constraint.name: _metric(part, constraint.unit) for constraint, part in pairs}}


def in_order(rows: Sequence[Row], results: Mapping[str, Sequence[Episodes]]) -> list[Row]:
    """The ranked `rows`, each put back as far as it must be to stand below all that are clearly more often feasible."""
    names = [row.name for row in rows]
    above = {name: {other for other in names if is_less_feasible(results[name], results[other])} for name in names}
    waiting = list(rows)
    ordered = []
    while waiting:
        left = {row.name for row in waiting}
        ordered.append(next((row for row in waiting if not above[row.name] & left), waiting[0]))
        waiting.remove(ordered[-1])
    return ordered


def passed_by_violating(row: Row, rows: Sequence[Row], results: Mapping[str, Sequence[Episodes]]) -> list[str]:
    """The rows that have a lower value than this one, but are clearly more often feasible."""
    lower = (other.name for other in rows if (other.value or 0) < (row.value or 0))
    return [name for name in lower if is_less_feasible(results[row.name], results[name])]


def is_less_feasible(runs: Sequence[Episodes], others: Sequence[Episodes], final: bool = False) -> bool:
    """Whether the 95% interval of the paired difference in the share of feasible steps, or last steps, is below 0."""
    if any(run.assessments is None for run in (*runs, *others)):
        return False
    when = [1] if final else [0]
    own = _stack(runs)[..., FEASIBLE][when]
    theirs = _stack(others)[..., FEASIBLE][when]
    if own.mean() >= theirs.mean():
        return False
    interval = estimate(own, theirs)[0][1]
    return interval is not None and interval[1] < 0


def weak_penalties(reference: Episodes, scenario: Scenario) -> list[WeakPenalty]:
    """The constraints that it pays to violate on some episode, since the penalty is below the multiplier there."""
    found = []
    for constraint in (each for each in scenario.constraints if each.bounded):
        multipliers = np.array(reference.traits.get("multipliers", {}).get(constraint.name, ()))
        if count := int((multipliers > _SLACK * constraint.penalty).sum()):
            found.append(WeakPenalty(constraint.name, constraint.penalty, count, _rounded_up(multipliers.max())))
    return found


def _stack(runs: Sequence[Any]) -> Array:
    """(2, runs, episodes, 3 + V): the assessments' mean over the steps, then the final one."""
    return np.array([[run.assessments.mean(axis=1) for run in runs], [run.assessments[:, -1] for run in runs]])


def _metric(values: Array, unit: str) -> Metric:
    """From (2, runs, episodes, V). A metric that is not finite somewhere, such as 0 in dB, has no figures."""
    if not np.isfinite(values).all():
        return Metric(unit)
    means = values.mean(axis=-1)
    (mean, interval), (final, final_interval) = estimate(means)
    each = values[0, middle_runs(means[0].mean(axis=-1))].mean(axis=(0, 1))
    return Metric(unit, mean, interval, final, final_interval, each.tolist())


def _rounded_up(value: float) -> float:
    """To two digits."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(_SLACK * value / step) * step:.3g}")
