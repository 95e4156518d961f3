"""A `System` as the plain search sees it: one real vector for each point, with the precoder's entries as they are.

    point = (phases, further controls, variables, real and imaginary parts of W, logarithm of W's amplitude)

W is scaled to that amplitude, which is held at the power limit unless the power is a decision.
"""

import math
from collections.abc import Callable

import numpy as np

from risgym import System
from risgym.angles import wrap
from risgym.checks import Array
from risgym.system.curves import ByPhase
from risgym.system.outcome import Outcome
from risgym.tensors import Tensor, as_complex, host, precise, torch

Measure = Callable[[Outcome, slice], Tensor]  # an outcome of some rows of the points -> (rows,) what to maximise
_CURVE_POINTS = 2048
_LOWEST_LOG_AMPLITUDE = -40.0


class RawProblem:
    """The channels of a system's flattened batch. Use it within `risgym.tensors.working`.

    In every method, `points` is (P, size), and `channels` (P,) numbers the channel that each point is for.

    Attributes:
        phases: The entries of a point that are phases in radians; likewise `controls`, `variables` and `beams`.
        discrete: (size,) the entries that have only a few values: an element's states, and switches.
        limits: (2, size) the lowest and the highest value of each entry.
    """

    def __init__(self, system: System) -> None:
        self.chain = chain = system.chain
        self.element = element = system.element
        self._hops, self._sigma2 = system.as_tensors(slice(None))
        self._hops = chain.compact(self._hops)
        subcarriers, users, _, antennas, _ = chain.sizes
        self.precoder_shape = subcarriers, antennas, users * chain.streams
        self._power_limit = 1 - chain.surface.power_share

        self.phases = slice(0, chain.n_phases)
        self.controls = slice(self.phases.stop, self.phases.stop + len(chain.blind))
        self.variables = slice(self.controls.stop, self.controls.stop + chain.utility.variables)
        self.beams = slice(self.variables.stop, self.variables.stop + 2 * math.prod(self.precoder_shape))
        self.size = self.beams.stop + 1

        self.discrete = np.zeros(self.size, bool)
        self.discrete[self.phases] = element.states is not None
        self.discrete[self.controls] = chain.surface.binary_controls
        self.limits = np.outer([-np.inf, np.inf], np.ones(self.size))
        self.limits[:, self.controls] = [[-1.0], [1.0]]
        self.limits[:, self.variables] = [[0.0], [1.0]]
        self.limits[:, -1] = _LOWEST_LOG_AMPLITUDE if chain.chooses_power else 0.0, 0.0
        if element.arc and element.states is None:
            self.limits[:, self.phases] = np.array(element.arc)[:, None]

        grid = np.array(element.grid(_CURVE_POINTS))
        # The coefficient over exp(j theta), interpolated. That joins discrete states, and bridges an arc's gap.
        self._envelope = ByPhase(grid, element.coefficient(grid) * np.exp(-1j * grid))

    def projected(self, points: Array) -> Array:
        """The nearest feasible points."""
        points = points.copy()
        theta = self.element.nearest(points[:, self.phases])
        middle = np.mean(self.element.arc or 0.0)
        points[:, self.phases] = middle + wrap(theta - middle)
        points[:, self.controls] = self.chain.surface.project_controls(points[:, self.controls])
        return points.clip(*self.limits)

    def precoder(self, points: Tensor) -> Tensor:
        """W (P, S, M, streams) at its true power."""
        entries = points[:, self.beams]
        power = entries.square().sum(1) / self.precoder_shape[0]
        scale = (self._power_limit / (power + 1e-300)).sqrt() * points[:, -1].exp()
        return as_complex(entries * scale[:, None]).unflatten(1, self.precoder_shape)

    def values(self, channels: Array, points: Array) -> Array:
        """(P,) the utility itself at points that the hardware can set."""
        return np.nan_to_num(self.read(channels, points, self.chain.value), nan=-np.inf)

    def violations(self, channels: Array, points: Array) -> Array:
        """(P,) the summed violation of the constraints at such points, and exactly 0 where they count as met."""

        def violation(outcome: Outcome) -> Array:
            found = self.chain.assess(outcome)
            return np.where(host(found.feasible), 0.0, host(found.cost))

        return self.read(channels, points, violation) if self.chain.n_slacks else np.zeros(len(points))

    def read(self, channels: Array, points: Array, quantity: Callable[[Outcome], Tensor]) -> Array:
        """(P, ...) any `quantity` of the outcome at the nearest phases that the element can set."""
        parts = []
        for rows in self.chain.parts(len(points)):
            x = precise(self.element.coefficient(points[rows, self.phases]))
            parts.append(host(quantity(self._outcome(channels[rows], x, precise(points[rows])))))
        return np.concatenate(parts)

    def gradients(self, channels: Array, points: Array, measure: Measure) -> tuple[Array, Array]:
        """The `measure` (P,) at points that need not be feasible, and its gradient (P, size) with 0 for any NaN."""
        values, gradients = np.empty(len(points)), np.empty(points.shape)
        with torch.enable_grad():
            for rows in self.chain.parts(len(points)):
                variables = precise(points[rows]).requires_grad_()
                direction = (1j * variables[:, self.phases]).exp()
                value = measure(self._outcome(channels[rows], self._envelope(direction) * direction, variables), rows)
                values[rows] = host(value)
                gradients[rows] = host(torch.autograd.grad(value.sum(), variables)[0])
        return values, np.where(np.isfinite(gradients), gradients, 0.0)

    def _outcome(self, channels: Array, x: Tensor, points: Tensor) -> Outcome:
        state = self.chain.surface_state(self._hops.take(channels), self._sigma2[channels], x, points[:, self.controls])
        state = state._replace(variables=points[:, self.variables])
        return self.chain.outcome(state, self.precoder(points))
