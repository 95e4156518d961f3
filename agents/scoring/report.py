"""Scores and their intervals."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from agents.scoring import tables
from agents.scoring.episodes import Episodes
from risgym import checks
from risgym.checks import Array
from risgym.files.stored import header

Interval = tuple[float, float] | None
Estimate = tuple[float | None, Interval]
RESAMPLES = 1000


@dataclass(frozen=True)
class Row:
    """One method's figures, with 95% intervals. None marks what is undefined or was not computed.

    With several runs, each figure is the interquartile mean over the runs. `difference` is the SE minus that of the
    report's `versus` on the same episodes; `final_` figures take the last step only.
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


@dataclass(frozen=True)
class Report:
    """What `evaluate` found. `report["name"]` is that policy's row, and `print(report)` is the table."""

    env_id: str
    scenario: dict[str, Any] = field(repr=False)
    episodes: int
    seed: int
    versus: str
    rows: dict[str, Row]
    results: dict[str, list[Episodes]] = field(repr=False, compare=False)

    def __getitem__(self, name: str) -> Row:
        return self.rows[checks.choice("row", name, self.rows)]

    def __str__(self) -> str:
        return self.to_markdown()

    def to_dict(self) -> dict[str, Any]:
        """The report in JSON values, without the per-episode results."""
        about = {"env": self.env_id, "scenario": self.scenario, "episodes": self.episodes, "seed": self.seed}
        return header("report") | about | {"versus": self.versus, "rows": [asdict(row) for row in self.rows.values()]}

    def to_markdown(self) -> str:
        """The table in Markdown."""
        return tables.markdown(tables.comparison(self.rows.values(), self.versus))

    def to_latex(self) -> str:
        """The table as a LaTeX tabular, which needs the booktabs package."""
        return tables.latex(tables.comparison(self.rows.values(), self.versus))


def score(se: Any, peak: Any, fp: Any) -> Array:
    """The share of the way from `peak` to `fp`; NaN where the two are equal to rounding."""
    return (se - peak) / np.where(np.abs(fp - peak) > 1e-12 * np.abs(fp), fp - peak, np.nan)


def summarise(name: str, runs: Sequence[Episodes], peak: Episodes, fp: Episodes, versus: Sequence[Episodes]) -> Row:
    """The row of one method. Where two were played on different numbers of episodes, they meet on the first ones."""
    count = len(runs[0].se)
    own = _stack(runs, count)
    floor, top = (_stack([reference], count)[:, 0] for reference in (peak, fp))

    def levels(pick: Array, episodes: Array) -> Array:
        se = _interquartile_mean(own, pick, episodes)
        return np.concatenate([se, score(se, floor[:, episodes].mean(axis=-1), top[:, episodes].mean(axis=-1))])

    figures = _estimate(levels, len(runs), count) + paired_difference(runs, versus)
    fields: dict[str, Any] = {}
    for key, (value, interval) in zip(tables.FIGURES, figures, strict=True):
        fields |= {key: value, f"{key}_interval": interval}
    per_run = score(own.mean(axis=-1), floor.mean(axis=-1, keepdims=True), top.mean(axis=-1, keepdims=True))
    fields["run_scores"], fields["run_final_scores"] = ([defined(value) for value in values] for values in per_run)
    times = [run.seconds_per_decision for run in runs if run.seconds_per_decision is not None]
    return Row(name, len(runs), count, **fields, seconds_per_decision=float(np.median(times)) if times else None)


def paired_difference(runs: Sequence[Episodes], versus: Sequence[Episodes]) -> list[Estimate]:
    """Mean SE, then final SE, minus those of `versus` on the same episodes."""
    shared = min(len(runs[0].se), len(versus[0].se))
    gaps = _stack(runs, shared) - _stack(versus, shared).mean(axis=1, keepdims=True)
    return _estimate(lambda pick, episodes: _interquartile_mean(gaps, pick, episodes), len(runs), shared)


def mean_with_interval(values: Array) -> Estimate:
    """The mean of one value per episode."""
    return _estimate(lambda _, episodes: values[episodes].mean(axis=-1)[None], 1, len(values))[0]


def ranked(rows: Iterable[Row]) -> list[Row]:
    """The ceilings first, then by falling SE."""
    return sorted(rows, key=lambda row: (row.name != "cap", row.name != "bound", -(row.se or 0)))


def _stack(runs: Sequence[Episodes], count: int) -> Array:
    """(2, runs, count): mean SE, then final SE."""
    return np.array([[run.se[:count] for run in runs], [run.final_se[:count] for run in runs]])


def _interquartile_mean(values: Array, pick: Array, episodes: Array) -> Array:
    """Over the picked runs, of their means on `episodes`. Both index arrays may have a leading axis of resamples."""
    from scipy.stats import trim_mean

    means = np.moveaxis(np.take(values, episodes, axis=-1).mean(axis=-1), 1, -1)
    return trim_mean(np.take_along_axis(means, np.broadcast_to(pick, means.shape), axis=-1), 0.25, axis=-1)


def _estimate(statistic: Callable[[Array, Array], Array], runs: int, episodes: int) -> list[Estimate]:
    """Values and percentile intervals. Runs and episodes are two strata, each resampled within itself."""
    from scipy.stats import bootstrap  # slow to import

    values = statistic(np.arange(runs), np.arange(episodes))
    if episodes < 2 or np.isnan(values).all():
        return [(defined(value), None) for value in values]

    def resampled(episode_rows: Array, pick: Array | None = None, axis: int = -1) -> Array:
        return np.nan_to_num(statistic(np.zeros(1, int) if pick is None else pick, episode_rows))

    samples = (np.arange(episodes), np.arange(runs))[: 1 + (runs > 1)]
    batch = max(1, 2**19 // (episodes * runs))
    found = bootstrap(
        samples, resampled, n_resamples=RESAMPLES, batch=batch, method="percentile", rng=np.random.default_rng(0)
    )
    ends = np.transpose(found.confidence_interval).tolist()
    return [
        (None, None) if np.isnan(value) else (float(value), tuple(end)) for value, end in zip(values, ends, strict=True)
    ]


def defined(value: Any) -> float | None:
    """`value` as a float, or None for NaN."""
    return None if np.isnan(value) else float(value)
