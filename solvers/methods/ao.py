"""Element-wise ascent: each element goes to its best point, given the others.

The quick sweep sends every element to the table's furthest point along its gradient: two products with H, and a
look-up each. That is an ascent while Q is convex in the elements, which fails only for few elements at high SNR. If a
sweep loses, the exact sweeps of `sweeps.py` take over. Few-state elements use those throughout.

A quick sweep depends on the last only through v, the derivative of Q in the M antennas' channels. So sweeps are a
fixed-point iteration on v, and secant steps on v hurry them at no cost. Its common phase, which sweeps turn
slowest, has a secant step of its own.
"""

import math

import numpy as np

from risgym.angles import phasor
from risgym.checks import Array
from risgym.jit import inner, kernel
from risgym.links.kernels import abs2, scaled, se_from_quality
from solvers.methods.base import Method
from solvers.methods.sweeps import MAX_SWEEPS, sweep_exactly
from solvers.numerics.products import backward
from solvers.numerics.table import align
from solvers.problems.single import Problem, State, copy, evaluate, quality_gradient, record

TOLERANCE = 5e-5
FINE_TOLERANCE = 1e-8
FEW_STATES = 16
_FURTHEST = 8.0  # the longest secant step in v's shape, in units of the last step
_WIDEST = 0.7  # the longest in its common phase, in radians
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
        beyond = swing = turn = 0.0  # the secant steps in shape and phase, and the last sweep's own turn
        while state.iterations[b] < MAX_SWEEPS and q > 0 and not state.converged[b]:
            backward(problem.H[b], v, x)
            copy(state.k[b], k)
            align(problem.table, x, k)
            after = evaluate(problem, b, k, x, h)
            gain = after - q
            if gain > 0:
                q = after
                copy(k, state.k[b])
                sensitivity = _unit_pull(problem, b, h, h)
                before, turn = turn, _angle_between(v, h)
                beyond = _reshape(v, h, turn, target, step, miss) * (before != 0)
                swing = _swing(before, turn, before + swing)
                state.converged[b] = gain * max(beyond, 1.0) <= tolerance * sensitivity
            elif beyond or swing:
                beyond, swing = 0.0, swing / 4 if abs(swing) > 4 * abs(turn) and abs(swing) > 0.01 else 0.0
            elif -gain <= max(tolerance, _RESOLUTION) * sensitivity:
                state.converged[b] = True
            else:
                break
            rotation = phasor(swing)
            for m in range(M):
                v[m] = (target[m] + scaled(step[m], beyond)) * rotation
            record(state, b)
            state.converged[b] |= se_from_quality(q, problem.rho_u) > enough


@inner
def _unit_pull(problem: Problem, b: int, h: Array, v: Array) -> float:
    """`quality_gradient`, with v scaled to unit length."""
    sensitivity, size = quality_gradient(h, problem.rho, problem.sigma2[b], v), 0.0
    for m in range(len(v)):
        size += abs2(v[m])
    for m in range(len(v)):
        v[m] = scaled(v[m], 1 / math.sqrt(size) if size > 0 else 0.0)
    return sensitivity


@inner
def _angle_between(first: Array, second: Array) -> float:
    total = 0j
    for m in range(len(first)):
        total += first[m].conjugate() * second[m]
    return math.atan2(total.imag, total.real)


@inner
def _swing(before: float, turn: float, distance: float) -> float:
    """The further rotation at which sweeps would stop turning v, if they turned it by `before` a `distance` ago."""
    if distance == 0:
        return 0.0
    slope = (turn - before) / distance
    swing = -turn * (1 + 1 / slope) if slope < 0 else math.copysign(3 * distance, turn)
    return _rounded(min(max(swing, -_WIDEST), _WIDEST))


@inner
def _reshape(v: Array, result: Array, turn: float, target: Array, step: Array, miss: Array) -> float:
    """Note that a sweep from v led to `result`, and return how many more such steps would make their shapes agree.

    `target` <- result, `step` <- its change since the last call, and `miss` <- result - v; all but for rotation.
    """
    own, onward = phasor(turn), phasor(_angle_between(target, result))
    along = size = 0.0
    for m in range(len(v)):
        now = result[m] - v[m] * own
        change = now - miss[m] * onward
        miss[m], step[m], target[m] = now, result[m] - target[m] * onward, result[m]
        along -= (change.conjugate() * now).real
        size += abs2(change)
    beyond = along / size if size > 0 else 0.0
    return 2.0 if beyond < -0.999 else _rounded(min(max(beyond, -0.5), _FURTHEST))  # below -1 the misses grow


@inner
def _rounded(step: float) -> float:
    """A secant step magnifies the last one's rounding error. On a grid it has none, so scale changes no answer."""
    return np.rint(step * 2**20) / 2**20


def _run(problem: Problem, state: State, seed: int) -> None:
    ascend(problem, state, TOLERANCE, problem.enough())


def _run_ideal(problem: Problem, state: State, seed: int) -> None:
    """The design for ideal hardware. With no loss to set the common phase, the ascent needs a tight tolerance."""
    ascend(problem._replace(rho=0.0), state, FINE_TOLERANCE, np.inf)


AO = Method(_run, MAX_SWEEPS)
IDEAL = Method(_run_ideal, MAX_SWEEPS, ascends=False, lossless=True)
