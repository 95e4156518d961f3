"""Thompson sampling on a posterior of the channel, after one coarse pass over the columns and rows."""

import numpy as np

from risgym.checks import Array
from risgym.lab.field import Field
from risgym.lab.panel import Panel
from risgym.lab.posterior import Posterior, Prior
from solvers.tuning.base import Strategy

_STRIPS = 8  # each way, in the first pass
_FIRST_STEPS = 5
_EXPLORATION = 0.8
_WINDOW = 320  # the readings that it fits, which bounds the time of a decision
_REFITS = 32  # it fits again when the readings have grown by one part in so many


class Bayesian(Strategy):
    """Measures the best setting of a channel drawn from the posterior, so it looks where the best may yet be."""

    def __init__(self, panel: Panel, seed: int, sign: int = 1) -> None:
        super().__init__(panel, seed, sign)
        self._strips = panel.strips(_STRIPS)
        self._posterior: Posterior | None = None
        self._due = len(self._strips) + 1
        self._reference = 0.0

    def ask(self) -> Array:
        if self._posterior is not None:
            return self._drawn_field().strongest()
        if not self.db:
            return np.zeros(self.panel.n_groups, int)
        shift = self._rng().integers(1, self.panel.states)
        return (super().best() + shift * self._strips[len(self.db) - 1]) % self.panel.states

    def tell(self, setting: Array, db: float) -> None:
        super().tell(setting, db)
        if len(self.db) >= self._due:
            if self._posterior is None:
                self._reference = sorted(self.db)[-2]
            self._posterior = self._refitted()
            self._due = len(self.db) + max(min(len(self.db), _WINDOW) // _REFITS, 1)

    def guess(self) -> Array:
        if self._posterior is None:
            return super().best()
        return self._refitted().prior.mean.grouped(self.panel.groups).strongest()

    def best(self) -> Array:
        if self._posterior is None:
            return super().best()
        return self.settings[-_WINDOW:][self._refitted().fitted.argmax()]

    def _drawn_field(self) -> Field:
        """A draw from the posterior, over the groups."""
        assert self._posterior is not None
        return self._posterior.sample(self._rng(), _EXPLORATION).grouped(self.panel.groups)

    def _amplitudes(self, db: Array) -> Array:
        """Readings in the posterior's units."""
        return 10 ** ((db - self._reference).clip(-100, 100) / 20)

    def _refitted(self) -> Posterior:
        patterns = np.array(self.settings[-_WINDOW:])[:, self.panel.groups.ravel()]
        y = self._amplitudes(np.array(self.db[-_WINDOW:]))
        rng = self._rng(1)
        if self._posterior is not None:
            return self._posterior.prior.refit(patterns, y, rng)
        prior = Prior.of(self.panel, drifts=True)
        for _ in range(_FIRST_STEPS):
            prior = (posterior := prior.refit(patterns, y, rng)).prior
        return posterior
