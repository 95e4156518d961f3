"""Jumps on a general link: of a phase to another state or across the amplitude's dip, or of a switch.

A move by d gains about Re(g* d) + b |d|^2, with g the gradient and an unknown b that is mostly positive. So moves are
ranked by Re(g* d) / |d|^2. The first few are tried alone, and the first 2, 4, 8, ... together, with the precoder's
steering following. The best of those get a precoder of their own.
"""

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


def jumped(problem: GeneralProblem, points: Points) -> Points:
    """For each of `points` a few neighbours, with their values."""
    widths, n = problem.chain.utility.widths, points.theta.shape[1]
    setting = np.hstack([points.theta, points.controls])
    merit, target = _moves(problem, points, widths[0])
    order, rows = np.argsort(-merit.reshape(len(merit), -1), axis=1, kind="stable"), np.arange(len(merit))
    trials = []
    for move in order[:, : _ALONE if n <= _MANY else 1].T:
        trials.append(trial := setting.copy())
        trial[rows, move // merit.shape[2]] = target.reshape(len(rows), -1)[rows, move]
    ranks = np.argsort(np.argsort(-merit.max(axis=2), axis=1, kind="stable"), axis=1)
    best = np.take_along_axis(target, merit.argmax(axis=2)[..., None], axis=2)[..., 0]
    trials += [np.where(ranks < 2**power, best, setting) for power in range(1, n.bit_length() - 1)]

    settings = np.concatenate(trials)
    tried = points.take(np.tile(rows, len(trials)))._replace(theta=settings[:, :n], controls=settings[:, n:])
    values = problem.valued(tried, widths[0]).value.reshape(len(trials), -1)
    finalists = tried.take((np.argsort(-values, axis=0, kind="stable")[:_FINALISTS] * len(rows) + rows).ravel())
    for width in widths:
        finalists = problem.refitted(finalists, width, _TOLERANCE)
    return problem.valued(finalists)


def _moves(problem: GeneralProblem, points: Points, width: float) -> tuple[Array, Array]:
    """(B, setting, a few) the merits of the best moves of each phase and control, and where each leads."""
    table, (by_x, by_controls) = table_of(problem.element), problem.slopes(points, width)
    phases = table.wrapped[:: -(-len(table.phases) // _STATES)]
    moves = problem.element.coefficient(phases) - problem.element.coefficient(points.theta)[..., None]
    far = np.abs(wrap(phases - points.theta[..., None])) > (1e-9 if table.stride == 1 else _NEAR)
    merit = np.where(far, (by_x.conj()[..., None] * moves).real / np.maximum(np.abs(moves) ** 2, 1e-12), -np.inf)
    kept = np.argsort(-merit, axis=2, kind="stable")[..., : 3 if table.stride == 1 else 1]
    merit, target = np.take_along_axis(merit, kept, axis=2), phases[kept]
    of_controls = np.full((*points.controls.shape, merit.shape[2]), -np.inf)
    switches = problem.chain.surface.binary_controls
    if switches:
        of_controls[..., 0] = -by_controls * points.controls
    switched = np.broadcast_to((-points.controls if switches else points.controls)[..., None], of_controls.shape)
    return np.hstack([merit, of_controls]), np.hstack([target, switched])
