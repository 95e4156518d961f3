"""One entry point and one result type for every method."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from risgym import Link, checks
from risgym.angles import wrap
from risgym.checks import Array
from solvers.batches import map_parts, require_link
from solvers.methods.ao import AO, IDEAL
from solvers.methods.best import BEST
from solvers.methods.fp import FP
from solvers.methods.mm import MM
from solvers.methods.pga import PGA
from solvers.problem import Method, Problem, State, prefer_direct_alignment
from solvers.table import table_of

_ITERATIVE: dict[str, Method] = {"fp": FP, "ao": AO, "best": BEST, "pga": PGA, "mm": MM, "ideal": IDEAL}
METHODS = (*_ITERATIVE, "peak", "random")
_NUDGE = 0.02  # radians
_FLAT = 0.1  # an amplitude that varies less than this hardly favours the peak phase


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer, with the link's batch shape `...`.

    Attributes:
        theta: (..., N) reachable phases in [-pi, pi).
        se: (...) their SE on the real hardware, in bit/s/Hz.
        iterations: (...) outer rounds, sweeps or steps taken.
        converged: (...) False where the iteration limit ended the search.
        history: (..., T + 1) SE of the start and of the answer after each iteration, the last value repeated for
            channels that finished before the slowest. None unless asked for.
    """

    theta: Array
    se: Array
    iterations: Array
    converged: Array
    history: Array | None = None


class _Start(NamedTuple):
    """Phases, their coefficients and the table indices to search from; each (B, N), or (1, N) for all channels."""

    theta: Array
    x: Array
    k: Array


def solve(
    link: Link,
    method: str = "fp",
    *,
    seed: int = 0,
    start: ArrayLike | None = None,
    history: bool = False,
    threads: int | None = None,
) -> Solution:
    """Choose phases for every channel of `link`.

    Args:
        link: One channel or a batch.
        method: One of `METHODS`.
        seed: Used by "random" and "best"; the other methods are deterministic.
        start: (..., N) or (N,) phases to begin from, which "fp", "ao", "best" and "pga" never end below. By
            default the peak phase, or for a nearly lossless element alignment with the direct path.
        history: Also return the SE after each iteration.
        threads: Threads over the batch; by default every core, or NUMBA_NUM_THREADS. Results do not depend on it.
    """
    require_link(link)
    checks.choice("solver", method, METHODS)
    seed, shape = checks.integer("seed", seed), (*link.shape, link.n_elements)
    if method not in _ITERATIVE:
        if start is not None:
            raise ValueError(f"{method!r} does not iterate, so it takes no start")
        theta = _random_phases(link, seed) if method == "random" else np.full(shape, link.element.peak_phase)
        se = link.spectral_efficiency(theta)
        steps = np.zeros(link.shape, int)[()]
        return Solution(theta, se, steps, steps == 0, np.asarray(se)[..., None] if history else None)

    first = link.element.nearest(np.full(shape[-1], link.element.peak_phase) if start is None else start)
    if first.shape not in (shape, shape[-1:]):
        raise ValueError(f"start must have shape {shape} or {shape[-1:]}, got {first.shape}")
    first, cold = first.reshape(-1, shape[-1]), start is None
    # Equal phases can be an exact saddle point of a symmetric channel, so the default start is slightly uneven.
    k = table_of(link.element).index_of(first + cold * _NUDGE * np.sin(np.arange(shape[-1]) ** 2 + 1.0))
    starts = _Start(first, link.element.coefficient(first), k)

    def work(part: slice) -> tuple[Array, ...]:
        own = starts if len(first) == 1 else _Start(*(values[part] for values in starts))
        return _solve_part(link, part, _ITERATIVE[method], own, cold, seed, history)

    columns = [np.concatenate(column) for column in zip(*map_parts(work, link, threads), strict=True)]
    theta, se, iterations, converged, curves = (c.reshape(link.shape + c.shape[1:])[()] for c in columns)
    return Solution(theta, se, iterations, converged, curves[..., : iterations.max(initial=0) + 1] if history else None)


def _solve_part(
    link: Link, part: slice, method: Method, start: _Start, cold: bool, seed: int, history: bool
) -> tuple[Array, ...]:
    problem, element = Problem.of(link, part), link.element
    table, shape = problem.table, (len(problem.H), link.n_elements)
    k = np.full(shape, start.k)
    model = problem._replace(table=table_of(element, True)) if method.lossless else problem
    if cold and model.table.depth < _FLAT:
        prefer_direct_alignment(model, k)
    state = State.at(k, (method.max_iterations + 1) * history)
    method.run(model, state, seed)

    theta, se = wrap(table.phases[state.k]), problem.se(state.k)
    curves = np.repeat(se[:, None], state.trace.shape[1], axis=1)
    for step in range(state.iterations.max(initial=0) if history else 0):
        curves[:, step] = np.where(step < state.iterations, problem.se(state.trace[:, step]), se)
    if method.ascends:  # the start itself may lie between the table's points
        floor = problem.se_of(np.full(shape, start.x))
        theta, se = np.where((floor > se)[:, None], start.theta, theta), np.maximum(floor, se)
        curves = np.maximum(curves, floor[:, None])
    return theta, se, state.iterations, state.converged, curves


def _random_phases(link: Link, seed: int) -> Array:
    """Uniform over the element's states, or over the phases that it reaches."""
    rng, element, shape = np.random.default_rng(seed), link.element, (*link.shape, link.n_elements)
    if element.states is not None:
        return rng.choice(element.states, shape)
    return wrap(rng.uniform(*(element.arc or (-np.pi, np.pi)), shape))
