"""A part of a `System`, as its solvers see it: a batch of points, each of which is a whole answer for one channel."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from risgym import System
from risgym.angles import wrap
from risgym.channels.hops import Hops
from risgym.checks import Array
from risgym.jit import kernel
from risgym.system.chain import SurfaceState
from risgym.system.precoding import Chosen
from risgym.system.search import Objective, maximise
from risgym.tensors import Tensor, host, precise, torch
from solvers.numerics.curve import Curve, curve_of, trace

MAX_EVALUATIONS = 600


class Points(NamedTuple):
    """Each array has a row for each point."""

    channel: Array  # its number in the part
    theta: Array
    controls: Array
    z: Array  # the precoder's variables, and the `level` that it is steered for
    level: Array
    value: Array
    converged: Array

    def take(self, rows: Any) -> "Points":
        """A copy of some."""
        return Points(*(part[rows].copy() for part in self))

    def put(self, rows: Array, others: "Points") -> None:
        """Overwrite some."""
        for own, other in zip(self, others, strict=True):
            own[rows] = other

    def keep_better(self, others: "Points", gain: float = 0.0) -> Array:
        """Replace each channel's point, in place, by its best among `others` if that gains. Returns those rows."""
        order = np.lexsort((-others.value, others.channel))
        best = others.take(order[np.unique(others.channel[order], return_index=True)[1]])
        rows = np.searchsorted(self.channel, best.channel)
        better = best.value > self.value[rows] + gain * np.abs(best.value)
        self.put(rows[better], best.take(better))
        return rows[better]


class GeneralProblem:
    """The channels `part` of a system's flattened batch. Call it within `risgym.tensors.working`."""

    def __init__(self, system: System, part: slice) -> None:
        self.chain, self.precoding, self.element = system.chain, system.precoder_search, system.element
        hops, self._sigma2 = system.as_tensors(part)
        self._hops, self.size = self.chain.compact(hops), len(self._sigma2)

    def begin(self, channel: Array, theta: Array, controls: Array) -> Points:
        """Points at these settings, with the first precoder and no value yet."""
        unknown = np.full(len(channel), -np.inf)
        points = Points(channel, theta, controls, unknown, unknown, unknown, unknown < 0)
        z, level = self._in_parts(lambda part: self.precoding.start(self._surface_state(part)), points)
        return points._replace(z=z, level=level)

    def valued(self, points: Points, width: float | None = None) -> Points:
        """With their value on the element itself, or its smoothed value."""

        def work(part: Points) -> tuple[Tensor]:
            state = self._surface_state(part)
            return (self.chain.smooth(self.chain.outcome(state, self.precoding.at(_chosen(part), state)), width),)

        return points._replace(value=np.nan_to_num(self._in_parts(work, points)[0], nan=-np.inf))

    def slopes(self, points: Points, width: float) -> list[Array]:
        """The smoothed value's gradients in the coefficients and in the controls."""
        return self._in_parts(
            lambda p: self.precoding.slopes(self._rows(p.channel)[0], self._surface_state(p), _chosen(p), width)[1:],
            points,
        )

    def refitted(self, points: Points, width: float, tolerance: float) -> Points:
        """With a precoder that has been searched for again."""

        def work(part: Points) -> tuple[Array]:
            return (self.precoding.search(self._surface_state(part), part.z, precise(part.level), width, tolerance),)

        return points._replace(z=self._in_parts(work, points)[0]) if self.precoding.searches else points

    def climbed(
        self,
        points: Points,
        width: float,
        tolerance: float,
        box: float | None = 1.0,
        turns: bool = True,
        bridged: bool = False,
    ) -> Points:
        """After L-BFGS on the precoder, the controls within +-`box` if given, and the phases if it `turns`."""
        n, c, curve = points.theta.shape[1], points.controls.shape[1], curve_of(self.element, bridged)
        unit = math.sqrt(self.chain.sizes[4])  # at this size the precoder curves the value as much as a phase does
        ends = [-np.inf, np.inf] if curve.closed else [curve.low, curve.high]
        limits = np.hstack(
            [np.outer(ends, np.ones(n)), np.outer([-1, 1], np.full(c, box or 1)), unit * self.precoding.limits]
        )

        def work(part: Points) -> tuple[Array, Array]:
            def objective_for(rows: Array) -> Objective:
                (hops, sigma2), level = self._rows(part.channel[rows]), precise(part.level[rows])

                def objective(at: Array) -> tuple[Array, Array]:
                    x, slope = _on_curve(curve, at, n)
                    leaves = [
                        torch.from_numpy(v).requires_grad_() for v in (x, at[:, n : n + c], at[:, n + c :] / unit)
                    ]
                    state = self.chain.surface_state(hops, sigma2, *leaves[:2])
                    steering = state.take(slice(None)) if self.precoding.matched else state  # a best beam adds no slope
                    W = self.precoding.at(Chosen(None, leaves[2], level), steering)
                    value = self.chain.smooth(self.chain.outcome(state, W), width)
                    by_x, by_c, by_z = map(host, torch.autograd.grad(value.sum(), leaves, materialize_grads=True))
                    return host(value), np.hstack(
                        [(by_x.conj() * slope).real * turns, by_c * (box is not None), by_z / unit]
                    )

                return objective

            middle = (curve.low + curve.high) / 2
            start = np.hstack([middle + wrap(part.theta - middle), part.controls, unit * part.z])
            first_step = unit / 6 * (1 if width == self.chain.utility.widths[0] else 10 * width)
            with torch.enable_grad():
                return maximise(objective_for, start, limits, first_step, tolerance, MAX_EVALUATIONS)

        found, done = self._in_parts(work, points)
        return points._replace(
            theta=found[:, :n], controls=found[:, n : n + c], z=found[:, n + c :] / unit, converged=done
        )

    def answer(self, points: Points) -> list[Array]:
        """The value, rates and W of one point a channel. W is the link's own where that does better."""
        state, found = self._surface_state(points), []
        for chosen in (self.precoding.find(state)[0], _chosen(points)):
            outcome = self.chain.outcome(state, self.precoding.at(chosen, state))
            found.append(
                [host(part).copy() for part in (self.chain.value(outcome), self.chain.rates(outcome), outcome.precoder)]
            )
        better = found[1][0] > found[0][0]
        for own, searched in zip(*found, strict=True):
            own[better] = searched[better]
        return found[0]

    def _rows(self, channel: Array) -> tuple[Hops, Tensor]:
        whole = np.array_equal(channel, np.arange(self.size))
        return (self._hops, self._sigma2) if whole else (self._hops.take(channel), self._sigma2[channel])

    def _surface_state(self, points: Points) -> SurfaceState:
        return self.chain.surface_state(
            *self._rows(points.channel), precise(self.element.coefficient(points.theta)), precise(points.controls)
        )

    def _in_parts(self, work: Callable[[Points], Any], points: Points) -> list[Array]:
        results = [work(points.take(part)) for part in self.chain.parts(len(points.channel))]
        return [np.concatenate([host(part) for part in column]) for column in zip(*results, strict=True)]


def _chosen(points: Points) -> Chosen:
    return Chosen(None, precise(points.z), precise(points.level))


@kernel
def _on_curve(curve: Curve, points: Array, n: int) -> tuple[Array, Array]:
    x, slope = np.empty((len(points), n), np.complex128), np.empty((len(points), n), np.complex128)
    for b in range(len(points)):
        trace(curve, points[b], x[b], slope[b])
    return x, slope
