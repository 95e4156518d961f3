"""Scores, and the report that holds them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from agents.scoring import tables
from agents.scoring.episodes import Episodes
from agents.scoring.intervals import (
    Estimate,
    defined,
    estimate,
    interquartile_mean,
    paired_difference,
    stack,
)
from agents.scoring.rows import Comparison, Row
from risgym.checks import Array
from risgym.envs.scenario import Scenario
from risgym.files.storage.stored import header
from solvers.policies.oracle import reference_for
from solvers.policies.registry import rivals_for, unsupported_rivals

_FIGURES = (
    *("se", "final_se", "score", "final_score", "difference", "final_difference"),
    *("rival_difference", "final_rival_difference", "gap"),
)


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
        keys = "scenario episodes seed versus reference rival final_rival unsupported deterministic".split()  # noqa: SIM905
        about = {"env": self.env_id} | {key: getattr(self, key) for key in keys}
        return header("report") | about | {"notes": tables.notes(self), "rows": [asdict(r) for r in self.rows.values()]}

    def to_markdown(self) -> str:
        """The table in Markdown, with its notes."""
        return tables.markdown(tables.comparison(self), tables.notes(self))

    def to_latex(self) -> str:
        """The table as a LaTeX tabular, which needs the booktabs package. Its notes follow as comments."""
        return tables.latex(tables.comparison(self), tables.notes(self))


def score(se: Any, peak: Any, top: Any) -> Array:
    """The share of the way from `peak` to the optimiser's `top`; NaN where the two are equal to rounding."""
    return (se - peak) / np.where(np.abs(top - peak) > 1e-12 * np.abs(top), top - peak, np.nan)


def contenders(scenario: Scenario) -> list[str]:
    """The unlearned policies that know no more than an agent. An optimiser does where the whole channel is shown."""
    exact = scenario.csi_nmse_db is None and not (scenario.csi_delay and scenario.speed_mps)
    return rivals_for(scenario) + [reference_for(scenario)] * (exact and scenario.sensor_type.shows_all)


def compare(
    results: Mapping[str, Sequence[Episodes]],
    scenario: Scenario,
    versus: str,
    standard: Mapping[str, str] | None = None,
) -> Comparison:
    """The ranked rows of `results`. What depends on a method that is not among them is left undefined.

    `standard` maps a built-in method to its row, where a user's row has taken its name.
    """
    names = {name: name for name in results} | dict(standard or {})
    unknown = np.full(max((len(runs[0].se) for runs in results.values()), default=0), np.nan)

    def played(name: str | None) -> Sequence[Episodes]:
        return results[names[name]] if name in names else [Episodes(unknown, unknown, unknown, None)]

    # Only an agent has this trait, and a user's may bear a rival's name.
    present = [n for n in contenders(scenario) if n in names and "simulator_gradient" not in played(n)[0].traits]
    reference = reference_for(scenario)
    rival = max(present, key=lambda name: played(name)[0].se.mean(), default=None)
    final_rival = max(present, key=lambda name: played(name)[0].final_se.mean(), default=None)
    strongest = Episodes(played(rival)[0].se, played(final_rival)[0].final_se, unknown, None)
    others = played("peak")[0], played(reference)[0], played(versus), [strongest], played("bound")
    rows = {row.name: row for row in ranked(summarise(name, runs, *others) for name, runs in results.items())}
    rival, final_rival = (name and names[name] for name in (rival, final_rival))
    probing = not scenario.sensor_type.shows_channel
    return Comparison(rows, reference, versus, rival, final_rival, unsupported_rivals(scenario), probing)


def summarise(
    name: str,
    runs: Sequence[Episodes],
    peak: Episodes,
    top: Episodes,
    versus: Sequence[Episodes],
    rival: Sequence[Episodes] = (),
    bound: Sequence[Episodes] = (),
) -> Row:
    """The row of one method. Where two were played on different numbers of episodes, they meet on the first ones."""
    count = len(runs[0].se)
    own = stack(runs, count)
    floor, ceiling = (stack([reference], count)[:, 0] for reference in (peak, top))

    def levels(pick: Array, episodes: Array) -> Array:
        se = interquartile_mean(own, pick, episodes)
        return np.concatenate([se, score(se, floor[:, episodes].mean(axis=-1), ceiling[:, episodes].mean(axis=-1))])

    from_versus, from_rival, from_bound = (
        paired_difference(runs, other) if other else [(None, None)] * 2 for other in (versus, rival, bound)
    )
    figures = [*estimate(levels, len(runs), count), *from_versus, *from_rival, _negated(from_bound[1])]
    fields: dict[str, Any] = {}
    for key, (value, interval) in zip(_FIGURES, figures, strict=True):
        fields |= {key: value, f"{key}_interval": interval}
    per_run = score(own.mean(axis=-1), floor.mean(axis=-1, keepdims=True), ceiling.mean(axis=-1, keepdims=True))
    fields["run_scores"], fields["run_final_scores"] = ([defined(value) for value in values] for values in per_run)
    times = [run.seconds_per_decision for run in runs if run.seconds_per_decision is not None]
    fields["seconds_per_decision"] = float(np.median(times)) if times else None
    if len(curves := [run.step_se for run in runs if run.step_se is not None]) == len(runs):
        by_step = interquartile_mean(np.transpose(curves)[..., None], np.arange(len(runs)), np.zeros(1, int))
        fields["step_se"] = [defined(value) for value in by_step]
    return Row(name, len(runs), count, **fields, **_traits(runs))


def ranked(rows: Iterable[Row]) -> list[Row]:
    """The ceilings first, then by falling SE."""
    return sorted(rows, key=lambda row: (row.name != "cap", row.name != "bound", -(row.se or 0)))


def _negated(difference: Estimate) -> Estimate:
    value, interval = difference
    return None if value is None else 0.0 - value, interval and (0.0 - interval[1], 0.0 - interval[0])


def _traits(runs: Sequence[Episodes]) -> dict[str, Any]:
    """What a row says of its runs. Where they differ, it says what a reader most needs to be warned of."""
    seen = {key: {run.traits[key] for run in runs if key in run.traits} for run in runs for key in run.traits}
    merge: dict[str, Any] = {"knowledge": lambda kinds: " or ".join(sorted(kinds)), "simulator_gradient": any}
    return {key: merge.get(key, all)(values) for key, values in seen.items()}
