"""An element as a smooth curve, for methods that follow a gradient in the phases.

It is a quadratic spline through evenly spaced nodes, made from the element's table. Discrete states are joined by a
closed curve, on which a method can search before it rounds.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from risgym import Element
from risgym.angles import TURN, nearest_index
from risgym.checks import Array
from risgym.jit import inner
from risgym.links.kernels import scaled
from solvers.numerics.table import CURVE_POINTS, table_of


class Curve(NamedTuple):
    """Node i has the phase `low` + i / `density`."""

    nodes: Array  # the coefficients, with one more beyond each end
    stand_ins: Array  # the table's point that stands for each node
    low: float
    high: float
    density: float
    closed: bool


@lru_cache(maxsize=32)
def curve_of(element: Element, bridged: bool = False) -> Curve:
    """The curve of `element`. An arc that is `bridged` is closed, so that a search can cross its gap."""
    table, (low, high) = table_of(element), element.arc or (-np.pi, np.pi)
    if bridged and element.arc:
        table, high = table._replace(closed=True), low + TURN
    phases = np.linspace(low, high, CURVE_POINTS, endpoint=not table.closed)
    envelope = table.points * np.exp(-1j * table.phases)  # changes slowly, so it interpolates well
    nodes = np.interp(phases, table.phases, envelope, period=TURN if table.closed else None) * np.exp(1j * phases)
    nodes = np.pad(nodes, 1, "wrap") if table.closed else np.pad(nodes, 1, "reflect", reflect_type="odd")
    index = table.index_of(phases)
    if element.states is None:  # the table's other points are turning points, where an optimum often lies
        turning = np.setdiff1d(np.arange(len(table.phases)), index)
        index[nearest_index(phases, table.phases[turning]).clip(1, CURVE_POINTS - 2)] = turning
    return Curve(nodes, index, float(low), float(high), float(1 / (phases[1] - phases[0])), table.closed)


@inner
def _locate(curve: Curve, theta: float) -> tuple[int, float]:
    """The nearest node, and the distance past it in units of their spacing."""
    position = (theta - curve.low) * curve.density
    node = math.floor(position + 0.5)
    return node % CURVE_POINTS, position - node


@inner
def trace(curve: Curve, theta: Array, x: Array, slope: Array) -> None:
    """x, slope (N,) <- the coefficients at the first N phases of `theta`, and their derivatives."""
    for n in range(len(x)):
        node, past = _locate(curve, theta[n])
        before, here, after = curve.nodes[node], curve.nodes[node + 1], curve.nodes[node + 2]
        rise, bend = scaled(after - before, 0.5), after - here - here + before
        x[n] = here + scaled(rise, past) + scaled(bend, past * past / 2 + 0.125)
        slope[n] = scaled(rise + scaled(bend, past), curve.density)


@inner
def snap(curve: Curve, theta: Array, k: Array) -> None:
    """k (N,) <- the table's points for the first N phases of `theta`."""
    for n in range(len(k)):
        k[n] = curve.stand_ins[_locate(curve, theta[n])[0]]


@inner
def confine(curve: Curve, low: Array, high: Array, count: int) -> None:
    """Set a search's limits so that its first `count` variables stay on an arc."""
    for n in range(0 if curve.closed else count):
        low[n], high[n] = curve.low, curve.high
