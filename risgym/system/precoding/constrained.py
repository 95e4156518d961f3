"""A way of precoding that also meets constraints, and chooses the `variables` of a utility with the precoder."""

from collections.abc import Callable
from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.system.lagrangian import first_lagrangian, is_infeasible, meet_constraints
from risgym.system.outcome import SurfaceState
from risgym.system.precoding.base import Choice, Follower, Precoding, Variables
from risgym.system.precoding.problem import PrecoderProblem, transposed
from risgym.system.precoding.starts import leading_starts
from risgym.system.search import Maxima, Objective, best_rows, maximise
from risgym.tensors import host, like

_TOLERANCE = 1e-7
_EVALUATIONS = 40  # in a round
_SCREENING_EVALUATIONS = 20
_STARTS = 3  # that are searched from, or four times as many where the streams compete
_STRICTER = (1e2, 1e4)  # the factors on the constraints' weight in further attempts
_VARIABLE_STARTS = (0.5, 0.9, 0.1)  # in turn


class ConstrainedPrecoding(Precoding):
    """Moves the precoders of the `plain` way in rounds of an augmented Lagrangian.

    Where no precoder is feasible, it ends near the one that violates the constraints least.
    """

    def __init__(self, plain: Precoding) -> None:
        super().__init__(plain.chain)
        self._plain = plain
        self.method = plain.method
        self.on_arrays = plain.on_arrays

    def find(self, state: SurfaceState) -> Choice:
        state = self._prepared(state.detach())
        members, starts = self._plain.starts(state)
        all_streams = starts[: len(state.x)]
        tried = state.take(members)
        values = self._values(tried, starts, self.chain.utility.widths[0])
        kept, places = leading_starts(members, values, _STARTS * (4 if self.chain.streams_compete else 1))
        members, starts, tried = members[kept], starts[kept], tried.take(kept)
        if len(members) > len(state.x):
            tried = self._with_variables(tried, places)
            starts, variables, found = self._ascended(
                tried, starts, self.chain.utility.widths[0], 0.2, 1e-4, _SCREENING_EVALUATIONS
            )
            winners = best_rows(members, found.values)
            starts = starts[winners]
            state = state._replace(variables=like(variables[winners], state.x))
        choice = self._met(state, starts, self.chain.utility.widths, _TOLERANCE)
        for factor in _STRICTER if self.chain.streams_compete else ():
            self._retry(state, choice, all_streams, factor)
        W = like(choice.W, state.x)
        return choice._replace(W=W, guide=W)

    def refine(self, state: SurfaceState, W: Array, width: float, tolerance: float) -> Choice:
        return self._met(state, W, (width,), tolerance / 10)

    def starts(self, state: SurfaceState) -> tuple[Array, Array]:
        return self._plain.starts(self._prepared(state))

    def draw(self, state: SurfaceState, numbers: Array, seed: int) -> Choice:
        state = self._with_variables(self._prepared(state), numbers.clip(0))
        drawn = self._plain.draw(state, numbers, seed)
        return drawn._replace(variables=host(state.variables), lagrangian=host(state.lagrangian))

    def variables(self, state: SurfaceState, W: Array) -> Variables:
        return self._plain.variables(state, W)

    def follower(self, state: SurfaceState, W: Array) -> Callable[[Any], Follower]:
        return self._plain.follower(state, W)

    def _retry(self, state: SurfaceState, choice: Choice, starts: Array, factor: float) -> None:
        """Where `choice` is infeasible, search again from `starts` with stricter constraints, and keep the better.

        At a high SNR the utility can lure a search to serve a few users behind deep nulls, from where it cannot return.
        """
        merit = self._values(state.deciding(choice.variables, choice.lagrangian), choice.W, None)
        rows = np.flatnonzero(is_infeasible(merit))
        if not len(rows):
            return
        own = state.take(rows)
        own = own._replace(lagrangian=factor * own.lagrangian)
        again = self._met(own, starts[rows], self.chain.utility.widths, _TOLERANCE)
        better = self._values(own.deciding(again.variables, again.lagrangian), again.W, None) > merit[rows]
        choice.W[rows[better]] = again.W[better]
        choice.variables[rows[better]] = again.variables[better]
        choice.lagrangian[rows[better]] = again.lagrangian[better]

    def _prepared(self, state: SurfaceState) -> SurfaceState:
        """With its first variables and Lagrangian. The utility's scale is what it changes by over 17 dB of power."""
        count = len(state.x)
        state = self._with_variables(state._replace(lagrangian=None), np.zeros(count, int))
        W = self._plain.draw(state, np.full(count, -1), 0).W
        levels = np.exp(-np.arange(3)).repeat(count)[:, None, None, None]
        thrice = state.take(np.tile(np.arange(count), 3))
        values = self._values(thrice, np.tile(W, (3, 1, 1, 1)) * levels, self.chain.utility.widths[0]).reshape(3, count)
        values = np.where(np.isfinite(values), values, 0.0)
        scale = np.abs(np.diff(values, axis=0)).sum(axis=0)
        scale = np.maximum(scale, 0.05 * np.minimum(np.abs(values[0]), np.abs(values[0] - self.chain.utility.offset)))
        lagrangian = first_lagrangian(self.chain.n_slacks, np.where(scale > 0, scale, 1.0))
        return state._replace(lagrangian=like(lagrangian, state.x))

    def _with_variables(self, state: SurfaceState, numbers: Array) -> SurfaceState:
        first = np.take(_VARIABLE_STARTS, numbers, mode="wrap")
        return state._replace(variables=like(np.outer(first, np.ones(self.chain.utility.variables)), state.x))

    def _values(self, state: SurfaceState, W: Array, width: float | None) -> Array:
        return PrecoderProblem(self.chain, state).values(np.arange(len(W)), transposed(W), width)

    def _met(self, state: SurfaceState, W: Array, widths: tuple[float, ...], tolerance: float) -> Choice:
        """From W and the variables and Lagrangian of `state`. All three come back as arrays."""
        W = W.copy()
        variables = host(state.variables).copy()
        lagrangian = host(state.lagrangian).copy()

        def search(rows: Array, width: float, number: int) -> tuple[Array, Array]:
            own = state.take(rows).deciding(variables[rows], lagrangian[rows])
            first_step = 0.02 if number else 0.2
            W[rows], variables[rows], found = self._ascended(own, W[rows], width, first_step, tolerance, _EVALUATIONS)
            outcome = self.chain.outcome(own.deciding(variables[rows], lagrangian[rows]), like(W[rows], own.x))
            return host(self.chain.slacks(outcome)), found.ended

        meet_constraints(lagrangian, widths, search)
        return Choice(W, W, searched=True, variables=variables, lagrangian=lagrangian)

    def _ascended(
        self, state: SurfaceState, W: Array, width: float, first_step: float, tolerance: float, evaluations: int
    ) -> tuple[Array, Array, Maxima]:
        """W and the variables after one run of L-BFGS, and how that went."""
        problem = PrecoderProblem(self.chain, state)
        precoder = self._plain.variables(state, W)
        size = precoder.start.shape[1]

        def objective_for(rows: Array) -> Objective:
            own = state.take(rows).as_tensors()

            def objective(points: Array) -> tuple[Array, Array]:
                z = points[:, :size]
                beams = transposed(precoder.precoder(rows, z))
                values, by_beams, by_variables = problem.differentiated(rows, own, beams, width, points[:, size:])
                return values, np.hstack([precoder.gradient(rows, z, by_beams.swapaxes(2, 3)), by_variables])

            return objective

        start = np.hstack([precoder.start, host(state.variables)])
        limits = np.hstack([precoder.limits, np.outer([0.0, 1.0], np.ones(start.shape[1] - size))])
        found = maximise(objective_for, start, limits, first_step, tolerance, evaluations, self.chain.utility.offset)
        return precoder.precoder(np.arange(len(W)), found.points[:, :size]), found.points[:, size:], found
