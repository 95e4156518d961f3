"""Means over runs and episodes, with bootstrap intervals."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from agents.scoring.episodes import Episodes
from risgym.checks import Array

Interval = tuple[float, float] | None
Estimate = tuple[float | None, Interval]
RESAMPLES = 1000


def paired_difference(runs: Sequence[Episodes], versus: Sequence[Episodes]) -> list[Estimate]:
    """Mean SE, then final SE, minus those of `versus` on the same episodes."""
    shared = min(len(runs[0].se), len(versus[0].se))
    gaps = stack(runs, shared) - stack(versus, shared).mean(axis=1, keepdims=True)
    return estimate(lambda pick, episodes: interquartile_mean(gaps, pick, episodes), len(runs), shared)


def mean_with_interval(values: Array) -> Estimate:
    """The mean of one value per episode."""
    return estimate(lambda _, episodes: values[episodes].mean(axis=-1)[None], 1, len(values))[0]


def stack(runs: Sequence[Episodes], count: int) -> Array:
    """(2, runs, count): mean SE, then final SE."""
    return np.array([[run.se[:count] for run in runs], [run.final_se[:count] for run in runs]])


def interquartile_mean(values: Array, pick: Array, episodes: Array) -> Array:
    """Over the picked runs, of their means on `episodes`. Both index arrays may have a leading axis of resamples."""
    from scipy.stats import trim_mean

    means = np.moveaxis(np.take(values, episodes, axis=-1).mean(axis=-1), 1, -1)
    return trim_mean(np.take_along_axis(means, np.broadcast_to(pick, means.shape), axis=-1), 0.25, axis=-1)


def estimate(statistic: Callable[[Array, Array], Array], runs: int, episodes: int) -> list[Estimate]:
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
