"""Scores, and the report that holds them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from agents.scoring import tables
from agents.scoring.episodes import Episodes
from agents.scoring.intervals import (
    Estimate,
    Interval,
    defined,
    estimate,
    interquartile_mean,
    paired_difference,
    stack,
)
from risgym import checks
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
class Row:
    """One method's figures, with 95% intervals. None marks what is undefined or was not computed.

    With several runs, each figure is the interquartile mean over the runs. `final_` figures take the last step only,
    and the others the mean over the episode. Differences are paired: they are taken on the same episodes.

    Attributes:
        difference: The SE minus that of the report's `versus`.
        rival_difference: The SE minus that of the report's `rival`; the final one is from its `final_rival`.
        gap: The certified bound minus the final SE.
        step_se: The mean SE at each step of the episode.
        knowledge: For a solver, the channel that it was given: "true", "observed" or "averaged". "env" for a policy
            that held the env, and so could read the true channel. None for one that had only observations.
        deterministic: Whether a learned policy took its likeliest action rather than sampling.
        simulator_gradient: Whether it was trained by backpropagating through the simulator.
        probes: On a task that hides the channel, whether it changed its action from step to step.
    """

    name: str
    runs: int
    episodes: int
    se: float | None
    se_interval: Interval
    final_se: float | None
    final_se_interval: Interval
    score: float | None
    score_interval: Interval
    final_score: float | None
    final_score_interval: Interval
    difference: float | None
    difference_interval: Interval
    final_difference: float | None
    final_difference_interval: Interval
    run_scores: list[float | None]
    run_final_scores: list[float | None]
    seconds_per_decision: float | None
    rival_difference: float | None
    rival_difference_interval: Interval
    final_rival_difference: float | None
    final_rival_difference_interval: Interval
    gap: float | None
    gap_interval: Interval
    step_se: list[float | None] | None = field(default=None, repr=False)
    knowledge: str | None = None
    deterministic: bool | None = None
    simulator_gradient: bool = False
    probes: bool | None = None


@dataclass(frozen=True)
class Comparison:
    """Rows on the same episodes, and the rows that they are measured against.

    Attributes:
        reference: The optimiser that is the 1 of the score.
        versus: The row behind each `difference`.
        rival: The unlearned rule with the highest mean SE among those that know no more than an agent.
        final_rival: The one with the highest final SE.
        unsupported: The rivals that cannot play this scenario, each with its reason.
        probing: Whether the channel is hidden, so that finding it costs rate.
    """

    rows: dict[str, Row]
    reference: str
    versus: str
    rival: str | None
    final_rival: str | None
    unsupported: dict[str, str]
    probing: bool

    def __getitem__(self, name: str) -> Row:
        return self.rows[checks.choice("row", name, self.rows)]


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
