"""The laboratory's searches: change some elements, and keep the change if the power is better."""

from abc import abstractmethod

import numpy as np

from risgym.checks import Array
from risgym.lab.panel import MAX_ELEMENTS, Panel
from solvers.tuning.base import Strategy


class _LocalSearch(Strategy):
    """Passes over the parts of the surface, which move a part's states by half a turn at first, then by finer steps.

    It reads its best setting again every `recheck` readings, or one lucky reading or a drift would block all change.
    """

    def __init__(self, panel: Panel, seed: int, sign: int = 1) -> None:
        super().__init__(panel, seed, sign)
        self._around = np.argsort(np.angle(panel.centred / panel.centred[0]) % (2 * np.pi))  # the states, by phase
        steps = sorted({panel.states >> halvings for halvings in range(1, 5)} - {0}, reverse=True)
        self._moves = [
            (part, shift)
            for step in steps
            for part in self._parts()
            for shift in ((step,) if 2 * step == panel.states else (step, -step))
        ]
        self._kept = np.zeros(panel.n_groups, int)
        self._merit = -np.inf  # the kept setting's last reading, times the sign
        self._next = 0

    @abstractmethod
    def _parts(self) -> list[Array] | range:
        """Indices into a setting."""

    def ask(self) -> Array:
        setting = self._kept.copy()
        if len(self.db) % self.recheck:
            part, shift = self._moves[self._next]
            setting[part] = self._around[(self._around.argsort()[setting[part]] + shift) % self.panel.states]
        return setting

    def tell(self, setting: Array, db: float) -> None:
        again = np.array_equal(setting, self._kept)
        better = self.sign * db > self._merit
        if not again and np.array_equal(setting, self.ask()):
            back_is_next = better and self._moves[(self._next + 1) % len(self._moves)][1] < 0
            self._next = (self._next + (2 if back_is_next else 1)) % len(self._moves)
        if again or better:
            self._kept = setting.astype(int)
            self._merit = self.sign * db
        super().tell(setting, db)

    def best(self) -> Array:
        return self._kept


class ByElement(_LocalSearch):
    """One element, or one group, at a time."""

    recheck = 16

    def _parts(self) -> range:
        return range(self.panel.n_groups)


class ByLine(_LocalSearch):
    """Whole columns, then whole rows."""

    recheck = 64

    def _parts(self) -> list[Array]:
        return self.panel.strips(MAX_ELEMENTS)
