"""Element-wise ascent: each element goes to its best point, given the others.

The quick sweep sends every element to the table's furthest point along its gradient: two products with H, and a
look-up each. That is an ascent while Q is convex in the elements, which fails only for few elements at high SNR. If a
sweep loses, the exact sweeps of `sweeps.py` take over. Few-state elements use those throughout.

A quick sweep depends on the last only through v, the derivative of Q in the M antennas' channels. So sweeps are a
fixed-point iteration on v, and a secant step on v hurries them at no cost. They would turn the common phase slowly.
"""

import math

import numpy as np

from risgym.checks import Array
from risgym.jit import inner, kernel
from risgym.links.kernels import abs2, scaled, se_from_quality
from solvers.method import Method
from solvers.methods.sweeps import MAX_SWEEPS, sweep_exactly
from solvers.problem import Problem, State, copy, evaluate, pull, record
from solvers.products import backward
from solvers.table import align

TOLERANCE = 5e-5
FINE_TOLERANCE = 1e-8
FEW_STATES = 16
_FIRST_REACH = 2.0  # the longest secant step at first, in units of the plain one; it doubles with each that gains
_RESOLUTION = 1e-6  # a relative loss that the spacing of the table can cause


def ascend(problem: Problem, state: State, tolerance: float, enough: float) -> None:
    """Sweep until that gains less than `tolerance`, relative to the sensitivity, or the SE is above `enough`."""
    if len(problem.table.points) > FEW_STATES:
        _sweep_quickly(problem, state, tolerance, enough)
    if not state.converged.all():
        sweep_exactly(problem, state, tolerance, enough)


@kernel
def _sweep_quickly(problem: Problem, state: State, tolerance: float, enough: float) -> None:
    _, M, N = problem.H.shape
    room, x, k = np.empty((5, M), np.complex128), np.empty(N, np.complex128), np.empty(N, np.int64)
    h, v, target, step, miss = room[0], room[1], room[2], room[3], room[4]
    for b in range(len(state.k)):
        if state.converged[b]:
            continue
        q = evaluate(problem, b, state.k[b], x, h)
        sensitivity = _unit_pull(problem, b, h, v)
        for m in range(M):
            target[m], step[m], miss[m] = v[m], 0, 0
        beyond, reach = 0.0, 0.0
        while state.iterations[b] < MAX_SWEEPS and q > 0 and not state.converged[b]:
            backward(problem.H[b], v, x)
            copy(state.k[b], k)
            align(problem.table, x, k)
            gain = evaluate(problem, b, k, x, h) - q
            if gain > 0:
                q += gain
                copy(k, state.k[b])
                sensitivity = _unit_pull(problem, b, h, h)
                beyond = _secant(v, h, target, step, miss, reach)
                reach = max(_FIRST_REACH, 2 * reach)
                state.converged[b] = gain * max(beyond, 1.0) <= tolerance * sensitivity
            elif beyond:
                reach = max(beyond / 2, _FIRST_REACH)
                beyond = beyond / 4 if beyond > _FIRST_REACH else 0.0
            elif -gain <= max(tolerance, _RESOLUTION) * sensitivity:
                state.converged[b] = True
            else:
                break
            for m in range(M):
                v[m] = target[m] + scaled(step[m], beyond)
            record(state, b)
            state.converged[b] |= se_from_quality(q, problem.rho_u) > enough


@inner
def _unit_pull(problem: Problem, b: int, h: Array, v: Array) -> float:
    """`pull`, with v scaled to unit length."""
    sensitivity, size = pull(h, problem.rho, problem.sigma2[b], v), 0.0
    for m in range(len(v)):
        size += abs2(v[m])
    for m in range(len(v)):
        v[m] = scaled(v[m], 1 / math.sqrt(size) if size > 0 else 0.0)
    return sensitivity


@inner
def _secant(v: Array, result: Array, target: Array, step: Array, miss: Array, reach: float) -> float:
    """Note that a sweep from v led to `result`, and return how many more such steps would make the two agree.

    `target` <- result, `step` <- its change since the last call, and `miss` <- result - v.
    """
    along = size = 0.0
    for m in range(len(v)):
        change = result[m] - v[m] - miss[m]
        miss[m], step[m], target[m] = result[m] - v[m], result[m] - target[m], result[m]
        along -= (change.conjugate() * miss[m]).real
        size += abs2(change)
    beyond = along / size if size > 0 else 0.0
    return reach if beyond < -0.999 else min(max(beyond, -0.5), reach)  # below -1 the misses grow, as from a saddle


def _run(problem: Problem, state: State, seed: int) -> None:
    ascend(problem, state, TOLERANCE, problem.enough())


def _run_ideal(problem: Problem, state: State, seed: int) -> None:
    """The design for ideal hardware. With no loss to set the common phase, the ascent needs a tight tolerance."""
    ascend(problem._replace(rho=0.0), state, FINE_TOLERANCE, np.inf)


AO = Method(_run, MAX_SWEEPS)
IDEAL = Method(_run_ideal, MAX_SWEEPS, ascends=False, lossless=True)
