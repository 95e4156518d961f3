"""Random patterns, then for each element the state under which the mean power was best."""

import numpy as np

from risgym.checks import Array
from risgym.lab.panel import Panel
from solvers.tuning.base import Strategy


class ConditionalMean(Strategy):
    """It needs a direct path, or a surface that reflects like a mirror, to tell one phase from another."""

    def __init__(self, panel: Panel, seed: int, sign: int = 1) -> None:
        super().__init__(panel, seed, sign)
        self._sums, self._counts = np.zeros((2, panel.n_groups, panel.states))

    def ask(self) -> Array:
        return self._rng().integers(self.panel.states, size=self.panel.n_groups)

    def tell(self, setting: Array, db: float) -> None:
        self._sums[np.arange(len(setting)), setting] += 10 ** (min(db, 300) / 10)
        self._counts[np.arange(len(setting)), setting] += 1
        super().tell(setting, db)

    def guess(self) -> Array:
        mean_power = self._sums / np.maximum(self._counts, 1)
        return np.where(self._counts > 0, self.sign * mean_power, -np.inf).argmax(axis=1)
