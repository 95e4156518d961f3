"""What a laboratory knows of its surface: the shape, the states, and which elements switch together."""

import logging
import os
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from risgym import checks
from risgym.angles import TURN
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.files.elements.option import make_element

MAX_STATES = 16
MAX_ELEMENTS = 4096
_log = logging.getLogger("risgym")


@dataclass(frozen=True, eq=False)
class Panel:
    """A *pattern* is a state for each element, (rows, columns). A *setting* is a state for each group, (G,).

    Attributes:
        groups: (rows, columns) the group of each element, from 0 to G - 1.
        coefficients: (K,) each state's reflection coefficient: measured, or else even steps around the circle.
        measured: Whether they come from an element.
    """

    groups: Array
    coefficients: Array
    measured: bool

    @classmethod
    def of(cls, surface: Any, states: Any = None, element: Any = None, groups: Any = None) -> Self:
        """Check a user's arguments, which `solvers.Tuner` describes."""
        if not isinstance(surface, tuple | list | np.ndarray) or np.shape(surface) != (2,):
            raise ValueError(f"surface must be (rows, columns), got {reprlib.repr(surface)}")
        rows, columns = (checks.integer("each side of the surface", side, 1, MAX_ELEMENTS) for side in surface)
        checks.integer("the number of elements", rows * columns, 1, MAX_ELEMENTS)
        count = None if states is None else checks.integer("states", states, 2, MAX_STATES)
        if element is None:
            coefficients = np.exp(1j * TURN * np.arange(count or 2) / (count or 2))
        else:
            coefficients = _coefficients(element, count)
            checks.integer("the element's number of states", len(coefficients), 2, MAX_STATES)
            if count not in (None, len(coefficients)):
                raise ValueError(f"states is {count}, but the element has {len(coefficients)}")
        return cls(_groups(groups, (rows, columns)), coefficients, element is not None)

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.groups.shape[0], self.groups.shape[1]

    @property
    def states(self) -> int:
        """K."""
        return len(self.coefficients)

    @property
    def n_groups(self) -> int:
        """G."""
        return int(self.groups.max()) + 1

    @property
    def centred(self) -> Array:
        """The coefficients with mean 0 and mean power 1. Powers cannot tell these from the true ones."""
        c = self.coefficients - self.coefficients.mean()
        return c / np.sqrt(np.mean(np.abs(c) ** 2))

    def strips(self, most: int) -> list[Array]:
        """Masks (G,) of the columns and then the rows, joined into at most `most` strips each way.

        A group counts where its first element is.
        """
        first = np.unravel_index(np.unique(self.groups, return_index=True)[1], self.shape)
        masks = []
        for place in first[::-1]:
            lines, line = np.unique(place, return_inverse=True)
            strip = line * min(most, len(lines)) // len(lines)
            masks += [strip == number for number in np.unique(strip)] * (len(lines) > 1)
        return masks or [np.ones(self.n_groups, bool)]

    def setting(self, pattern: Any) -> Array:
        """The setting of a user's pattern."""
        values = np.asarray(pattern)
        values = checks.finite_array("pattern", values.astype(int) if values.dtype == bool else pattern)
        if values.shape != self.shape:
            raise ValueError(f"a pattern must have the surface's shape {self.shape}, got {values.shape}")
        if (wrong := values != values.round().clip(0, self.states - 1)).any():
            raise ValueError(f"a pattern must hold integers from 0 to {self.states - 1}, got {values[wrong][0]:g}")
        setting = np.empty(self.n_groups, int)
        setting[self.groups] = values
        if (setting[self.groups] != values).any():
            raise ValueError("the pattern gives different states to elements of one group")
        return setting


def _coefficients(element: Any, count: int | None) -> Array:
    if not isinstance(element, Element | str | os.PathLike | Mapping):
        coefficients = checks.finite_array("element", element, complex)
        if coefficients.ndim != 1 or len(np.unique(coefficients)) < len(coefficients) or not np.iscomplexobj(element):
            raise ValueError("element must be a risgym.Element, a table's path, or a complex coefficient per state")
        return coefficients
    element = make_element(element)
    if is_curve := element.states is None:
        if count is None or count & (count - 1):
            raise ValueError(
                "the element is a curve. Read its rows as the states (discrete=True, or --discrete), "
                "or give 2, 4, 8 or 16 states to have them chosen along it"
            )
        element = element.quantize(count.bit_length() - 1, best=True)
    controls = element.control(element.states)
    phases = element.states if controls is None else element.states[controls.argsort()]
    listed = ", ".join(f"{value:.4g}" for value in np.degrees(phases))
    at = "" if controls is None else f", at the controls {', '.join(f'{value:.4g}' for value in np.sort(controls))}"
    _log.log(
        logging.WARNING if is_curve else logging.INFO,
        f"The device's states 0 to {len(phases) - 1} must be the element's phases {listed} deg{at}.",
    )
    return element.coefficient(phases)


def _groups(groups: Any, shape: tuple[int, int]) -> Array:
    if groups is None:
        return np.arange(shape[0] * shape[1]).reshape(shape)
    if isinstance(groups, str):
        return np.indices(shape)[("rows", "columns").index(checks.choice("groups", groups, ("rows", "columns")))]
    labels = checks.finite_array("groups", groups)
    if labels.shape == (2,):
        high, wide = (checks.integer("each side of a group", side, 1, MAX_ELEMENTS) for side in groups)
        if shape[0] % high or shape[1] % wide:
            raise ValueError(f"groups of {high} x {wide} do not tile a surface of {shape[0]} x {shape[1]}")
        row, column = np.indices(shape)
        labels = row // high * shape[1] + column // wide
    if labels.shape != shape:
        raise ValueError(
            f"groups must be 'rows', 'columns', a tile's (rows, columns), or a label per element of shape {shape}; "
            f"got shape {labels.shape}"
        )
    return np.unique(labels, return_inverse=True)[1].reshape(shape)
