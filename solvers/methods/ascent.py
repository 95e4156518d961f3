"""The solvers of a general link: L-BFGS on the phases, the further controls and the precoder together.

`ascent` climbs from one start, through ever sharper versions of a utility with corners. Discrete states and switches
are relaxed, rounded and then improved by jumps, and so is the gap in an arc. `best` adds starts, and jumps on a curve
too. The starts are the same for every channel, so that no answer depends on the batch.
"""

import copy
from typing import Any, NamedTuple

import numpy as np

from risgym import System
from risgym.checks import Array
from risgym.links.base import KINDS
from risgym.system.link import as_system
from risgym.system.precoding import Precoding
from risgym.system.surfaces.base import Passive
from risgym.tensors import working
from solvers.methods.base import Request, Solution, SystemSolution, given_start, uneven
from solvers.methods.jumps import jumped
from solvers.numerics.batches import in_threads, thread_count
from solvers.problems.general import GeneralProblem, Points

TOLERANCE = 1e-6  # the gain of a step, relative to the value
ROUGH = 1e-4  # the same, for a search that will be rounded, or go on
STARTS = 4
STARTS_DISCRETE = 24  # on few elements with few states, which have many local optima
FEW_ELEMENTS = 16
MAX_JUMPS = 40  # rounds
_INSIDE = 0.8  # controls first stay within this; at the box's edge an element is off, and its phase has no slope
_JUMP_GAIN = 1e-5
_ENTRIES_AT_ONCE = 2**23  # over all threads, which keeps the memory under 1 GB


class _Ascent:
    """The `best` points so far, one for each channel, and their values after each round."""

    def __init__(self, problem: GeneralProblem, theta: Array) -> None:
        self.problem, self._channels, chain = problem, np.arange(problem.size), problem.chain
        self._discrete, self._widths = problem.element.states is not None, chain.utility.widths
        self.binary_controls = chain.surface.binary_controls
        self._blind = np.tile(chain.blind, (problem.size, 1))
        self.best = problem.begin(self._channels, theta.copy(), self._blind.copy())
        self.best = self.best._replace(value=problem.answer(self.best)[0], converged=np.ones(problem.size, bool))
        self.values, self.rounds = [self.best.value.copy()], np.zeros(problem.size, int)

    def ascend(self, theta: Array) -> None:
        """From one start a channel, with blind controls."""
        points, rounded = self.problem.begin(self._channels, theta, self._blind), self._discrete or self.binary_controls
        self._keep(self._finished(self._explored(points) if rounded else self._opened(points)))

    def resume(self, theta: Array) -> None:
        """From a good setting, which is not relaxed again."""
        self._keep(self._finished(self.problem.begin(self._channels, theta, self._blind)))

    def explore(self, seed: int) -> None:
        """From further starts. Their controls are blind, low, high and random in turn."""
        problem, rng, (_, n), blind = self.problem, np.random.default_rng(seed), self.best.theta.shape, self._blind[0]
        rugged = (self._discrete or self.binary_controls) and problem.chain.sizes[4] <= FEW_ELEMENTS
        count = STARTS_DISCRETE if rugged else STARTS
        theta = problem.element.nearest(rng.uniform(-np.pi, np.pi, (count, n)))
        kinds = [blind, 0 * blind - 0.6, 0 * blind + 0.6]
        controls = np.array([kinds[i] if i < len(kinds) else rng.uniform(-1, 1, len(blind)) for i in range(count)])
        starts = np.arange(count).repeat(problem.size)
        points = problem.begin(np.tile(self._channels, count), theta[starts], controls[starts])
        if rugged:  # smooth searches can all round to one setting, so most starts go without
            relaxed = starts < STARTS
            self._keep(self._finished(self._explored(points.take(relaxed))))
            self._keep(self._settled(points.take(~relaxed)))
            return
        points = problem.valued(self._explored(points), self._widths[0])
        (winners := points.take(starts == 0)).keep_better(points)
        self._keep(self._finished(winners))

    def jump(self) -> None:
        """On a curve, and climb on from each jump that gains."""
        points = self.best.take(self._channels)
        for _ in range(MAX_JUMPS):
            if not len(moved := points.keep_better(jumped(self.problem, points), _JUMP_GAIN)):
                return
            self._keep(points := self._finished(points.take(moved)))

    def _opened(self, points: Points) -> Points:
        """After a climb that may cross an arc's gap, and keeps the controls clear of their limits."""
        if points.controls.size or self.problem.element.arc:
            return self.problem.climbed(points, self._widths[0], ROUGH, _INSIDE, bridged=True)
        return points

    def _explored(self, points: Points) -> Points:
        return self.problem.climbed(self._opened(points), self._widths[0], ROUGH)

    def _finished(self, points: Points) -> Points:
        """Climb to the end, and make the points lawful. Each gets its value."""
        problem, switches = self.problem, self.binary_controls
        if self._discrete or switches:
            points = self._settled(points)
        if self._discrete and (switches or not points.controls.size):
            return points
        stages = []
        for width in self._widths:
            points = problem.climbed(points, width, TOLERANCE, None if switches else 1.0, turns=not self._discrete)
            stages.append(problem.valued(points._replace(theta=problem.element.nearest(points.theta))))
        return _highest(stages)

    def _settled(self, points: Points) -> Points:
        """Round, and jump until no jump gains. Here each point stands for itself, not for its channel."""
        problem = self.problem
        points = points._replace(
            theta=problem.element.nearest(points.theta),
            controls=problem.chain.surface.project_controls(points.controls),
        )
        for width in self._widths:
            points = problem.refitted(points, width, ROUGH)
        points, rows = problem.valued(points).take(slice(None)), np.arange(len(points.value))
        for _ in range(MAX_JUMPS):
            tried = jumped(problem, points.take(rows))
            best = tried.take(tried.value.reshape(-1, len(rows)).argmax(axis=0) * len(rows) + np.arange(len(rows)))
            gains = best.value > points.value[rows] + _JUMP_GAIN * np.abs(best.value)
            points.converged[rows] = ~gains
            if not len(rows := rows[gains]):
                break
            points.put(rows, best.take(gains)._replace(converged=~gains[gains]))
        return _highest([points, problem.valued(problem.refitted(points, self._widths[-1], TOLERANCE))])

    def _keep(self, points: Points) -> None:
        self.best.keep_better(points)
        self.rounds[points.channel] = len(self.values)
        self.values.append(self.best.value.copy())


def _highest(stages: list[Points]) -> Points:
    """Row by row, the one of highest value."""
    count, choice = len(stages[0].value), np.argmax([stage.value for stage in stages], axis=0)
    return Points(*map(np.concatenate, zip(*stages, strict=True))).take(choice * count + np.arange(count))


class Ascent(NamedTuple):
    """`ascent`, or with `thorough`, `best`. An iteration is one whole search, or one round of jumps."""

    thorough: bool
    kinds: tuple[str, ...] = KINDS

    def solve(self, link: Any, request: Request) -> Solution:
        """Its answer on every channel of `link`."""
        system = as_system(link)
        chain, count = system.chain, int(np.prod(link.shape))
        given = link.element.peak_phase if request.start is None else given_start(link, request.start, chain.n_phases)
        starts = np.broadcast_to(link.element.nearest(given), (count, chain.n_phases))

        plain = None
        if self.thorough and not (isinstance(chain.surface, Passive) or chain.surface.controls):
            # A surface that only disturbs the passive one often has its best optimum near that one's.
            (simple := copy.copy(chain)).surface = Passive()
            passive = System.from_parts(Precoding(simple, system.precoding), system.hops, system.snr_db, system.element)
            plain = self.solve(passive, request).theta.reshape(starts.shape)

        def work(part: slice) -> tuple[Array, ...]:
            with working(gradient=False):
                search = _Ascent(problem := GeneralProblem(system, part), starts[part])
                search.ascend(uneven(starts[part]))
                if request.start is not None and link.element.states is not None:
                    search.resume(starts[part])
                if self.thorough:
                    search.explore(request.seed)
                if plain is not None:
                    search.resume(plain[part])
                if (self.thorough or link.element.arc) and link.element.states is None:
                    search.jump()
                best, values = search.best, np.transpose(search.values)
                values = np.pad(values, ((0, 0), (0, MAX_JUMPS + 5 - values.shape[1])), "edge")
                return best.theta, best.controls, search.rounds, best.converged, values, *problem.answer(best)

        parts = chain.parts(count)
        threads = min(thread_count(request.threads), max(_ENTRIES_AT_ONCE // (chain.entries * parts[0].stop), 1))
        found = in_threads(work, parts, threads, count, request.progress)
        columns = (np.concatenate(column) for column in zip(*found, strict=True))
        theta, controls, rounds, converged, values, value, rates, W = (
            c.reshape(link.shape + c.shape[1:])[()] for c in columns
        )
        se = rates @ chain.weights
        if link is not system:  # which has a precoder of its own
            value = se = link.spectral_efficiency(theta)
        history = None
        if request.history:
            steps, value_ = np.arange(rounds.max(initial=0) + 1), np.asarray(value)[..., None]
            history = np.where(steps < np.asarray(rounds)[..., None], np.minimum(values[..., steps], value_), value_)
        if link is not system:
            return Solution(theta, se, rounds, converged, history, link.precoder(theta))
        return SystemSolution(
            theta, se, rounds, converged, history, W, controls=controls, rates=rates, _value=value, _system=system
        )


ASCENT = Ascent(thorough=False)
BEST_FOR_SYSTEMS = Ascent(thorough=True)
