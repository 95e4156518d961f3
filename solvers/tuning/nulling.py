"""The Bayesian method for the least power.

A null is far narrower than the posterior's errors, so the weakest setting of a drawn channel is seldom one. This search
therefore starts from the weakest setting that was measured, and trusts the model only for the few changes made to it.
"""

import numpy as np

from risgym.checks import Array
from risgym.lab.field import Field
from risgym.lab.panel import Panel
from solvers.tuning.bayesian import Bayesian
from solvers.tuning.local_search import ByElement


class BayesianNull(Bayesian):
    """Descends from its best setting on a channel drawn from the posterior, or else tries one element."""

    def __init__(self, panel: Panel, seed: int, sign: int = -1) -> None:
        super().__init__(panel, seed, sign)
        self._by_element = ByElement(panel, seed, sign)  # which also keeps the best setting, and reads it again
        self._last_db: dict[bytes, float] = {}  # of each setting that was measured

    def ask(self) -> Array:
        if self._posterior is None:
            return super().ask()
        if len(self.db) % self._by_element.recheck == 0:
            return self._by_element.ask()
        start, drawn = self.best(), self._drawn_field()
        modelled = drawn.at(start)
        measured = self._amplitudes(np.array(self._last_db[_key(start)])) * np.exp(1j * np.angle(modelled))
        anchored = drawn._replace(direct=drawn.direct + measured - modelled)
        proposal = _descended(anchored, start)
        return self._by_element.ask() if _key(proposal) in self._last_db else proposal

    def tell(self, setting: Array, db: float) -> None:
        self._by_element.tell(setting, db)
        self._last_db[_key(setting)] = db
        super().tell(setting, db)

    def guess(self) -> Array:
        return self.best()

    def best(self) -> Array:
        return self._by_element.best()


def _key(setting: Array) -> bytes:
    return setting.astype(np.uint8).tobytes()


def _descended(field: Field, start: Array) -> Array:
    """The setting that is reached by changing, again and again, the one group that weakens the field most."""
    setting = start.copy()
    total = field.at(setting)
    while True:
        changes = field.gains[:, None] * (field.coefficients - field.coefficients[setting][:, None])
        sizes = np.abs(total + changes)
        group, state = np.unravel_index(sizes.argmin(), sizes.shape)
        if not sizes[group, state] < (1 - 1e-9) * abs(total):
            return setting
        total += changes[group, state]
        setting[group] = state
