"""Figures over runs and episodes, with 95% intervals that cover the luck of both.

Episodes are many, so they are resampled. Runs are few, and a resample of three cannot reach past them, so their part is
Student's. The parts add in squares. That errs on the wide side whichever is larger, unlike pooled degrees of freedom.
"""

from typing import Any

import numpy as np

from risgym.checks import Array

Interval = tuple[float, float] | None
Estimate = tuple[float | None, Interval]
RESAMPLES = 1000


def estimate(runs: Array, versus: Array | None = None, unit: Array | None = None) -> list[Estimate]:
    """For each of F figures, the interquartile mean of `runs`, minus that of `versus`, over the mean of `unit`.

    `runs` and `versus` are (F, their runs, episodes) and `unit` is (F, episodes), all on the same episodes.
    """
    values = _trimmed_mean(runs)
    below, above = _run_margins(runs)
    if versus is not None:
        values = values - _trimmed_mean(versus)
        if np.array_equal(runs, versus):  # a row has no luck against itself
            below, above = np.zeros((2, len(runs)))
        else:
            below, above = np.hypot((below, above), _run_margins(versus)[::-1])

    def statistic(episodes: Array, axis: int = -1) -> Array:
        means = values.take(episodes, axis=-1).mean(axis=-1)
        return means if unit is None else _ratio(means, unit.take(episodes, axis=-1).mean(axis=-1))

    episodes = np.arange(runs.shape[-1])
    centre = statistic(episodes)
    if len(episodes) < 2 or np.isnan(centre).all():
        return [(defined(value), None) for value in centre]
    from scipy.stats import bootstrap  # slow to import

    low, high = bootstrap(
        (episodes,),
        lambda picked, axis: np.nan_to_num(statistic(picked)),
        n_resamples=RESAMPLES,
        batch=max(1, 2**20 // values.size),
        method="percentile",
        rng=np.random.default_rng(0),
    ).confidence_interval
    size = 1 if unit is None else np.abs(unit.mean(axis=-1))
    lows = centre - np.hypot(centre - low, below / size)
    highs = centre + np.hypot(high - centre, above / size)
    return [
        (None, None) if np.isnan(value) else (value, (start, end))
        for value, start, end in np.column_stack([centre, lows, highs]).tolist()
    ]


def mean_with_interval(values: Array) -> Estimate:
    """The mean of one value per episode."""
    return estimate(values[None, None])[0]


def mean_over_runs(values: Array) -> Estimate:
    """The mean of one value per run, with an interval for the luck of the runs alone."""
    mean = float(values.mean())
    half = float(_student_half_width(values))
    return mean, (mean - half, mean + half) if len(values) > 1 else None


def interquartile_mean(values: Array) -> Array:
    """Of (..., runs), without the lowest and the highest quarter, rounded down."""
    return _trimmed_mean(values[..., None])[..., 0]


def defined(value: Any) -> float | None:
    """`value` as a float, or None for NaN."""
    return None if np.isnan(value) else float(value)


def middle_runs(means: Array) -> Array:
    """The numbers of the runs whose `means` (..., runs) make up the interquartile mean."""
    count = means.shape[-1]
    return np.argsort(means, axis=-1)[..., count // 4 : count - count // 4]


def _trimmed_mean(runs: Array) -> Array:
    """(..., episodes) the mean of the runs whose own means make up the interquartile mean."""
    return np.take_along_axis(runs, middle_runs(runs.mean(axis=-1))[..., None], axis=-2).mean(axis=-2)


def _run_margins(runs: Array) -> Array:
    """(2, F) how far below and above the interquartile mean other runs could put the figure.

    The interval takes in Student's about the plain mean too, so that a stalled run is trimmed from the figure only.
    """
    means = runs.mean(axis=-1)
    skew = means.mean(axis=-1) - interquartile_mean(means)
    return _student_half_width(means) + np.maximum([-skew, skew], 0)


def _student_half_width(values: Array) -> Array:
    """Half of Student's 95% interval for the mean of (..., runs). One run shows no spread, and gets 0."""
    from scipy.special import stdtrit  # slow to import

    if (count := values.shape[-1]) < 2:
        return np.zeros(values.shape[:-1])
    return stdtrit(count - 1, 0.975) * values.std(axis=-1, ddof=1) / np.sqrt(count)


def _ratio(numerator: Array, denominator: Array) -> Array:
    return numerator / np.where(denominator == 0, np.nan, denominator)
