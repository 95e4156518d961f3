"""Keep a meter's faults from a search. An outlier is believed only once it has been repeated."""

from collections import defaultdict

import numpy as np

from risgym.checks import Array

# A search in the simulated rooms 1000 to 1063 gains at most 7.2 dB at once early on, and 3.7 dB after 48 readings.
_JUMP_READINGS, _JUMP_DB = (24, 56), (8.0, 4.0)
_DROP_DB = 30.0  # below the median of the last readings; random patterns fall so low once in a thousand
_ZERO_DB = 20.0  # an exact 0 so far above all else is how a meter says that it failed, however often it does
_SAME_DB, _WITNESSES = 3.0, 3  # an outlier is true once so many readings of its pattern agree
WINDOW = 320  # the last readings, on which it may still change its mind
_RECENT, _TOP = 9, 3


class Screen:
    """Sorts readings, counted from 0, into those to believe and the rest.

    Attributes:
        readings: All of them.
        discounted: Outliers that another reading of the same pattern did not bear out.
        unconfirmed: Outliers whose pattern should be read again.
    """

    def __init__(self) -> None:
        self.readings: list[float] = []
        self.discounted: set[int] = set()
        self.unconfirmed: list[int] = []
        self._confirmed: set[int] = set()
        self._repeats: list[list[int]] = []  # for each reading, all readings of its pattern
        self._by_pattern: dict[bytes, list[int]] = defaultdict(list)

    def add(self, pattern: Array, dbm: float) -> None:
        """Take the next reading, and judge the recent ones again."""
        self._repeats.append(self._by_pattern[pattern.tobytes()])
        self._repeats[-1].append(len(self.readings))
        self.readings.append(dbm)
        recent = range(max(len(self.readings) - WINDOW, 0), len(self.readings))
        standing = [k for k in recent if k not in self.discounted]
        values = np.array([self.readings[k] for k in standing])
        self.unconfirmed = []
        if len(values) < 3:
            return
        low, high = np.median(values[-_RECENT:]) - _DROP_DB, self._ceiling(standing, values)
        failed = (values == 0) & values.any() & (values[values != 0].max(initial=-np.inf) < -_ZERO_DB)
        self.discounted.update(standing[at] for at in np.flatnonzero(failed))
        for at in np.flatnonzero(((values < low) | (values > high)) & ~failed):
            k, value = standing[at], values[at]
            if k in self._confirmed or (value < low and k not in recent[-_RECENT:]):  # the median has moved since
                continue
            others = np.array([self.readings[j] for j in self._repeats[k][-_RECENT:]])
            agreeing = (np.abs(others - value) < _SAME_DB) | (np.maximum(others, value) < low + _DROP_DB / 3)
            if agreeing.sum() >= _WITNESSES:
                self._confirmed.add(k)
            elif (~agreeing & (low <= others) & (others <= high)).any():
                self.discounted.add(k)
            else:
                self.unconfirmed.append(k)

    def _ceiling(self, standing: list[int], values: Array) -> float:
        """The highest reading that is no outlier: a jump above the rest, where the few highest may all be faults."""
        jump = float(np.interp(len(self.readings), _JUMP_READINGS, _JUMP_DB))
        top = np.sort(values)[-1 - min(_TOP, len(values) // 3) :]
        confirmed = max((self.readings[k] for k in self._confirmed.intersection(standing)), default=-np.inf)
        return float(max(top[:-1][np.diff(top) > jump].min(initial=top[-1]), confirmed) + jump)
