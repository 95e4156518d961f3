"""The two kinds of method, and the result of both. Starts, threads and histories are handled here for them all."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from risgym import Element, System
from risgym.checks import Array
from risgym.links.base import KINDS, ONE_USER, SEVERAL_USERS, BaseLink
from solvers.numerics.batches import Progress, map_parts
from solvers.numerics.table import table_of
from solvers.problems.multi import UsersProblem
from solvers.problems.single import Problem, State

_NUDGE = 0.02  # radians


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer, with the link's batch shape `...`.

    Attributes:
        theta: (..., N) reachable phases in [-pi, pi).
        se: (...) their SE on the real hardware, in bit/s/Hz; for several users, the weighted sum.
        iterations: (...) outer rounds, sweeps or steps taken.
        converged: (...) False where the iteration limit ended the search.
        history: (..., T + 1) SE of the start and of the answer after each iteration, the last value repeated for
            channels that finished before the slowest. None unless asked for.
        precoder: The link's own precoder at `theta`, which reaches `se`: (..., M) for a `Link`, and (..., M, K) for
            a `MultiUserLink`. It has unit norm.
    """

    theta: Array
    se: Array
    iterations: Array
    converged: Array
    history: Array | None = None
    precoder: Array | None = None

    @property
    def value(self) -> Array:
        """(...) what was maximised: the SE, or a `System`'s utility, which its `history` follows too."""
        return self.se


@dataclass(frozen=True, eq=False, kw_only=True)
class SystemSolution(Solution):
    """The answer for a `System`, whose `precoder` is (..., S, M, streams) at its true power.

    Attributes:
        controls: (..., C N) the surface's further controls, as in an action.
        rates: (..., K) each user's.
        variables: (..., count) the further decisions that the utility asks for.
        feasible: (...) whether every constraint is met. Where not, this is the least violation that was found.
        cost: (...) the sum of all violations, each in its own unit.
        metrics: Each constraint's values by its name: (...) for one value, and (..., V) for several.
        multipliers: From "ascent" and "best", (...) each bound's largest Lagrange multiplier by its name. That is the
            utility to be gained for each unit by which the bound is missed, so a lower `penalty` rewards missing it.
    """

    controls: Array
    rates: Array
    variables: Array
    feasible: Array
    cost: Array
    metrics: dict[str, Array]
    multipliers: dict[str, Array]
    _value: Array = field(repr=False)
    _system: System = field(repr=False)

    @classmethod
    def at(cls, system: System, theta: Array, controls: Array, W: Array, variables: Array, **search: Any) -> Self:
        """The solution with this setting and precoder. `search` has the fields that tell how it was found."""
        assessment = system.assess(theta, W, controls=controls, variables=variables)
        rates = system.rates(theta, (W, variables) if system.utility.variables else W, controls=controls)
        return cls(
            theta=theta,
            se=rates @ system.weights,
            precoder=W,
            controls=controls,
            rates=rates,
            variables=variables,
            feasible=assessment.feasible,
            cost=assessment.cost,
            metrics=assessment.metrics,
            _value=assessment.value,
            _system=system,
            **search,
        )

    @property
    def value(self) -> Array:
        return self._value

    @property
    def coefficients(self) -> Array:
        """As `System.coefficients`."""
        return self._system.coefficients(self.theta, self.precoder, controls=self.controls)


class Request(NamedTuple):
    """The arguments of `solve`."""

    name: str
    seed: int
    start: ArrayLike | None
    history: bool
    threads: int | None
    progress: Progress | None = None


class _Start(NamedTuple):
    """Phases, their coefficients and the table indices to search from; each (B, N), or (1, N) for all channels."""

    theta: Array
    x: Array
    k: Array


class Fixed(NamedTuple):
    """A method that sets phases without a search: `choose(element, shape, seed)` returns them."""

    choose: Callable[[Element, tuple[int, ...], int], Array]
    kinds: tuple[str, ...] = KINDS

    def solve(self, link: Any, request: Request) -> Solution:
        """Its answer on every channel of `link`. Any further controls are the blind ones."""
        if request.start is not None:
            raise ValueError(f"{request.name!r} does not iterate, so it takes no start")
        theta = self.choose(link.element, (*link.shape, link.n_phases), request.seed)
        steps = np.zeros(link.shape, int)[()]
        found: Solution
        if isinstance(link, System):
            controls = np.tile(link.blind_controls, (*link.shape, 1))
            W, variables = link.precoder_and_variables(theta)
            found = SystemSolution.at(
                link, theta, controls, W, variables, iterations=steps, converged=steps == 0, multipliers={}
            )
        else:
            found = Solution(theta, link.spectral_efficiency(theta), steps, steps == 0, None, link.precoder(theta))
        return replace(found, history=np.asarray(found.value)[..., None]) if request.history else found


class Method(NamedTuple):
    """A method that iterates.

    Attributes:
        run: Advances a `State` on a problem; its third argument is the caller's seed.
        max_iterations: The most that `run` records.
        ascends: It judges points by the true SE, so it can promise never to end below its start.
        lossless: It is run on a unit-modulus element with the real one's phases.
        problem: What `run` takes: a `Problem`, which has one user, or a `UsersProblem`, which has any number.
    """

    run: Callable[[Any, State, int], None]
    max_iterations: int
    ascends: bool = True
    lossless: bool = False
    problem: type[Problem] | type[UsersProblem] = Problem

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of link that it serves."""
        return (ONE_USER, SEVERAL_USERS) if self.problem is UsersProblem else (ONE_USER,)

    def solve(self, link: BaseLink, request: Request) -> Solution:
        """Its answer on every channel of `link`."""
        given = request.start
        starts = (
            _default_start(link.element, link.n_elements)
            if given is None
            else _start_at(link.element, given_start(link, given, link.n_elements))
        )

        def work(part: slice) -> tuple[Array, ...]:
            own = starts if len(starts.k) == 1 else _Start(*(values[part] for values in starts))
            return self._solve_part(link, part, own, request)

        columns = [
            np.concatenate(column)
            for column in zip(*map_parts(work, link, request.threads, request.progress), strict=True)
        ]
        theta, se, iterations, converged, curves, precoder = (c.reshape(link.shape + c.shape[1:])[()] for c in columns)
        history = curves[..., : iterations.max(initial=0) + 1] if request.history else None
        user_axis = link.h_d.shape[len(link.shape) : -1]
        precoder = precoder.reshape(*link.shape, link.n_antennas, *user_axis)
        return Solution(theta, se, iterations, converged, history, precoder)

    def _solve_part(self, link: BaseLink, part: slice, start: _Start, request: Request) -> tuple[Array, ...]:
        problem = self.problem.of(link, part)
        table, shape = problem.table, (len(problem.H), link.n_elements)
        k = np.full(shape, start.k)
        model = problem._replace(table=table_of(link.element, True)) if self.lossless else problem
        if request.start is None:
            model.improve_default_start(k)
        state = State.at(k, (self.max_iterations + 1) * request.history)
        self.run(model, state, request.seed)

        theta, (se, precoder) = table.wrapped[state.k], problem.outcome(table.points[state.k])
        curves = np.repeat(se[:, None], state.trace.shape[1], axis=1)
        for step in range(state.iterations.max(initial=0) if request.history else 0):
            curves[:, step] = np.where(step < state.iterations, problem.se(state.trace[:, step]), se)
        if self.ascends:  # the start itself may lie between the table's points
            x = np.full(shape, start.x)
            floor = problem.se_of(x)
            if (worse := floor > se).any():
                theta[worse], se[worse] = np.broadcast_to(start.theta, shape)[worse], floor[worse]
                precoder[worse] = problem.outcome(x)[1][worse]
            curves = np.maximum(curves, floor[:, None])
        return theta, se, state.iterations, state.converged, curves, precoder


def given_start(link: Any, start: ArrayLike, n: int) -> Array:
    """A caller's `start` as reachable phases (B, n), or (1, n) for all channels."""
    theta = link.element.nearest(start)
    if theta.shape not in ((*link.shape, n), (n,)):
        raise ValueError(f"start must have shape {(*link.shape, n)} or {(n,)}, got {theta.shape}")
    return theta.reshape(-1, n)


def uneven(theta: Array) -> Array:
    """Equal phases can be an exact saddle point of a symmetric channel, so a search starts a little off them."""
    return theta + _NUDGE * np.sin(np.arange(theta.shape[-1]) ** 2 + 1.0)


def _start_at(element: Element, theta: Array) -> _Start:
    return _Start(theta, element.coefficient(theta), table_of(element).index_of(theta))


@lru_cache(maxsize=32)
def _default_start(element: Element, n: int) -> _Start:
    theta = element.nearest(np.full((1, n), element.peak_phase))
    return _start_at(element, theta)._replace(k=table_of(element).index_of(uneven(theta)))
