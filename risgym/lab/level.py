"""Find a step in the meter's level, as when an attenuator is switched or a cable is moved during a run.

Only a pattern that is read twice can tell such a step from the surface's doing. Those patterns give its size and an
interval, and within that interval the step is put where it best explains the readings' own jumps.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from risgym.checks import Array

_LEAST_DB, _OF_NOISE = 3.0, 4.0  # a step exceeds both the first, and the second times the scatter of repeats
_WITNESSES = 2  # the readings of a pattern that count on each side, so that one glitch is no step
_LAGS = 16  # each reading is compared with so many before it
_SAME_DB, _OTHER_DB = 0.5, 10.0  # how far readings differ, for equal patterns and for ones that share no state


class LevelStep(NamedTuple):
    """The meter read `db` more by the index `by` than up to the index `after`, and most likely from `at` on."""

    at: int
    after: int
    by: int
    db: float


def level_step(patterns: Array, readings: Array, references: list[Array]) -> LevelStep | None:
    """The step in `readings` (T,) of `patterns` (T, rows, columns), if there is one.

    Each of `references` is a mask (T,) of the readings of one pattern.
    """
    repeated = [np.flatnonzero(mask) for mask in references if mask.sum() > 1]
    if not repeated:
        return None
    changes = np.array([_changes(indices, readings) for indices in repeated])
    smallest = np.nan_to_num(np.abs(changes), nan=np.inf).argmin(axis=0)  # every pattern that spans a step must show it
    sizes = np.nan_to_num(changes[smallest, np.arange(len(readings))])
    scatters = np.sort(np.concatenate([np.abs(np.diff(readings[indices])) for indices in repeated]))
    quiet = scatters[: -len(repeated)]  # a step shows once in each pattern's readings
    noise = np.median(quiet) if len(quiet) else 0.0
    candidates = np.flatnonzero(np.abs(sizes) > max(_LEAST_DB, _OF_NOISE * noise))
    if not len(candidates):
        return None
    at = candidates[_evidence(patterns, readings, sizes)[candidates].argmax()]
    return LevelStep(int(at), int(candidates[0] - 1), int(candidates[-1]), float(sizes[at]))


def _changes(indices: Array, readings: Array) -> Array:
    """(T,) the least change of one pattern's readings from before each index to after it; NaN if a side has none."""
    changes = np.full(len(readings), np.nan)
    for split in range(1, len(indices)):
        before = readings[indices[:split][-_WITNESSES:]]
        after = readings[indices[split:][:_WITNESSES]]
        differences = after[:, None] - before
        changes[indices[split - 1] + 1 : indices[split] + 1] = np.clip(0, differences.min(), differences.max())
    return changes


def _evidence(patterns: Array, readings: Array, sizes: Array) -> Array:
    """(T,) the log-likelihood ratio of a step of `sizes` at each index, if nearby readings differ by Laplace's law."""
    evidence = np.zeros(len(readings))
    padded = np.pad(np.abs(np.diff(readings)), _LAGS // 2, mode="reflect")
    scatter = np.median(sliding_window_view(padded, _LAGS), axis=1)  # near a null, like patterns differ widely too
    for lag in range(1, min(_LAGS + 1, len(readings))):
        jumps = readings[lag:] - readings[:-lag]
        changed_share = (patterns[lag:] != patterns[:-lag]).mean(axis=(1, 2))
        scales = _SAME_DB + _OTHER_DB * changed_share + np.maximum(scatter[lag:], scatter[:-lag])
        for offset in range(1, lag + 1):  # a pair of readings spans every index after the first, up to the second
            spanned = slice(offset, offset + len(jumps))
            evidence[spanned] += (np.abs(jumps) - np.abs(jumps - sizes[spanned])) / scales
    return evidence
