"""The searches of a general link from one start or from many, and the best point that they have found on each channel.

Local optima differ in the phases, but more often in who is served on which subcarrier. So each start has a precoder of
its own. All starts get a short search, and only the leading ones go on. The starts are the same for every channel, so
that no answer depends on the batch.
"""

import numpy as np

from risgym.checks import Array
from solvers.methods.jumps import jumped
from solvers.methods.local import MAX_JUMPS, ROUGH, LocalSearch
from solvers.problems.general import GeneralProblem, Points

FEW_STARTS = 4  # where the precoder has few local optima
MANY_STARTS = 32
STARTS_ROUNDED = 20  # further ones on few elements with few states, which have many local optima
FEW_ELEMENTS = 16
_SHORT = 12  # evaluations
_RESTARTS = 16  # in a round, near the best point of a larger surface
_RESTART_ROUNDS = 4
_ALL_STREAMS = -1  # the kind of precoder. A stream that is off at a start never comes back.
_REDRAWN = 3  # phases and controls in a restart, on average
_SERVED = 1e-3  # the share of the highest rate above which a start serves a user


class MultiStart:
    """Searches on all channels of a `problem`, beginning with the link's own precoder at the phases `theta` (B, n).

    Attributes:
        best: The best point so far on each channel.
        values: Its values after each round, each (B,).
        rounds: (B,) the last round in which each channel took part.
    """

    def __init__(self, problem: GeneralProblem, theta: Array, seed: int) -> None:
        chain = problem.chain
        self._problem = problem
        self._local = LocalSearch(problem)
        self._seed = seed
        self._channels = np.arange(problem.size)
        self._blind = np.tile(chain.blind, (problem.size, 1))
        _, K, R, M, N = chain.sizes
        self._own_function = bool(chain.utility.reads)
        doubt_whom_to_serve = 2 * K * R > M or chain.listening.any()
        self._many_optima = K > 1 and doubt_whom_to_serve and problem.precoding.method != "rzf"
        # Under constraints a long first search is wasted, since it does not know the multipliers yet.
        self._opening = (
            self._local.opening(3 * _SHORT) if chain.n_slacks and not chain.blind.size else self._local.opening()
        )
        self._rugged = self._local.rounded and N <= FEW_ELEMENTS
        # Under constraints the link's own precoder takes about as long as a whole search, which then improves on it.
        kinds = np.full(problem.size, _ALL_STREAMS) if chain.n_slacks and not chain.streams_compete else None
        self.best = problem.valued(problem.begin(self._channels, theta, self._blind, kinds)).take(slice(None))
        self.values = [self.best.value.copy()]
        self.rounds = np.zeros(problem.size, int)

    def ascend(self, theta: Array) -> None:
        """From the phases `theta` (B, n), which are near the first ones, with blind controls."""
        problem, local = self._problem, self._local
        points = problem.begin(self._channels, theta, self._blind, np.full(problem.size, _ALL_STREAMS))
        if problem.chain.streams_compete:
            points = Points.joined([points, self.best._replace(theta=theta, x=points.x)])
        points = problem.ascended(points, self._opening)
        if not problem.chain.n_slacks:  # under constraints, a lead says little before the bounds are met
            points = points.leading(1)
        self._keep(local.finished(local.relaxed(points) if local.rounded else points))

    def resume(self, theta: Array) -> None:
        """From a good setting `theta` (B, n), which is not relaxed again."""
        self._keep(self._local.finished(self._problem.begin(self._channels, theta, self._blind)))

    def explore(self, channels: Array) -> None:
        """From random starts on some `channels`. The controls of the first three are blind, low and high."""
        problem = self._problem
        rng = np.random.default_rng(self._seed)
        count = MANY_STARTS if self._many_optima else 3 * FEW_STARTS if self._own_function else FEW_STARTS
        total = count + (STARTS_ROUNDED if self._rugged else 0)
        theta, controls = self._random_settings(rng, total)
        controls[:3] = self._blind[0], np.full(controls.shape[1], -0.6), np.full(controls.shape[1], 0.6)
        starts = np.arange(total).repeat(len(channels))
        varied = (starts >= FEW_STARTS) & (self._many_optima or self._own_function)
        kinds = np.where(varied, starts, _ALL_STREAMS)
        points = problem.begin(np.tile(channels, total), theta[starts], controls[starts], kinds, self._seed)
        relaxed = starts < count
        self._keep(self._raced(points.take(relaxed), starts[relaxed]))
        if self._rugged:  # relaxed searches can all round to one setting, so these go without
            self._keep(self._local.settled(points.take(~relaxed)))

    def restart(self) -> None:
        """Near each best point, with other precoders and a few of its entries drawn afresh, until that fails."""
        problem = self._problem
        rng = np.random.default_rng([self._seed, 1])
        # On a small surface one element matters much, so there are more local optima, and restarts cost little.
        N = problem.chain.sizes[4]
        count = 2 * N if N <= FEW_ELEMENTS else _RESTARTS
        patience = 2 if count >= _RESTARTS and (N <= FEW_ELEMENTS or self._own_function) else 1
        failures = np.zeros(problem.size, int)
        channels = self._channels
        for number in range(_RESTART_ROUNDS if self._many_optima or self._rugged else 0):
            starts = np.arange(count).repeat(len(channels))
            near = self.best.take(np.tile(channels, count))
            settings = []
            for own, drawn in zip((near.theta, near.controls), self._random_settings(rng, count), strict=True):
                redrawn = rng.random(drawn.shape) * (near.theta.shape[1] + near.controls.shape[1]) < _REDRAWN
                settings.append(np.where(redrawn[starts], drawn[starts], own))
            kinds = np.where(starts % 8 == 1, _ALL_STREAMS, starts + MANY_STARTS + number * count)
            points = problem.begin(near.channel, settings[0], settings[1], kinds, self._seed)
            same_precoder = np.flatnonzero(starts % 4 == 3)
            points.put(same_precoder, problem.moved(near, *settings).take(same_precoder))
            failures += 1
            failures[self._keep(self._raced(points, starts))] = 0
            channels = np.flatnonzero(failures < patience)
            if not len(channels):
                return

    def jump(self) -> None:
        """Across the dip in a continuous element's amplitude, and on from each jump that gains."""
        points = self.best.take(self._channels)
        for _ in range(MAX_JUMPS):
            neighbours = Points.joined(jumped(self._problem, points))
            moved = points.keep_better(neighbours, self._local.margin(points.value))
            if not len(moved):
                return
            points = self._local.finished(points.take(moved))
            self._keep(points)

    def reconsider_precoder(self) -> None:
        """Go on wherever the link's own precoder does better at the best setting."""
        problem, best = self._problem, self.best
        own = problem.valued(problem.begin(best.channel, best.theta, best.controls))
        own = own._replace(converged=best.converged.copy())
        moved = best.take(self._channels).keep_better(own, 10 * self._local.margin(best.value))
        best.keep_better(own)
        if len(moved):
            self._keep(self._local.finished(own.take(moved)))

    def flat(self) -> Array:
        """(B,) True where the gradient at the best point is 0 or NaN, and so says nothing of where an optimum is."""
        gradient = np.hstack(self._problem.gradients(self.best, self._local.widths[0]))
        return ~(np.isfinite(gradient).all(axis=1) & gradient.any(axis=1))

    def _raced(self, points: Points, starts: Array) -> Points:
        """Finished points, from those that lead on each channel after short searches. `starts` numbers the points."""
        problem, local = self._problem, self._local
        count = starts.max() + 1
        if self._own_function and not problem.chain.n_slacks:
            warming = np.flatnonzero(starts % 8 < 5)
            points.put(warming, self._warmed_up(points.take(warming)))
        # With the precoder held, the phases adapt to its streams before it can give any of them up.
        points = problem.ascended(points, local.opening(_SHORT)._replace(precoder=False))
        if count > FEW_STARTS:
            points = problem.ascended(points, local.opening(_SHORT))
            if not problem.chain.n_slacks:
                points = problem.valued(problem.refined(points, local.widths[0], ROUGH), local.widths[0])
            points = points.leading(count // 3)
        points = local.relaxed(problem.ascended(points, self._opening))
        finalists = FEW_STARTS if self._rugged else 2 if self._many_optima else 1
        return local.finished(points.leading(finalists))

    def _warmed_up(self, points: Points) -> Points:
        """A user's function may be flat at a start. So first be proportionally fair to the users whom it serves."""
        rates = self._problem.read(points, self._problem.chain.rates)
        served = rates >= _SERVED * rates.max(axis=1, keepdims=True)
        priorities = served / served.sum(axis=1, keepdims=True)
        return self._problem.ascended(points, self._local.opening(_SHORT), priorities)

    def _random_settings(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Phases (count, n) and controls (count, C N)."""
        theta = self._problem.element.nearest(rng.uniform(-np.pi, np.pi, (count, self._problem.chain.n_phases)))
        return theta, rng.uniform(-1, 1, (count, self._blind.shape[1]))

    def _keep(self, points: Points) -> Array:
        """End a round with these points. Returns the channels on which it gained more than a trifle."""
        before = self.best.value.copy()
        margin = self._local.margin(before)
        self.best.keep_better(points)
        reached = points.converged & (points.value >= (self.best.value - margin)[points.channel])
        self.best.converged[points.channel[reached]] = True
        self.rounds[points.channel] = len(self.values)
        self.values.append(self.best.value.copy())
        return np.flatnonzero(self.best.value > before + 100 * margin)
