"""The plain search: an independent check of `best` on a general link. It is no entry of `METHODS`.

Adam and then L-BFGS move the phases, the further controls and the entries of W, from random starts. It shares neither
a start nor the zero-forcing basis with `best`, so the two seldom fail on the same system.

The starts take turns at four ways to begin. One maximises the utility at once. One first maximises a sum of the rates
with random weights, which crosses plateaus and tries different sets of users. The other two do the same at a reduced
power that rises to the true one, since at a high SNR the nulls of W are too narrow to be found directly.
A few rounds of restarts near the best points then try other states, switches and sets of users.

Constraints get no multipliers here. Each bound costs a steep softplus penalty whose corner is sharpened by degrees, so
the search nears it from the feasible side, and ends a few thousandths of the bound short of the optimum.
"""

from typing import NamedTuple

import numpy as np

from risgym import System
from risgym.checks import Array
from risgym.system.outcome import Outcome
from risgym.system.search import Objective, maximise
from risgym.tensors import Tensor, host, precise, torch, working
from solvers.problems.raw import RawProblem

STARTS = 48
STEPS = 240  # of Adam. Each search with L-BFGS may take half as many evaluations.
_FIRST_RATE, _LAST_RATE = 0.4, 0.004  # Adam's learning rate falls geometrically
_MOMENTUM, _SQUARE_MOMENTUM = 0.8, 0.95
_WARM_UP = 0.25  # the share of Adam's steps that may go to a weighted sum rate
_FULL_POWER = 0.8  # the share after which a reduced power has risen to the true one
_ROUNDING = 0.45, 0.8  # the shares between which the entries are made feasible, one after another
_EASY_SNR = 10.0  # of an antenna pair, at a reduced power
_TOLERANCE = 1e-6
_STEPS_PER_RESTART = 40  # there is one round of restarts for so many of Adam's steps
_PENALTY = 30.0  # for missing a bound by its whole size, in units of the utility's usual size on that channel
_CORNERS = (0.03, 0.005, 0.001, 0.0002)  # the widths of the penalty's corner, as shares of the bound


class Found(NamedTuple):
    """The best point on each channel, with the system's batch shape `...`. Where none is feasible, the nearest."""

    theta: Array  # (..., n) in radians
    controls: Array  # (..., C N)
    precoder: Array  # (..., S, M, streams) at its true power
    value: Array  # (...) the utility
    variables: Array  # (..., count) the utility's further decisions
    feasible: Array  # (...) whether it meets the constraints


def plain_search(
    system: System,
    *,
    seed: int = 0,
    starts: int = STARTS,
    steps: int = STEPS,
    theta: Array | None = None,
    controls: Array | None = None,
) -> Found:
    """Search every channel of `system` from the same random starts, all in one batch.

    Args:
        system: One channel or a batch.
        seed: Draws the starts.
        starts: How many each channel gets.
        steps: Of Adam. The time is roughly proportional to it.
        theta: (..., n) phases in radians. If they are given, only the precoder is searched.
        controls: (..., C N) the further controls that go with `theta`; by default the blind ones.
    """
    with working(gradient=False):
        search = _Search(RawProblem(system), int(np.prod(system.shape)), starts, np.random.default_rng(seed))
        if theta is not None:
            search.hold(theta, system.checked_controls(controls), system.shape)
        search.adam(steps)
        search.lbfgs(steps // 2)
        for _ in range(steps // _STEPS_PER_RESTART):
            search.restart_near_the_best(steps // 5)
        search.lbfgs(steps // 2)
        found = search.found()
    return Found(*(part.reshape(system.shape + part.shape[1:])[()] for part in found))


def shortfall(value: float, other: float) -> float:
    """How far `value` is below `other`, as a share of the larger magnitude: 0 if it is not below, and at most 2."""
    return (other - value) / max(abs(value), abs(other)) if value < other else 0.0


class _Search:
    """A point for each channel and start, in that order, and the best feasible point so far on each channel."""

    def __init__(self, problem: RawProblem, n_channels: int, starts: int, rng: np.random.Generator) -> None:
        self.problem = problem
        self.free = np.ones(problem.size, bool)
        self._rng = rng
        self._n_channels = n_channels
        self._channels = np.arange(n_channels).repeat(starts)
        self._starts = np.tile(np.arange(starts), n_channels)
        self._n_starts = starts
        self._redrawn_share = min(2.5 / problem.controls.stop, 0.5)
        self._points = self._drawn()
        self._ranking = np.tile(np.arange(starts), (n_channels, 1))  # of each channel's points, the best first
        self._best = problem.projected(self._points[::starts])
        self._best_values = np.full(n_channels, -np.inf)
        self._best_violations = np.full(n_channels, np.inf)
        self._corners = _CORNERS if problem.chain.n_slacks else _CORNERS[:1]
        if problem.chain.n_slacks:
            values = problem.values(self._channels, problem.projected(self._points)).reshape(n_channels, starts)
            values = np.where(np.isfinite(values), values, 0.0)
            self._utility_size = np.abs(values).max(axis=1) + values.std(axis=1)

    def hold(self, theta: Array, controls: Array, shape: tuple[int, ...]) -> None:
        """Keep the surface at this setting, which broadcasts to the batch's `shape`."""
        for entries, given in ((self.problem.phases, theta), (self.problem.controls, controls)):
            width = entries.stop - entries.start
            given = np.broadcast_to(given, (*shape, width)).reshape(self._n_channels, width)
            self._points[:, entries] = given[self._channels]
            self.free[entries] = False
        self._points = self.problem.projected(self._points)
        self._best = self._points[self._starts == 0]

    def adam(self, steps: int) -> None:
        """From the random starts to feasible points."""
        problem, chain, points = self.problem, self.problem.chain, self._points
        n_starts = self._n_starts
        weights = precise(self._rng.dirichlet(np.ones(chain.sizes[1]), n_starts)[self._starts])
        warming = torch.from_numpy(self._starts % 2 == 1)
        reduction = np.where(self._starts % 4 >= 2, self._log_amplitude_above_easy_snr(), 0.0)
        feasible_from = steps * self._rng.uniform(*_ROUNDING, (n_starts, problem.size))[self._starts]

        def utility(outcome: Outcome, rows: slice) -> Tensor:
            gentleness = _PENALTY ** (step / steps - 1)  # at first a bound must not drown the utility
            penalty = self._penalty(outcome, self._channels[rows], _CORNERS[0])
            return chain.smooth(outcome, chain.utility.widths[0]) - gentleness * penalty

        def warm_up(outcome: Outcome, rows: slice) -> Tensor:
            return torch.where(warming[rows], (chain.rates(outcome) * weights[rows]).sum(1), utility(outcome, rows))

        warm_up_steps = int(_WARM_UP * steps)
        for measure, stage in ((warm_up, range(warm_up_steps)), (utility, range(warm_up_steps, steps))):
            mean, square = np.zeros((2, *points.shape))
            for count, step in enumerate(stage, 1):
                reduced = points.copy()
                reduced[:, -1] -= reduction * max(1 - step / (_FULL_POWER * steps), 0)
                gradient = problem.gradients(self._channels, reduced, measure)[1] * self.free
                mean += (1 - _MOMENTUM) * (gradient - mean)
                square += (1 - _SQUARE_MOMENTUM) * (gradient**2 - square)
                direction = mean / (1 - _MOMENTUM**count) / (np.sqrt(square / (1 - _SQUARE_MOMENTUM**count)) + 1e-150)
                points = points + _FIRST_RATE * (_LAST_RATE / _FIRST_RATE) ** (step / steps) * direction
                boxed = slice(problem.controls.start, None)  # a phase may cross the gap in an arc
                points[:, boxed] = points[:, boxed].clip(*problem.limits[:, boxed])
                if step >= _ROUNDING[0] * steps:
                    points = np.where(step >= feasible_from, problem.projected(points), points)
        self._record(points)

    def lbfgs(self, evaluations: int) -> None:
        """On every continuous entry with less and less smoothing, and last on the precoder, which is the stiffest."""
        widths = self.problem.chain.utility.widths
        for stage in range(max(len(widths), len(self._corners))):
            width = widths[min(stage, len(widths) - 1)]
            corner = self._corners[min(stage, len(self._corners) - 1)]
            self._maximise(self.free, width, corner, evaluations)
        self._maximise(np.arange(self.problem.size) >= self.problem.variables.start, width, corner, evaluations)

    def restart_near_the_best(self, evaluations: int) -> None:
        """The best quarter of the points stay, and the rest start again from them with a few entries drawn afresh."""
        problem, n_starts = self.problem, self._n_starts
        n_kept = -(-n_starts // 4)
        parents = self._ranking[:, np.arange(n_starts) % n_kept] + n_starts * np.arange(self._n_channels)[:, None]
        redrawn = np.zeros((n_starts, problem.size), bool)
        redrawn[:, : problem.controls.stop] = self._rng.random((n_starts, problem.controls.stop)) < self._redrawn_share
        redrawn[:, problem.beams] = self._one_stream_each(n_starts) & (self._rng.random((n_starts, 1)) < 0.5)
        redrawn[:n_kept] = False
        points = np.where((redrawn & self.free)[self._starts], self._drawn(), self._points[parents.ravel()])
        self._points = problem.projected(points)
        self._maximise(self.free, problem.chain.utility.widths[0], _CORNERS[0], evaluations)

    def found(self) -> Found:
        """With one batch axis."""
        problem, best = self.problem, self._best
        theta = problem.element.nearest(best[:, problem.phases])
        W = host(problem.precoder(precise(best)))
        feasible = self._best_violations == 0
        return Found(theta, best[:, problem.controls], W, self._best_values, best[:, problem.variables], feasible)

    def _drawn(self) -> Array:
        """Random points, the same on every channel. The entries of W have a mean square of 1."""
        problem, rng = self.problem, self._rng
        points = rng.standard_normal((self._n_starts, problem.size))
        points[:, problem.phases] = rng.uniform(-np.pi, np.pi, points[:, problem.phases].shape)
        points[:, problem.controls] = rng.uniform(-0.7, 0.7, points[:, problem.controls].shape)
        points[:, problem.variables] = rng.uniform(0.1, 0.9, points[:, problem.variables].shape)
        points[:, -1] = np.maximum(rng.uniform(-3, 0, self._n_starts), problem.limits[0, -1])
        return points[self._starts]

    def _one_stream_each(self, count: int) -> Array:
        """(count, entries of W) a mask of one random stream on one random subcarrier."""
        subcarriers, _, streams = self.problem.precoder_shape
        mask = np.zeros((count, *self.problem.precoder_shape, 2), bool)
        subcarrier, stream = self._rng.integers([subcarriers, streams], size=(count, 2)).T
        mask[np.arange(count), subcarrier, :, stream] = True
        return mask.reshape(count, -1)

    def _log_amplitude_above_easy_snr(self) -> Array:
        def snr(outcome: Outcome) -> Tensor:
            return outcome.channels.abs().square().flatten(1).mean(1) / outcome.noise

        return np.log(np.maximum(self.problem.read(self._channels, self._points, snr) / _EASY_SNR, 1)) / 2

    def _penalty(self, outcome: Outcome, channels: Array, corner: float) -> Tensor:
        """For an outcome on these channels, or 0 without bounds."""
        if not self.problem.chain.n_slacks:
            return 0.0
        missed = torch.nn.functional.softplus(-self.problem.chain.slacks(outcome), beta=1 / corner)
        return _PENALTY * precise(self._utility_size[channels]) * missed.sum(1)

    def _maximise(self, moving: Array, width: float, corner: float, evaluations: int) -> None:
        problem, moving = self.problem, moving & ~self.problem.discrete

        def objective_for(rows: Array) -> Objective:
            def utility(outcome: Outcome, part: slice) -> Tensor:
                return problem.chain.smooth(outcome, width) - self._penalty(outcome, self._channels[rows][part], corner)

            def objective(points: Array) -> tuple[Array, Array]:
                values, gradients = problem.gradients(self._channels[rows], points, utility)
                return values, gradients * moving

            return objective

        self._record(maximise(objective_for, self._points, problem.limits, 0.05, _TOLERANCE, evaluations)[0])

    def _record(self, points: Array) -> None:
        """Go on from the nearest points that can be set. Keep each channel's best: by violation, then by utility."""
        self._points = points = self.problem.projected(points)
        values = self.problem.values(self._channels, points)
        violations = self.problem.violations(self._channels, points)
        self._ranking = np.lexsort(np.reshape([-values, violations], (2, self._n_channels, -1)))
        winners = self._ranking[:, 0] + self._n_starts * np.arange(self._n_channels)
        as_near = violations[winners] == self._best_violations
        better = np.where(as_near, values[winners] > self._best_values, violations[winners] < self._best_violations)
        self._best[better] = points[winners[better]]
        self._best_values[better] = values[winners[better]]
        self._best_violations[better] = violations[winners[better]]
