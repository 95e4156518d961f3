"""The precoder "rzf": regularised zero forcing, with the same power on each subcarrier.

Only the total power is searched, and that only where the utility chooses it.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.links.steering import LOADING
from risgym.system.chain import Chain
from risgym.system.outcome import SurfaceState
from risgym.system.precoding.base import Choice, Follower, Precoding, Variables, level_of
from risgym.system.precoding.coordinates import LOWEST_LEVEL
from risgym.system.search import Objective, maximise
from risgym.tensors import Tensor, gradients_of, host, precise, squared, summed, torch

_TOLERANCE = 1e-4
_EVALUATIONS = 60
_POWER_STEP = -0.75  # of the amplitude's logarithm, which is 6.5 dB
_POWER_STEPS = 24
_LEVEL_LIMITS = np.array([[LOWEST_LEVEL], [0.0]])


def zero_forcing(C: Tensor, prices: Tensor, rho_b: float, rho_u: float) -> Tensor:
    """The beams c_j A^-1 h_j (..., M, J) of `risgym.links.steering`.

    C (..., J, M) holds the rows h_j^H over the noise's amplitude, and `prices` the c_j (..., J).
    """
    roots = C * prices.sqrt()[..., None]
    power = summed(squared(roots), -2)
    noise = (prices.sum(-1) + LOADING / C.shape[-1] * summed(power))[..., None]
    loaded = roots.mH * ((1 + rho_u) / (rho_b * (1 + rho_u) * power + noise))[..., None]
    if C.shape[-2] == 1:
        errors = 1 / (1 + summed((roots * loaded.mT).real))
        return loaded * (errors * prices.sqrt())[..., None, :]
    errors = torch.linalg.inv_ex(roots @ loaded + torch.eye(C.shape[-2], dtype=C.dtype))[0]
    return (loaded @ errors) * prices.sqrt()[..., None, :]


class ZeroForcing(Precoding):
    """Each stream is aimed at one antenna of its user. A level (B,) is the logarithm of the precoder's amplitude."""

    method = "rzf"

    def __init__(self, chain: Chain) -> None:
        super().__init__(chain)
        self._served = precise(np.repeat((chain.weights > 0) | chain.listening, chain.streams))

    def find(self, state: SurfaceState) -> Choice:
        state = state.detach()
        if not self.chain.chooses_power:
            W = self._steered(state, None)
            return Choice(W, W)
        level = self._coarse_level(state)
        stages = [host(self._steered(state, level))]
        for width in self.chain.utility.widths:
            stages.append(self.refine(state, stages[-1], width, _TOLERANCE).W)
        guide = stages[1:][self.chain.utility.widths.index(self.chain.utility.guide_width)]
        return Choice(precise(stages[-1]), precise(guide), searched=True)

    def refine(self, state: SurfaceState, W: Array, width: float, tolerance: float) -> Choice:
        if not self.chain.chooses_power:
            return Choice(W, W)
        variables = self.variables(state, W)

        def objective_for(rows: Array) -> Objective:
            own = state.take(rows)

            def objective(z: Array) -> tuple[Array, Array]:
                scaled = torch.from_numpy(variables.precoder(rows, z)).requires_grad_()
                value = self.chain.smooth(self.chain.outcome(own, scaled), width)
                return host(value), variables.gradient(rows, z, host(gradients_of(value, [scaled])[0]))

            return objective

        first_step = 0.2 if width == self.chain.utility.widths[0] else width
        with torch.enable_grad():
            z = maximise(objective_for, variables.start, variables.limits, first_step, tolerance, _EVALUATIONS)[0]
        W = variables.precoder(np.arange(len(W)), z)
        return Choice(W, W, searched=True)

    def starts(self, state: SurfaceState) -> tuple[Array, Array]:
        level = self._coarse_level(state) if self.chain.searches_power(state) else None
        return np.arange(len(state.x)), host(self._steered(state, level))

    def draw(self, state: SurfaceState, numbers: Array, seed: int) -> Choice:
        W = self.starts(state)[1]
        return Choice(W, W)

    def variables(self, state: SurfaceState, W: Array) -> Variables:
        return _Level(W, self.shape[0] * self.limit, self.chain.chooses_power)

    def follower(self, state: SurfaceState, W: Array) -> Callable[[Any], Follower]:
        if not self.chain.chooses_power:
            return lambda rows: lambda moved, W: self._steered(moved, None)
        with torch.no_grad():
            level = self._coarse_level(state)

        def follow(level: Tensor, moved: SurfaceState, W: Tensor) -> Tensor:
            return self.at_power(self._steered(moved, level), self.power(W).clip(1e-100).log() / 2)

        return lambda rows: partial(follow, level[rows])

    def _coarse_level(self, state: SurfaceState) -> Tensor:
        """The power is lowered in steps for as long as that gains."""
        level = torch.zeros(len(state.x), dtype=torch.float64)
        best = level - np.inf
        gaining = level == 0
        W = self._steered(state, level)
        for step in range(_POWER_STEPS):
            outcome = self.chain.outcome(state, W * math.exp(step * _POWER_STEP))
            value = self.chain.smooth(outcome, self.chain.utility.widths[0])
            gaining = gaining & (value > best)
            if not gaining.any():
                break
            best = value
            level = torch.where(gaining, step * _POWER_STEP, level)
        return level

    def _steered(self, state: SurfaceState, level: Tensor) -> Tensor:
        """W at the `level`, or at full power. An active surface's gain depends on W, so there it is steered twice."""
        W = self._steered_during(state, None, level)
        return self._steered_during(state, W, level) if self.chain.surface.power_share else W

    def _steered_during(self, state: SurfaceState, sent: Tensor, level: Tensor) -> Tensor:
        """For the channels that there are while the precoder `sent` is in use."""
        chain = self.chain
        C = chain.effective_channel(state, sent).whitened()[:, :, :, : chain.streams].flatten(2, 3)
        if level is not None:
            C = C * level.exp()[:, None, None, None]
        beams = zero_forcing(C, self._served, chain.rho_b, chain.rho_u)
        power = summed(squared(beams).flatten(2))
        unheard = power < 1e-200  # the gradient of the next line would be NaN there
        return self.at_power(beams * (power + unheard).rsqrt()[..., None, None], level)


class _Level(Variables):
    """The logarithm of W's amplitude, if that is `chosen`. Otherwise there are no variables."""

    def __init__(self, W: Array, limit: float, chosen: bool) -> None:
        size = 1 if chosen else 0
        self._W = W
        self.start = level_of(W, limit)[:, None][:, :size]
        self.limits = _LEVEL_LIMITS[:, :size]

    def precoder(self, rows: Array, z: Array) -> Array:
        return self._W[rows] * np.exp((z - self.start[rows]).sum(axis=1))[:, None, None, None]

    def gradient(self, rows: Array, z: Array, by_W: Array) -> Array:
        by_level = (by_W.conj() * self.precoder(rows, z)).real.sum(axis=(1, 2, 3))
        return by_level[:, None][:, : z.shape[1]]
