"""Scores, and the report that holds them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from agents.scoring import feasibility, tables
from agents.scoring.episodes import Episodes
from agents.scoring.intervals import Estimate, defined, estimate, interquartile_mean, middle_runs
from agents.scoring.notes import notes
from agents.scoring.rows import Challenge, Comparison, Row
from risgym.checks import Array
from risgym.envs.scenario import Scenario
from risgym.files.storage.stored import header
from solvers.policies.oracle import floor_for, knows_more, reference_for
from solvers.policies.registry import contenders, unsupported_baselines

_STANDARD_ERRORS = 3  # by which the optimiser must be above `peak` for a score to mean something
_NO_RATE = 1e-3  # of all users' rate; WMMSE turns a user off by degrees, and never quite to 0
_PER_RUN = (
    "blind",
    "checkpoint",
    "doubts",
    "metric_sizes",
    "multipliers",
)  # traits that a row does not merge


@dataclass(frozen=True)
class Report(Comparison):
    """What `evaluate` found. `report["name"]` is that policy's row, and `print(report)` is the table."""

    env_id: str
    scenario: dict[str, Any] = field(repr=False)
    episodes: int
    seed: int
    deterministic: bool | None
    results: dict[str, list[Episodes]] = field(repr=False, compare=False)

    def __str__(self) -> str:
        return self.to_markdown()

    def to_dict(self) -> dict[str, Any]:
        """The report in JSON values, without the per-episode results."""
        keys = [
            "scenario",
            "episodes",
            "seed",
            "versus",
            "reference",
            "floor",
            "rival",
            "final_rival",
            "unsupported",
            "deterministic",
            "quantity",
            "unit",
        ]
        about = {"env": self.env_id} | {key: getattr(self, key) for key in keys}
        about["challenge"] = self.challenge and asdict(self.challenge)
        about["weak_penalties"] = [asdict(weak) for weak in self.weak_penalties]
        rows = [asdict(row) for row in self.rows.values()]
        return header("report") | about | {"notes": notes(self), "rows": rows}

    def to_markdown(self) -> str:
        """The table in Markdown, with its notes."""
        return tables.markdown(tables.comparison(self), notes(self))

    def to_latex(self) -> str:
        """The table as a LaTeX tabular, which needs the booktabs package. Its notes follow as comments."""
        return tables.latex(tables.comparison(self), notes(self))


def score(se: Any, peak: Any, top: Any) -> Array:
    """The share of the way from `peak` to the optimiser's `top`; NaN where the two are equal to rounding."""
    return (se - peak) / np.where(np.abs(top - peak) > 1e-12 * np.abs(top), top - peak, np.nan)


def headroom(peak: Episodes, top: Episodes, noisy: bool) -> Array:
    """(2, episodes) the optimiser's mean and final value above `peak`'s, which is the unit of the scores.

    It is NaN where the two are equal to rounding, or, if settings take effect with `noisy` errors, to within the noise.
    """
    ceiling = _stack([top])[:, 0]
    gaps = ceiling - _stack([peak])[:, 0]
    count = gaps.shape[-1]
    least = 1e-12 * np.abs(ceiling.mean(axis=-1))
    if noisy:
        least += _STANDARD_ERRORS * gaps.std(axis=-1, ddof=1) / np.sqrt(count) if count > 1 else np.inf
    return np.where((gaps.mean(axis=-1) > least)[:, None], gaps, np.nan)


def compare(
    results: Mapping[str, Sequence[Episodes]],
    scenario: Scenario,
    versus: str,
    standard: Mapping[str, str] | None = None,
    untrained: Mapping[str, str] | None = None,
    challenge: Challenge | None = None,
) -> Comparison:
    """The ranked rows of `results`. What depends on a method that is not among them is left undefined.

    Args:
        results: Each row's runs, all on the same episodes.
        scenario: In which they were played.
        versus: The row from which paired differences are taken.
        standard: Maps a built-in method to its row, where a user's row has taken its name.
        untrained: Maps a row of runs to that of their untrained networks.
        challenge: What `challenged` found, if `results` come from there.
    """
    names = {name: name for name in results} | dict(standard or {})
    unknown = np.full(max((len(runs[0].se) for runs in results.values()), default=0), np.nan)

    def played(name: str | None) -> Sequence[Episodes]:
        return results[names[name]] if name in names else [Episodes(unknown, unknown, unknown, None)]

    # A user's agent may bear a baseline's name.
    baselines = [name for name in contenders(scenario) if name in names and not played(name)[0].traits.get("learned")]
    reference = reference_for(scenario)
    rival = _strongest({name: played(name) for name in baselines}, final=False)
    final_rival = _strongest({name: played(name) for name in baselines}, final=True)
    strongest = Episodes(played(rival)[0].value, played(final_rival)[0].final_value, unknown, None)
    yardsticks = played(floor_for(scenario))[0], played(reference)[0], played(versus), [strongest], played("bound")
    noisy = bool(scenario.phase_error)
    rows = {}
    by_value = ranked(summarise(name, runs, *yardsticks, noisy) for name, runs in results.items())
    for row in feasibility.in_order(by_value, results):
        runs = results[row.name]
        used = (run.traits.get("knowledge") for run in runs if not run.traits.get("blind"))
        informed = any(knows_more(knowledge, scenario) for knowledge in used)
        rows[row.name] = replace(row, knows_more=informed, **_users(runs, scenario.weights))
        if fields := feasibility.figures(runs, scenario):
            passed = feasibility.passed_by_violating(row, by_value, results)
            rows[row.name] = replace(rows[row.name], less_feasible_than=passed, **fields)
    for name, first in (untrained or {}).items():
        if first in rows:
            rows[first] = replace(rows[first], untrained_of=name, learned=False, simulator_gradient=False, probes=None)
        if first in rows and name in rows:
            learning = _fields("untrained_difference", _difference(results[name], results[first]))
            rows[name] = replace(rows[name], untrained=first, **learning)
    return Comparison(
        rows=rows,
        reference=reference,
        versus=versus,
        rival=rival and names[rival],
        final_rival=final_rival and names[final_rival],
        unsupported=unsupported_baselines(scenario),
        probing=scenario.probing,
        quantity=scenario.value_name if scenario.dynamics else scenario.utility.name,
        unit=scenario.value_unit,
        floor=floor_for(scenario),
        challenge=challenge,
        weak_penalties=feasibility.weak_penalties(played(reference)[0], scenario),
    )


def summarise(
    name: str,
    runs: Sequence[Episodes],
    peak: Episodes,
    top: Episodes,
    versus: Sequence[Episodes],
    rival: Sequence[Episodes] = (),
    bound: Sequence[Episodes] = (),
    noisy: bool = False,
) -> Row:
    """The row of one method. Where two were played on different numbers of episodes, they meet on the first ones.

    `peak` is the 0 of the score and `top` its 1. `noisy` is as in `headroom`.
    """
    count = len(runs[0].se)
    own = _stack(runs)
    floor = _stack([peak])[..., :count]
    unit = headroom(peak, top, noisy)[:, :count]
    fields = _fields("value", estimate(own))
    fields |= _fields("se", estimate(_stack(runs, "se")))
    fields |= _fields("score", estimate(own, floor, unit))
    fields |= _fields("difference", _difference(runs, versus))
    fields |= _fields("rival_difference", _difference(runs, rival))
    fields["gap"], fields["gap_interval"] = _negated(_difference(runs, bound)[1])

    scores, final_scores = (own - floor).mean(axis=-1) / unit.mean(axis=-1, keepdims=True)
    fields["run_scores"] = [defined(value) for value in scores]
    fields["run_final_scores"] = [defined(value) for value in final_scores]
    times = [run.seconds_per_decision for run in runs if run.seconds_per_decision is not None]
    fields["seconds_per_decision"] = float(np.median(times)) if times else None
    for key in ("step_se", "step_value"):
        curves = [getattr(run, key) for run in runs]
        if all(curve is not None for curve in curves):
            fields[key] = [defined(value) for value in interquartile_mean(np.transpose(curves))]
    return Row(name, len(runs), count, **fields, **_traits(runs))


def ranked(rows: Iterable[Row]) -> list[Row]:
    """The ceilings first, then by falling value."""
    return sorted(rows, key=lambda row: (row.name != "cap", row.name != "bound", -(row.value or 0)))


def _strongest(rows: Mapping[str, Sequence[Episodes]], final: bool) -> str | None:
    """The row of highest value, or final value, among those that are not clearly less often feasible than another."""

    def is_eligible(name: str) -> bool:
        return not any(feasibility.is_less_feasible(rows[name], other, final) for other in rows.values())

    values = {name: (runs[0].final_value if final else runs[0].value).mean() for name, runs in rows.items()}
    return max(filter(is_eligible, rows), key=values.__getitem__, default=None)


def _fields(key: str, estimates: list[Estimate]) -> dict[str, Any]:
    """A `Row`'s fields for the estimates of a figure's mean over the steps, and of its final one."""
    fields: dict[str, Any] = {}
    for name, (value, interval) in zip((key, f"final_{key}"), estimates, strict=True):
        fields[name] = value
        fields[f"{name}_interval"] = interval
    return fields


def _stack(runs: Sequence[Episodes], key: str = "value") -> Array:
    """(2, runs, episodes): the mean over the steps, then the final one."""
    return np.array([[getattr(run, name) for run in runs] for name in (key, f"final_{key}")])


def _difference(runs: Sequence[Episodes], versus: Sequence[Episodes]) -> list[Estimate]:
    """Mean value, then final value, minus those of `versus` on the episodes that both played."""
    if not versus:
        return [(None, None)] * 2
    shared = min(len(runs[0].se), len(versus[0].se))
    return estimate(_stack(runs)[..., :shared], _stack(versus)[..., :shared])


def _negated(difference: Estimate) -> Estimate:
    value, interval = difference
    return None if value is None else 0.0 - value, interval and (0.0 - interval[1], 0.0 - interval[0])


def _users(runs: Sequence[Episodes], weights: Array) -> dict[str, Any]:
    """How each user fared, in the runs that make up the row's value."""
    if any(run.rates is None for run in runs):
        return {}
    rates = np.array([runs[kept].rates for kept in middle_runs(np.array([run.value.mean() for run in runs]))])
    unserved = (rates <= _NO_RATE * rates.sum(axis=-1, keepdims=True))[..., weights > 0].any(axis=-1)
    return {"user_rates": rates.mean(axis=(0, 1)).tolist(), "unserved": float(unserved.mean())}


def _traits(runs: Sequence[Episodes]) -> dict[str, Any]:
    """What a row says of its runs. Where they differ, it says what a reader most needs to be warned of."""
    traits: dict[str, Any] = {}
    for key in {key for run in runs for key in run.traits} - {*_PER_RUN}:
        values = {run.traits[key] for run in runs if key in run.traits}
        if key in ("knowledge", "precoding"):
            traits[key] = " or ".join(sorted(values))
        else:
            traits[key] = any(values) if key in ("simulator_gradient", "learned") else all(values)
    checkpoints = [run.traits.get("checkpoint") for run in runs]
    if None not in checkpoints:
        traits["checkpoints"] = checkpoints
        traits["run_doubts"] = [run.traits.get("doubts") for run in runs]
    return traits
