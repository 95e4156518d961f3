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
from risgym.system.outcome import Outcome, SurfaceState
from risgym.system.precoding.base import Choice, OperatingPoint
from risgym.system.search import Objective, best_rows, leading_rows, maximise
from risgym.system.utilities.base import NO_RATE
from risgym.tensors import Tensor, gradients_of, host, precise, torch
from solvers.numerics.curve import Curve, curve_of, trace


class Points(NamedTuple):
    """Each array has a row for each of P points.

    Attributes:
        channel: (P,) the number of its channel in the part.
        theta: (P, n) the phases in radians, which lie between an element's states while those are relaxed.
        x: (P, n) their reflection coefficients.
        controls: (P, C N) the surface's further controls.
        W: (P, S, M, streams) the precoder.
        variables: (P, count) those of a user's function.
        lagrangian: (P, slacks + 1) as in `risgym.system.lagrangian`, or (P, 0) where none is needed.
        value: (P,) as the last search or evaluation left it.
        converged: (P,) whether the last search ended by itself.
    """

    channel: Array
    theta: Array
    x: Array
    controls: Array
    W: Array
    variables: Array
    lagrangian: Array
    value: Array
    converged: Array

    @classmethod
    def joined(cls, batches: list["Points"]) -> "Points":
        """All of them, one batch after another."""
        return cls(*map(np.concatenate, zip(*batches, strict=True)))

    def take(self, rows: Any) -> "Points":
        """A copy of some."""
        return Points(*(part[rows].copy() for part in self))

    def put(self, rows: Array, others: "Points") -> None:
        """Overwrite some."""
        for own, other in zip(self, others, strict=True):
            own[rows] = other

    def leading(self, count: int) -> "Points":
        """The `count` points of highest value on each channel."""
        return self.take(leading_rows(self.channel, self.value, count)[0])

    def keep_better(self, others: "Points", margin: Any = 0.0) -> Array:
        """Replace each channel's point, in place, by its best among `others` if that gains more than its `margin`.

        There must be one point for each channel here, in rising order. Returns the rows that were replaced.
        """
        best = others.take(best_rows(others.channel, others.value))
        rows = np.searchsorted(self.channel, best.channel)
        better = best.value > (self.value + margin)[rows]
        self.put(rows[better], best.take(better))
        return rows[better]


class Stage(NamedTuple):
    """One run of L-BFGS.

    Attributes:
        width: Over which the utility is smoothed.
        tolerance: The gain of a step, relative to the value, below which it ends.
        evaluations: The most that it may take.
        phases: Whether the phases move; likewise the `precoder`, with any variables.
        box: The controls stay within plus or minus this. With None they are held.
        bridged: Whether the phases may cross the gap in an element's arc.
        reach: A factor on the first step.
    """

    width: float
    tolerance: float
    evaluations: int
    phases: bool = True
    precoder: bool = True
    box: float | None = 1.0
    bridged: bool = False
    reach: float = 1.0


class GeneralProblem:
    """The channels `part` of a system's flattened batch. Call it within `risgym.tensors.working`."""

    def __init__(self, system: System, part: slice) -> None:
        self.chain = system.chain
        self.precoding = system.precoder_search
        self.element = system.element
        hops, self._sigma2 = system.as_tensors(part)
        self._hops = self.chain.compact(hops)
        self.size = len(self._sigma2)

    def begin(self, channel: Array, theta: Array, controls: Array, kinds: Array | None = None, seed: int = 0) -> Points:
        """Points at these settings with the link's own precoder, or with the `kinds` (P,) of `Precoding.draw`."""
        unknown = np.full(len(channel), -np.inf)
        none = np.empty((len(channel), 0))
        points = Points(
            channel, theta, self.element.coefficient(theta), controls, none, none, none, unknown, unknown > 0
        )

        def choose(state: SurfaceState, W: Array, rows: slice) -> Choice:
            return self.precoding.find(state) if kinds is None else self.precoding.draw(state, kinds[rows], seed)

        return self._with_choices(points, choose)

    def read(self, points: Points, quantity: Callable[[Outcome], Tensor]) -> Array:
        """(P, ...) any `quantity` of their outcomes."""
        return self._in_parts(
            lambda part, _: [quantity(self.chain.outcome(self._state(part), precise(part.W)))], points
        )[0]

    def valued(self, points: Points, width: float | None = None) -> Points:
        """With their value, or their smoothed value."""
        values = self.read(points, lambda outcome: self.chain.smooth(outcome, width))
        return points._replace(value=np.where(np.isnan(values), -np.inf, values))

    def gradients(self, points: Points, width: float) -> list[Array]:
        """The smoothed value's gradients in the coefficients and in the controls."""

        def work(part: Points, _: slice) -> tuple[Tensor, Tensor]:
            choice = Choice(precise(part.W), precise(part.W))
            return self.precoding.gradients(
                OperatingPoint(self._rows(part.channel)[0], self._state(part), choice), width
            )

        return self._in_parts(work, points)

    def moved(self, points: Points, theta: Array, controls: Array) -> Points:
        """At other reachable settings, to which their precoders follow."""
        moved = points._replace(theta=theta, x=self.element.coefficient(theta), controls=controls)

        def work(part: Points, rows: slice) -> list[Tensor]:
            follow = self.precoding.follower(self._state(part), part.W)(slice(None))
            return [follow(self._state(moved.take(rows)), precise(part.W))]

        return moved._replace(W=self._in_parts(work, points)[0])

    def refined(self, points: Points, width: float, tolerance: float) -> Points:
        """After a local search on the precoder alone."""
        return self._with_choices(points, lambda state, W, _: self.precoding.refine(state, W, width, tolerance))

    def ascended(self, points: Points, stage: Stage, priorities: Array | None = None) -> Points:
        """After L-BFGS on all that the `stage` moves. Their values are the smoothed ones.

        With `priorities` (P, K) that sum to 1, it maximises the rates' geometric mean with those weights instead.
        """

        def work(part: Points, rows: slice) -> Points:
            return self._ascended(part, stage, None if priorities is None else precise(priorities[rows]))

        return Points(*self._in_parts(work, points))

    def _ascended(self, points: Points, stage: Stage, priorities: Tensor) -> Points:
        chain = self.chain
        curve = curve_of(self.element, stage.bridged)
        state = self._state(points)
        precoder = self.precoding.variables(state, points.W)
        follower = self.precoding.follower(state, points.W)
        sizes = [points.theta.shape[1], points.controls.shape[1], points.variables.shape[1], precoder.start.shape[1]]
        moving = np.repeat([stage.phases, stage.box is not None, stage.precoder, stage.precoder], sizes)
        unit = math.sqrt(chain.sizes[4])  # at this size the precoder curves the value as much as a phase does

        def split(vectors: Array) -> list[Array]:
            """The phases, the controls, the utility's variables and the precoder's."""
            theta, controls, variables, z = np.split(vectors, np.cumsum(sizes[:-1]), axis=1)
            return [np.ascontiguousarray(theta), controls, (variables / unit).clip(0, 1), z / unit]

        def objective_for(rows: Array) -> Objective:
            hops = self._rows(points.channel[rows])[0]
            own = state.take(rows)
            follow = follower(rows)

            def objective(vectors: Array) -> tuple[Array, Array]:
                theta, controls, variables, z = split(vectors)
                x, x_by_theta = _on_curve(curve, theta)
                inputs = [
                    torch.from_numpy(v).requires_grad_() for v in (x, controls, variables, precoder.precoder(rows, z))
                ]
                moved = chain.moved(own, hops, *inputs[:2])._replace(variables=inputs[2])
                outcome = chain.outcome(moved, follow(moved, inputs[3]))
                if priorities is None:
                    value = chain.smooth(outcome, stage.width)
                else:
                    value = (chain.rates(outcome).clip(NO_RATE).log() * priorities[rows]).sum(1).exp()
                by_x, by_controls, by_variables, by_W = map(host, gradients_of(value, inputs))
                by_theta = (by_x.conj() * x_by_theta).real
                gradient = np.hstack(
                    [by_theta, by_controls, by_variables / unit, precoder.gradient(rows, z, by_W) / unit]
                )
                return host(value), np.where(moving, gradient, 0.0)

            return objective

        phase_limits = [-np.inf, np.inf] if curve.closed else [curve.low, curve.high]
        control_limits = [-(stage.box or 1), stage.box or 1]
        limits = np.repeat(np.transpose([phase_limits, control_limits, [0, unit]]), sizes[:3], axis=1)
        limits = np.hstack([limits, unit * precoder.limits])
        middle = (curve.low + curve.high) / 2
        start = np.hstack(
            [middle + wrap(points.theta - middle), points.controls, unit * points.variables, unit * precoder.start]
        )
        first_step = stage.reach * unit / 6 * (1 if stage.width == chain.utility.widths[0] else 10 * stage.width)
        offset = chain.utility.offset if priorities is None else 0.0
        with torch.enable_grad():
            found = maximise(objective_for, start, limits, first_step, stage.tolerance, stage.evaluations, offset)

        theta, controls, variables, z = split(found.points)
        ended = points._replace(theta=theta, x=_on_curve(curve, theta)[0], controls=controls, variables=variables)
        W = follower(slice(None))(self._state(ended), precise(precoder.precoder(np.arange(len(z)), z)))
        return ended._replace(W=W, value=found.values, converged=found.ended)

    def _with_choices(self, points: Points, choose: Callable[[SurfaceState, Array, slice], Choice]) -> Points:
        """With the precoders that `choose` gives for some rows at a time, from their state and their present ones."""

        def work(part: Points, rows: slice) -> list[Array]:
            choice = choose(self._state(part), part.W, rows)
            if choice.lagrangian is None:
                return [choice.W, part.variables, part.lagrangian]
            return [choice.W, choice.variables, choice.lagrangian]

        W, variables, lagrangian = self._in_parts(work, points)
        return points._replace(W=W, variables=variables, lagrangian=lagrangian)

    def _rows(self, channel: Array) -> tuple[Hops, Tensor]:
        whole = np.array_equal(channel, np.arange(self.size))
        return (self._hops, self._sigma2) if whole else (self._hops.take(channel), self._sigma2[channel])

    def _state(self, points: Points) -> SurfaceState:
        state = self.chain.surface_state(*self._rows(points.channel), precise(points.x), precise(points.controls))
        return state.deciding(points.variables, points.lagrangian) if points.lagrangian.shape[1] else state

    def _in_parts(self, work: Callable[[Points, slice], Any], points: Points) -> list[Array]:
        """The arrays that `work` gives for some `rows` of the points at a time, joined."""
        results = [work(points.take(rows), rows) for rows in self.chain.parts(len(points.channel))]
        return [np.concatenate([host(part) for part in column]) for column in zip(*results, strict=True)]


@kernel
def _on_curve(curve: Curve, theta: Array) -> tuple[Array, Array]:
    """The coefficients at the phases `theta` (P, n), and their derivatives."""
    x = np.empty(theta.shape, np.complex128)
    x_by_theta = np.empty(theta.shape, np.complex128)
    for p in range(len(theta)):
        trace(curve, theta[p], x[p], x_by_theta[p])
    return x, x_by_theta
