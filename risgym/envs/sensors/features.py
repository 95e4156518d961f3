"""Per phase: cos, sin and angle / pi of the gradient g_n, |g_n| / mean |g|, and Re, Im of x_n.

Any further controls follow, and then the derivative in each of them over mean |g|.
"""

import math
from typing import Any, ClassVar

import numpy as np

from risgym.checks import Array
from risgym.envs.link_model import one_if_zero
from risgym.envs.sensors.base import FEATURES, MAX_COEFFICIENT, element_pair
from risgym.envs.sensors.estimate import Estimating
from risgym.envs.world import World
from risgym.jit import kernel
from risgym.links.kernels import abs2
from risgym.tensors import is_tensor, library

MAX_STRENGTH = 8.0
_PI = np.array(np.pi, np.float32)  # as an array, which NumPy need not convert at each step


class Features(Estimating):
    """The gradient of the objective on the estimated channel, at the present setting."""

    control_limits: ClassVar[dict[str, float]] = {"controls": 1.0, "control_gradient": MAX_STRENGTH}

    def high(self) -> Array:
        return np.tile([1, 1, 1, MAX_STRENGTH, MAX_COEFFICIENT, MAX_COEFFICIENT], self.sensing.n_phases)

    def elements_of_entries(self) -> Array:
        return self._elements_of_phases(FEATURES)

    def observe(self, world: World) -> Array:
        self.estimate(world)
        sensing = self.sensing
        link_model = world.link_model
        # The step's own result will do if it was found on this very channel and setting, with the env's own precoder.
        differs = (
            sensing.time_varying or sensing.phase_error or link_model.precoder_size or world.priorities is not None
        )
        if self.known is world.truth and not differs:
            result = world.result
        else:
            result = link_model.evaluate(
                self.known, world.x, world.sigma2, None, world.controls, None, world.priorities
            )
        self._gradient = link_model.gradient(self.known, result, world.sigma2)
        return features_of(self._gradient, world.x, self.peak)

    def observe_controls(self, world: World) -> list[Any]:
        n = self.sensing.n_phases
        mean = abs(self._gradient[:, :n]).mean(1)[:, None]
        control_gradient = self._gradient[:, n:].real / one_if_zero(mean)
        return [world.controls, control_gradient.clip(-MAX_STRENGTH, MAX_STRENGTH)]

    def decode(self, observation: Any) -> dict[str, Any]:
        gradient = element_pair(observation, 0) * observation[..., 3::FEATURES]
        return {"coefficients": element_pair(observation, 4) * self.peak, "gradient": gradient * self.peak}


def features_of(gradient: Any, x: Any, peak: complex) -> Any:
    """(B, 6 n) features of coefficients x (B, n), from `LinkModel.gradient` there. That may be overwritten."""
    g = gradient if gradient.shape == x.shape else gradient[:, : x.shape[1]] + 0  # a contiguous copy
    if is_tensor(g):
        return _in_torch(g / peak, x / peak)
    out = np.empty((*x.shape, FEATURES), np.float32)
    _fill(g, x, peak.conjugate(), out)
    np.divide(np.arctan2(out[..., 1], out[..., 0]), _PI, out=out[..., 2])
    return out.reshape(len(out), -1)


def _in_torch(g: Any, x: Any) -> Any:
    """`_fill` in torch."""
    torch = library(g)
    size = g.abs()
    unit = torch.where(size == 0, 1, g.sgn())
    mean = size.mean(dim=1, keepdim=True)
    strength = (size / one_if_zero(mean)).clip(max=MAX_STRENGTH)
    return torch.stack([unit.real, unit.imag, unit.angle() / np.pi, strength, x.real, x.imag], dim=2).flatten(1)


@kernel
def _fill(gradients: Array, x: Array, turn: complex, out: Array) -> None:
    """out (B, n, 6) <- all features but the angle, with the phases counted from the peak by the factor `turn`."""
    N = x.shape[1]
    size = np.empty(N)
    for b in range(len(x)):
        g = gradients[b]
        mean = 0.0
        for n in range(N):
            size[n] = math.sqrt(abs2(g[n]))
            mean += size[n] * (1 / N)
        for n in range(N):
            g[n] = g[n] * turn * (1 / size[n]) if size[n] > 0 else 1 + 0j
        per_mean = 1 / mean if mean > 0 else 0.0
        for n in range(N):
            own = x[b, n] * turn
            out[b, n, 0] = g[n].real
            out[b, n, 1] = g[n].imag
            out[b, n, 3] = min(size[n] * per_mean, MAX_STRENGTH)
            out[b, n, 4] = own.real
            out[b, n, 5] = own.imag
