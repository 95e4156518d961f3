"""Jumps on a general link: of a phase to another state or across the amplitude's dip, or of a switch.

A move by d gains about Re(g* d) + b |d|^2, with g the gradient and an unknown b that is mostly positive. So moves are
ranked by Re(g* d) / |d|^2. The first few are tried alone, and the first 2, 4, 8, ... together, with the precoder
following. For the best of those, the precoder is searched again.
"""

import math

import numpy as np

from risgym.angles import wrap
from risgym.checks import Array
from solvers.numerics.table import table_of
from solvers.problems.general import GeneralProblem, Points

_ALONE = 16  # moves, on a surface of up to `_MANY` phases; on a larger one b hardly matters
_MANY = 256
_FINALISTS = 3
_STATES = 32  # that are looked at
_NEAR = 0.7  # radians; on a curve the smooth search makes the moves that are shorter
_TOLERANCE = 1e-4


def jumped(problem: GeneralProblem, points: Points) -> list[Points]:
    """A few batches with a neighbour of each of the `points`, and its value."""
    widths = problem.chain.utility.widths
    count, n_phases = points.theta.shape
    rows = np.arange(count)
    setting = np.hstack([points.theta, points.controls])
    merit, target = _moves(problem, points, widths[0])

    trials = []
    order = np.argsort(-merit.reshape(count, -1), axis=1, kind="stable")
    for move in order[:, : _ALONE if n_phases <= _MANY else 1].T:
        trial = setting.copy()
        trial[rows, move // merit.shape[2]] = target.reshape(count, -1)[rows, move]
        trials.append(trial)
    ranks = np.argsort(np.argsort(-merit.max(axis=2), axis=1, kind="stable"), axis=1)
    best_target = np.take_along_axis(target, merit.argmax(axis=2)[..., None], axis=2)[..., 0]
    trials += [np.where(ranks < 2**power, best_target, setting) for power in range(1, n_phases.bit_length() - 1)]

    theta, controls = np.split(np.concatenate(trials), [n_phases], axis=1)
    tried = problem.moved(points.take(np.tile(rows, len(trials))), theta, controls)
    if problem.chain.compiled and len(widths) > 1 and not problem.chain.n_slacks:
        # At a kink, any move seems to lose until the powers are balanced again. In compiled code that is cheap.
        tried = problem.refined(tried, widths[0], 10 * _TOLERANCE)
    values = problem.valued(tried, widths[0]).value.reshape(len(trials), count)
    leading = np.argsort(-values, axis=0, kind="stable")[:_FINALISTS]
    finalists = tried.take((leading * count + rows).ravel())
    for width in widths:
        finalists = problem.refined(finalists, width, _TOLERANCE)
    finalists = problem.valued(finalists)
    return [finalists.take(place * count + rows) for place in range(len(leading))]


def _moves(problem: GeneralProblem, points: Points, width: float) -> tuple[Array, Array]:
    """(B, setting, a few) the merits of the best moves of each phase and control, and where each leads."""
    table = table_of(problem.element)
    discrete = table.stride == 1
    by_x, by_controls = problem.gradients(points, width)
    phases = table.wrapped[:: math.ceil(len(table.phases) / _STATES)]
    moves = problem.element.coefficient(phases) - points.x[..., None]
    far = np.abs(wrap(phases - points.theta[..., None])) > (1e-9 if discrete else _NEAR)
    gains = (by_x.conj()[..., None] * moves).real
    merit = np.where(far, gains / np.maximum(np.abs(moves) ** 2, 1e-12), -np.inf)
    kept = np.argsort(-merit, axis=2, kind="stable")[..., : 3 if discrete else 1]
    merit = np.take_along_axis(merit, kept, axis=2)

    control_merit = np.full((*points.controls.shape, merit.shape[2]), -np.inf)
    control_target = np.repeat(points.controls[..., None], merit.shape[2], axis=2)
    if problem.chain.surface.binary_controls:
        control_merit[..., 0] = -by_controls * points.controls
        control_target = -control_target
    return np.hstack([merit, control_merit]), np.hstack([phases[kept], control_target])
