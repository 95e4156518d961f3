"""The solvers of a general link. `ascent` searches from one start, and `best` adds many, as in `multistart.py`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from risgym import System
from risgym.checks import Array
from risgym.links.base import KINDS
from risgym.system.lagrangian import is_infeasible
from risgym.system.link import as_system
from risgym.system.outcome import Outcome
from risgym.system.precoding.registry import make_precoding
from risgym.system.surfaces.base import Passive
from risgym.tensors import working
from solvers.methods.base import Request, Solution, SystemSolution, given_start, uneven
from solvers.methods.local import MAX_JUMPS
from solvers.methods.multistart import MultiStart
from solvers.numerics.batches import in_threads, thread_count
from solvers.problems.general import GeneralProblem

_ENTRIES_AT_ONCE = 2**23  # over all threads, which keeps the memory under 1 GB
_MAX_ROUNDS = MAX_JUMPS + 16


class _Answers(NamedTuple):
    """The fields of a `SystemSolution`, and the value after each of `_MAX_ROUNDS` rounds."""

    theta: Array
    controls: Array
    W: Array
    variables: Array
    multipliers: Array  # (..., bounded constraints)
    converged: Array
    rounds: Array
    values: Array


class Ascent(NamedTuple):
    """`ascent`, or with `thorough`, `best`. An iteration is one whole search, or one round of starts or jumps."""

    thorough: bool
    kinds: tuple[str, ...] = KINDS

    def solve(self, link: Any, request: Request) -> Solution:
        """Its answer on every channel of `link`."""
        system = as_system(link)
        found = self._answers(system, request)
        solution: Solution
        if link is system:
            names = [constraint.name for constraint in system.constraints if constraint.bounded]
            solution = SystemSolution.at(
                system,
                *found[:4],
                iterations=found.rounds,
                converged=found.converged,
                multipliers=dict(zip(names, np.moveaxis(found.multipliers, -1, 0), strict=True)),
            )
        else:  # a compiled link has a precoder of its own
            se = link.spectral_efficiency(found.theta)
            solution = Solution(found.theta, se, found.rounds, found.converged, None, link.precoder(found.theta))
        return replace(solution, history=_history(found, solution.value)) if request.history else solution

    def _answers(self, system: System, request: Request) -> _Answers:
        chain, element = system.chain, system.element
        count = int(np.prod(system.shape))
        given = element.peak_phase if request.start is None else given_start(system, request.start, chain.n_phases)
        starts = np.broadcast_to(element.nearest(given), (count, chain.n_phases))
        good_starts = [starts] if request.start is not None and element.states is not None else []
        if self.thorough and not (isinstance(chain.surface, Passive) or chain.surface.controls):
            # A surface that only disturbs the passive one often has its best optimum near that one's.
            precoding = make_precoding(chain.with_passive_surface(), system.precoding)
            passive = System.from_parts(precoding, system.hops, system.snr_db, element)
            good_starts.append(self._answers(passive, request).theta.reshape(starts.shape))

        def work(rows: slice) -> _Answers:
            with working(gradient=False):
                problem = GeneralProblem(system, rows)
                return self._search(problem, starts[rows], [theta[rows] for theta in good_starts], request.seed)

        parts = chain.parts(count)
        threads = min(thread_count(request.threads), max(_ENTRIES_AT_ONCE // (chain.entries * parts[0].stop), 1))
        found = in_threads(work, parts, threads, count, request.progress)
        columns = (np.concatenate(column) for column in zip(*found, strict=True))
        return _Answers(*(column.reshape(system.shape + column.shape[1:])[()] for column in columns))

    def _search(self, problem: GeneralProblem, start: Array, good_starts: list[Array], seed: int) -> _Answers:
        search = MultiStart(problem, start, seed)
        search.ascend(uneven(start))
        for theta in good_starts:
            search.resume(theta)
        explored = np.arange(problem.size) if self.thorough else np.flatnonzero(search.flat())
        if len(explored):
            search.explore(explored)
        if self.thorough:
            search.restart()
        if (self.thorough or problem.element.arc) and problem.element.states is None:
            search.jump()
        if self.thorough or not problem.chain.n_slacks:  # under constraints it is dear, and seldom gains
            search.reconsider_precoder()

        def multipliers(outcome: Outcome) -> Array:
            return np.column_stack([np.empty((len(outcome.noise), 0)), *problem.chain.multipliers(outcome).values()])

        best = search.best
        values = np.transpose(search.values)
        return _Answers(
            theta=best.theta,
            controls=best.controls,
            W=best.W,
            variables=best.variables,
            multipliers=problem.read(best, multipliers),
            converged=best.converged & ~search.flat(),
            rounds=search.rounds,
            values=np.pad(values, ((0, 0), (0, _MAX_ROUNDS - values.shape[1])), "edge"),
        )


def _history(found: _Answers, value: Array) -> Array:
    """(..., rounds + 1) the best value after each round, and NaN while no point was feasible."""
    steps = np.arange(found.rounds.max(initial=0) + 1)
    final = np.asarray(value)[..., None]
    searching = steps < np.asarray(found.rounds)[..., None]
    values = found.values[..., steps]
    return np.where(is_infeasible(values), np.nan, np.where(searching, np.minimum(values, final), final))


ASCENT = Ascent(thorough=False)
BEST_FOR_SYSTEMS = Ascent(thorough=True)
