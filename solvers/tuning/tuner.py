"""Ask and tell, for a laboratory that keeps its own loop."""

from functools import partial
from typing import Any

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.lab import meter
from risgym.lab.panel import Panel
from risgym.lab.screen import WINDOW, Screen
from solvers.tuning.base import GOALS, Strategy
from solvers.tuning.bayesian import Bayesian
from solvers.tuning.conditional_mean import ConditionalMean
from solvers.tuning.local_search import ByElement, ByLine
from solvers.tuning.nulling import BayesianNull

SEARCHES: dict[str, type[Strategy]] = {
    "bayesian": Bayesian,
    "by-element": ByElement,
    "rows-columns": ByLine,
    "conditional-mean": ConditionalMean,
}


class Tuner:
    """Finds the pattern with the most or the least power: `tuner.tell(pattern := tuner.ask(), measure(pattern))`.

    A pattern is an integer array (rows, columns) of states, counted from 0.

    Args:
        surface: Rows and columns.
        states: How many each element has, from 2 to 16. By default the element's, or else 2.
        method: "bayesian", "by-element", "rows-columns" or "conditional-mean".
        goal: "max" for the most power, or "min" for the least, as for a null towards an eavesdropper.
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
        goal: str = "max",
        element: Any = None,
        groups: Any = None,
        seed: int = 0,
    ) -> None:
        self._panel = Panel.of(surface, states, element, groups)
        strategy = SEARCHES[checks.choice("method", method, SEARCHES)]
        self._sign = GOALS[checks.choice("goal", goal, GOALS)]
        if strategy is Bayesian and goal == "min":
            strategy = BayesianNull
        self._new = partial(strategy, self._panel, checks.integer("seed", seed), self._sign)
        self._search = self._new()
        self._screen = Screen()
        self._watch = meter.Watch(seeks_least=goal == "min")
        self._settings: list[Array] = []
        self._told: list[int] = []  # the readings that the search has
        self._withheld: set[int] = set()

    def ask(self, explore: bool = True) -> Array:
        """The pattern to measure next, which is the same until the next `tell`. After an outlier, it is a repeat.

        Without `explore` it is the best guess at the optimum, which may never have been measured.
        """
        if not checks.flag("explore", explore) and self._told:
            return self._pattern(self._search.guess())
        if self._screen.unconfirmed:
            return self._pattern(self._settings[self._screen.unconfirmed[-1]])
        return self._pattern(self._search.ask())

    def tell(self, pattern: Any, dbm: float) -> None:
        """Take a reading in dBm, or in dB over any fixed level. The pattern need not be one that it asked for."""
        setting, dbm = self._panel.setting(pattern), checks.number("dbm", dbm, -meter.LARGEST, meter.LARGEST)
        screen, number = self._screen, len(self._settings)
        self._settings.append(setting := setting.astype(np.uint8))
        screen.add(setting, dbm)
        # A guess, or a pattern of the user's own, may well be far better than all before it.
        if number in screen.unconfirmed and (
            dbm < np.median(screen.readings) or np.array_equal(setting, self._search.ask())
        ):
            self._withheld.add(number)
        self._withheld.intersection_update(screen.unconfirmed)
        left_out = screen.discounted | self._withheld
        # Only a change of mind about a reading that it has, or has passed, makes the search start again.
        last = self._told[-1] if self._told else -1
        if len(self._told) + sum(k <= last for k in left_out) != last + 1 or left_out.intersection(
            self._told[-WINDOW:]
        ):
            self._search, self._told, last = self._new(), [], -1
        for k in range(last + 1, number + 1):
            if k not in left_out:
                self._told.append(k)
                db = screen.readings[k] - screen.readings[self._told[0]]
                self._search.tell(self._settings[k], round(db, 6))  # so that a constant leaves not even rounding
        self._watch.see(setting, dbm, believed=number not in left_out)

    @property
    def best(self) -> Array:
        """The best of the patterns that were measured, allowing for noise as far as the method can."""
        if not self._told:
            raise ValueError("there is no best pattern before the first reading")
        return self._pattern(self._search.best())

    @property
    def patterns(self) -> Array:
        """(T, rows, columns) all that it was told."""
        return self._pattern(np.array(self._settings).reshape(-1, self._panel.n_groups))

    @property
    def readings(self) -> Array:
        """(T,) their powers."""
        return np.array(self._screen.readings)

    @property
    def discounted(self) -> tuple[int, ...]:
        """The indices of the readings that it takes for faults of the meter, and does not use."""
        return tuple(sorted(self._screen.discounted | self._withheld))

    def _pattern(self, setting: Array) -> Array:
        return setting[..., self._panel.groups].astype(int)
