"""What every way of tuning offers."""

from abc import ABC, abstractmethod

import numpy as np

from risgym.checks import Array
from risgym.lab.panel import Panel

GOALS = {"max": 1, "min": -1}  # the sign that makes a better reading the larger one


class Strategy(ABC):
    """A search over settings (G,). Only `tell` changes it, so telling it a log again restores it exactly.

    Attributes:
        settings: All that it was told.
        db: Their powers in dB over the first one's.
        sign: 1 if it looks for the most power, and -1 for the least.
        recheck: For a search that compares with its best setting: it reads that again once in so many readings.
    """

    recheck: int

    def __init__(self, panel: Panel, seed: int, sign: int = 1) -> None:
        self.panel = panel
        self.sign = sign
        self._seed = seed
        self.settings: list[Array] = []
        self.db: list[float] = []

    def tell(self, setting: Array, db: float) -> None:
        """Take a reading, of any setting."""
        self.settings.append(setting.astype(np.uint8))
        self.db.append(db)

    @abstractmethod
    def ask(self) -> Array:
        """The setting to measure next."""

    def guess(self) -> Array:
        """The setting that it takes for the best, measured or not. It needs a reading."""
        return self.best()

    def best(self) -> Array:
        """The best of the settings that were measured. It needs a reading."""
        return self.settings[int(np.argmax(self.sign * np.array(self.db)))]

    def _rng(self, purpose: int = 0) -> np.random.Generator:
        return np.random.default_rng([self._seed, len(self.db), purpose])
