"""The field that a pattern gives at the receiver, and the pattern that makes it strongest."""

from typing import NamedTuple

import numpy as np

from risgym.angles import TURN
from risgym.checks import Array


class Field(NamedTuple):
    """direct + sum_g gains[g] coefficients[state_g], over elements or over groups of them."""

    direct: complex
    gains: Array
    coefficients: Array

    def at(self, settings: Array) -> Array:
        """(...) the field for the states (..., G)."""
        return self.direct + self.coefficients[settings] @ self.gains

    def grouped(self, groups: Array) -> "Field":
        """The same field over groups, given the group of each element."""
        return self._replace(gains=_sums(groups.ravel(), self.gains, 0))

    def by_state(self, settings: Array) -> Array:
        """(T, K) the summed gains of those that are in each state, for settings (T, G)."""
        count, states = len(settings), len(self.coefficients)
        places = settings + states * np.arange(count)[:, None]
        return _sums(places.ravel(), np.tile(self.gains, count), count * states).reshape(count, states)

    def along(self, phases: Array) -> Array:
        """(P, G) for each phase, the states whose terms reach furthest along it."""
        return (np.exp(-1j * phases)[:, None, None] * (self.gains[:, None] * self.coefficients)).real.argmax(axis=2)

    def strongest(self) -> Array:
        """(G,) the states that maximise the field's size, exactly.

        They reach furthest along the field's own phase. As a phase goes once around, each group walks the corners of
        the coefficients' convex hull, so sorting the moments at which they step lists every candidate.
        """
        c = self.coefficients
        ties = np.sort((np.angle(c[:, None] - c) + TURN / 4).ravel() % TURN)
        gaps = np.diff(ties, append=ties[0] + TURN)
        ties, corners = ties[gaps > 1e-9], Field(0, np.ones(1), c).along((ties + gaps / 2)[gaps > 1e-9])[:, 0]
        if not (steps := corners != np.roll(corners, 1)).any():
            return np.zeros(len(self.gains), int)
        ties, corners = ties[steps], corners[steps]
        moments = (np.angle(self.gains)[:, None] + ties) % TURN  # (G, corners): when each group takes each corner
        setting, order = corners[moments.argmax(axis=1)], moments.argsort(axis=None)
        changes = self.gains[:, None] * (c[corners] - c[np.roll(corners, 1)])
        sizes = np.abs(self.at(setting) + changes.ravel()[order].cumsum())
        passed = moments <= moments.flat[order[sizes.argmax()]]
        return np.where(passed.any(axis=1), corners[np.where(passed, moments, -1).argmax(axis=1)], setting)


def _sums(places: Array, values: Array, length: int) -> Array:
    return np.bincount(places, values.real, length) + 1j * np.bincount(places, values.imag, length)
