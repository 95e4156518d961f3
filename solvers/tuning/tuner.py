"""Ask and tell, for a laboratory that keeps its own loop."""

from typing import Any

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.lab import meter
from risgym.lab.panel import Panel
from solvers.tuning.base import Search
from solvers.tuning.bayesian import Bayesian
from solvers.tuning.climbing import ByElement, ByLine
from solvers.tuning.conditional_mean import ConditionalMean

SEARCHES: dict[str, type[Search]] = {
    "bayesian": Bayesian,
    "by-element": ByElement,
    "rows-columns": ByLine,
    "conditional-mean": ConditionalMean,
}


class Tuner:
    """Finds the pattern with the highest received power: `tuner.tell(pattern := tuner.ask(), measure(pattern))`.

    A pattern is an integer array (rows, columns) of states, counted from 0.

    Args:
        surface: Rows and columns.
        states: How many each element has, from 2 to 16. By default the element's, or else 2.
        method: "bayesian", "by-element", "rows-columns" or "conditional-mean".
        element: What was measured of the states: a complex coefficient for each, or an `Element` or its table. Those
            count their states by rising control, or if they have none, by rising phase from -180 deg.
        groups: Elements that switch together: "rows", "columns", a tile's (rows, columns), or a label for each.
        seed: For its random choices.
    """

    def __init__(
        self,
        surface: tuple[int, int],
        states: int | None = None,
        *,
        method: str = "bayesian",
        element: Any = None,
        groups: Any = None,
        seed: int = 0,
    ) -> None:
        self._panel = Panel.of(surface, states, element, groups)
        self._search = SEARCHES[checks.choice("method", method, SEARCHES)](self._panel, checks.integer("seed", seed))
        self._readings: list[float] = []

    def ask(self, explore: bool = True) -> Array:
        """The pattern to measure next, which is the same until the next `tell`.

        Without `explore` it is the best guess at the optimum, which may never have been measured.
        """
        guessing = not checks.flag("explore", explore) and self._readings
        return self._pattern(self._search.guess() if guessing else self._search.ask())

    def tell(self, pattern: Any, dbm: float) -> None:
        """Take a reading in dBm, or in dB over any fixed level. The pattern need not be one that it asked for."""
        setting, dbm = self._panel.setting(pattern), checks.number("dbm", dbm, -meter.LARGEST, meter.LARGEST)
        self._readings.append(dbm)
        self._search.tell(setting, round(dbm - self._readings[0], 6))  # so that a constant leaves not even rounding
        meter.check_so_far(self._readings, self._search.settings)

    @property
    def best(self) -> Array:
        """The best of the patterns that were measured, allowing for noise as far as the method can."""
        if not self._readings:
            raise ValueError("there is no best pattern before the first reading")
        return self._pattern(self._search.best())

    @property
    def patterns(self) -> Array:
        """(T, rows, columns) all that it was told."""
        return self._pattern(np.array(self._search.settings).reshape(-1, self._panel.n_groups))

    @property
    def readings(self) -> Array:
        """(T,) their powers."""
        return np.array(self._readings)

    def _pattern(self, setting: Array) -> Array:
        return setting[..., self._panel.groups].astype(int)
