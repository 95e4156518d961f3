"""Kelley's cutting planes, for a user's function of the rates that is concave and not smooth, such as one with floors.

L-BFGS would call such a function a hundred times, and a call in torch costs more than a whole compiled search. But
one call gives the function's tangent planes at a whole cloud of rates, and a concave function is the lowest of its
tangent planes. So the compiled search maximises the lowest plane, and each result adds the planes around it.
"""

from functools import cache

import numpy as np

from risgym.checks import Array
from risgym.system.precoding.ascent import Effort
from risgym.system.precoding.problem import PrecoderProblem
from risgym.system.search import best_rows

_CLOUD = 24  # points around each precoder's rates
_SOFTNESS = (3e-3, 2e-3, 4e-4, 5e-5)  # of the minimum over the planes in each round, as a share of the value's scale
_ROUNDING = 1e-9  # the share by which a plane may lie below a concave function


def by_cutting_planes(problem: PrecoderProblem, members: Array, starts: Array) -> tuple[Array, Array]:
    """The best beams (B, S, J, M), and (B,) whether the function was concave wherever it was seen.

    There are as many `starts` for each channel, in the order of their `members`. The first planes may mislead a search
    into switching off a stream, which never comes back. So the second round begins at the same starts again.
    """
    everyone = np.arange(problem.size)
    model = _Planes(problem)
    beams = starts
    for softness in _SOFTNESS[:2]:
        model.add(members, beams)
        if not model.concave.any():
            return starts[:: len(starts) // problem.size], model.concave
        beams = problem.ascend_planes(members, starts, model.over(softness), Effort(0.2, 1e-5, 40))
    beams = beams[best_rows(members, model.add(members, beams))]
    for number, softness in enumerate(_SOFTNESS[2:]):
        if number:
            model.add(everyone, beams)
        beams = problem.ascend_planes(everyone, beams, model.over(softness), Effort(10 * softness, 1e-7, 100))
    return beams, model.concave


class _Planes:
    """The tangent planes that are known on each channel of a `problem`.

    Attributes:
        concave: (B,) False once a plane has been seen below the function.
    """

    def __init__(self, problem: PrecoderProblem) -> None:
        self._problem = problem
        self._planes = np.empty((problem.size, 0, problem.chain.sizes[1] + 1))
        self.concave = np.ones(problem.size, bool)

    def add(self, members: Array, beams: Array) -> Array:
        """Add those around the rates of the `beams`, sorted by their `members`. Returns the beams' values."""
        n_users = self._problem.chain.sizes[1]
        centre = self._problem.rates(members, beams)[:, None]
        factors, shifts = _cloud(n_users)
        rates = (centre * factors + centre.mean(axis=2, keepdims=True) * shifts).reshape(len(self.concave), -1, n_users)
        values, gradients = self._problem.chain.utility.at_rates(rates.reshape(-1, n_users), 0.0)
        values = values.reshape(rates.shape[:2])
        gradients = gradients.reshape(rates.shape)
        if not self._planes.size:
            self._level = values[:, :1]
            self._scale = np.vecdot(np.abs(gradients), rates).mean(axis=1, keepdims=True) + 1e-100
        heights = values - np.vecdot(gradients, rates)
        self._planes = np.concatenate([self._planes, np.concatenate([gradients, heights[..., None]], axis=2)], axis=1)
        checked = slice(0, None, 3)
        lowest = (self._planes[:, :, :-1] @ rates[:, checked].mT + self._planes[:, :, -1:]).min(axis=1)
        allowed = values[:, checked] - _ROUNDING * (np.abs(values[:, checked]) + self._scale)
        self.concave &= (lowest >= allowed).all(axis=1)  # NaN fails too
        return values.ravel()[::_CLOUD]

    def over(self, softness: float) -> Array:
        """(B, count, K + 1) in units of the `softness`, and shifted so that an added constant does not matter."""
        planes = self._planes.copy()
        planes[:, :, -1] += self._scale - self._level
        return planes / (softness * self._scale[:, :, None])


@cache
def _cloud(n_users: int) -> tuple[Array, Array]:
    """(cloud, K) factors on the rates, and shares of their mean to add: the point itself, then ever further from it."""
    rng = np.random.default_rng(0)
    radii = np.append(0.0, np.geomspace(0.003, 1.5, _CLOUD - 1))[:, None]
    factors = np.exp(radii * rng.uniform(-1, 1, (_CLOUD, n_users)))
    return factors, np.square(radii) * rng.uniform(0, 0.2, (_CLOUD, n_users))
