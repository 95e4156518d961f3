"""The local search of a general link: L-BFGS on the phases, the further controls and the precoder together.

L-BFGS stalls on a non-smooth utility, so it first maximises a smoothed version, and then repeats the search with less
and less smoothing. Discrete states and switches are relaxed, rounded and then improved by jumps. The gap in an arc is
bridged at first. Here each point stands for itself, so a channel may have any number of them.
"""

import numpy as np

from risgym.checks import Array
from risgym.system.lagrangian import meet_constraints
from solvers.methods.jumps import jumped
from solvers.problems.general import GeneralProblem, Points, Stage

TOLERANCE = 1e-6  # the gain of a step, relative to the value
ROUGH = 1e-4  # the same, for a search that will be rounded, or go on
MAX_JUMPS = 40  # rounds
_EVALUATIONS = 100  # in one set of the precoder's coordinates
_ROUNDS = 6  # of those
_IN_A_ROUND = 60  # evaluations between two updates of the multipliers
_INSIDE = 0.8  # controls first stay within this; at the box's edge an element is off, and its phase has no gradient
_JUMP_GAIN = 1e-5
_CONSTRAINED_GAIN = 1e-4  # a smaller gain may come from nothing but the tolerance on a bound


class LocalSearch:
    """The steps from a start to a local optimum.

    Attributes:
        rounded: Whether the phases or the controls have only a few values.
    """

    def __init__(self, problem: GeneralProblem) -> None:
        self.problem = problem
        self.widths = problem.chain.utility.widths
        self._discrete = problem.element.states is not None
        self._switches = problem.chain.surface.binary_controls
        self.rounded = self._discrete or self._switches
        self._coupled = problem.chain.surface.needs_hops and not problem.chain.surface.controls

    def opening(self, evaluations: int = _EVALUATIONS) -> Stage:
        """A first stage, which may cross an arc's gap, and keeps the controls clear of their limits."""
        return Stage(self.widths[0], ROUGH, evaluations, box=_INSIDE, bridged=True)

    def relaxed(self, points: Points) -> Points:
        """After a rough search in which every phase and control is continuous."""
        return self.problem.ascended(points, Stage(self.widths[0], ROUGH, _EVALUATIONS))

    def finished(self, points: Points) -> Points:
        """At a local optimum that the surface can take, with their values."""
        problem = self.problem
        points = self._searched(points)
        rows = np.arange(len(points.value))
        for _ in range(_ROUNDS):
            theta, controls = problem.chain.surface.past_limits(points.theta[rows], points.controls[rows])
            stopped = (controls != points.controls[rows]).any(axis=1)
            if not stopped.any():
                break
            rows = rows[stopped]
            theta = problem.element.nearest(theta[stopped])
            tried = self._searched(problem.moved(points.take(rows), theta, controls[stopped]))
            gains = tried.value > points.value[rows] + self.margin(points.value[rows])
            rows = rows[gains]
            points.put(rows, tried.take(gains))
        return points

    def _searched(self, points: Points) -> Points:
        """`finished`, within the limits of the controls."""
        problem = self.problem
        if self.rounded:
            points = self.settled(points)
        if self._discrete and (self._switches or not points.controls.size):
            return points
        stages = [points] if self.rounded else []
        box = None if self._switches else 1.0
        stage = Stage(self.widths[0], TOLERANCE, _EVALUATIONS, phases=not self._discrete, box=box)
        if self._coupled:  # resonances make long, narrow ridges, along which each step gains very little
            stage = stage._replace(tolerance=TOLERANCE / 1000, evaluations=2 * _EVALUATIONS)
        if problem.chain.n_slacks:
            return highest([*stages, problem.valued(self._projected(self._constrained(points, stage)))])
        for width in self.widths:
            points = self._converged(points, stage._replace(width=width))
            stages.append(problem.valued(self._projected(points)))
        return highest(stages)

    def settled(self, points: Points) -> Points:
        """Rounded to the nearest states, and after jumps until none gains."""
        problem = self.problem
        points = self._projected(points)
        for width in self.widths:
            points = problem.refined(points, width, ROUGH)
        points = problem.valued(points).take(slice(None))
        rows = np.arange(len(points.value))
        for _ in range(MAX_JUMPS):
            best = highest(jumped(problem, points.take(rows)))
            gains = best.value > points.value[rows] + self.margin(points.value[rows])
            points.converged[rows] = ~gains
            rows = rows[gains]
            if not len(rows):
                break
            points.put(rows, best.take(gains)._replace(converged=np.zeros(len(rows), bool)))
        return highest([points, problem.valued(problem.refined(points, self.widths[-1], TOLERANCE))])

    def margin(self, values: Array) -> Array:
        """The gain on these `values` that is worth another search."""
        scale = np.minimum(np.abs(values), np.abs(values - self.problem.chain.utility.offset))
        share = _CONSTRAINED_GAIN if self.problem.chain.n_slacks else _JUMP_GAIN
        return share * np.nan_to_num(scale, posinf=0.0)

    def _converged(self, points: Points, stage: Stage) -> Points:
        """A search that has not ended goes on in new coordinates, since the old ones suit only precoders near them."""
        points = self.problem.ascended(points, stage)
        for _ in range(_ROUNDS - 1):
            rows = np.flatnonzero(~points.converged)
            if not len(rows):
                break
            points.put(rows, self.problem.ascended(points.take(rows), stage))
        return points

    def _constrained(self, points: Points, stage: Stage) -> Points:
        """After the rounds of an augmented Lagrangian."""
        problem = self.problem
        points = points.take(slice(None))

        def search(rows: Array, width: float, number: int) -> tuple[Array, Array]:
            tolerance = stage.tolerance if number else ROUGH  # the first round is there to find the multipliers
            own = stage._replace(
                width=width, tolerance=tolerance, evaluations=_IN_A_ROUND, reach=0.1 if number else 1.0
            )
            found = problem.ascended(points.take(rows), own)
            points.put(rows, found)
            return problem.read(found, problem.chain.slacks), found.converged & (number > 0)

        return points._replace(converged=meet_constraints(points.lagrangian, self.widths, search))

    def _projected(self, points: Points) -> Points:
        """At the nearest setting that the surface can take."""
        theta = self.problem.element.nearest(points.theta)
        return self.problem.moved(points, theta, self.problem.chain.surface.project_controls(points.controls))


def highest(batches: list[Points]) -> Points:
    """Row by row, the one of highest value."""
    count = len(batches[0].value)
    choice = np.argmax([batch.value for batch in batches], axis=0)
    return Points.joined(batches).take(choice * count + np.arange(count))
