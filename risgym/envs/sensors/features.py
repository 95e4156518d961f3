"""Per element: cos, sin and angle / pi of the gradient g_n, |g_n| / mean |g|, and Re, Im of x_n."""

import math
from typing import TYPE_CHECKING

import numpy as np

from risgym.checks import Array
from risgym.envs.sensors.base import FEATURES, MAX_COEFFICIENT
from risgym.envs.sensors.estimate import Estimating
from risgym.envs.serving import OneUser, Paths, Served
from risgym.jit import kernel
from risgym.links.kernels import abs2

if TYPE_CHECKING:
    from risgym.envs.core import Core

MAX_STRENGTH = 8.0


class Features(Estimating):
    """The gradient of the objective on the estimated channel, at the present setting."""

    def high(self) -> Array:
        return np.tile([1, 1, 1, MAX_STRENGTH, MAX_COEFFICIENT, MAX_COEFFICIENT], self.scenario.n_elements)

    def observe(self, core: "Core") -> Array:
        self.estimate(core)
        scenario = self.scenario
        repeats = self.known is core.truth and not (scenario.speed_mps or scenario.phase_error or core.precoder_size)
        return features_of(core.serving, self.known, core.x, core.sigma2, self.peak, core.served if repeats else None)


def features_of(
    serving: OneUser, paths: Paths, x: Array, sigma2: Array, peak: complex, served: Served | None = None
) -> Array:
    """(B, 6 N) features of coefficients x (B, N) on these channels. `served` spares working out their outcome again."""
    g = serving.gradient(paths[1], served or serving.serve(paths, x, sigma2), sigma2)
    out = np.empty((*x.shape, FEATURES), np.float32)
    _fill(g, x, peak.conjugate(), out)
    out[..., 2] = np.arctan2(out[..., 1], out[..., 0]) / np.float32(np.pi)
    return out.reshape(len(out), -1)


@kernel
def _fill(gradients: Array, x: Array, turn: complex, out: Array) -> None:
    N = x.shape[1]
    size = np.empty(N)
    for b in range(len(x)):
        g, mean = gradients[b], 0.0
        for n in range(N):
            size[n] = math.sqrt(abs2(g[n]))
            mean += size[n] * (1 / N)
        for n in range(N):
            g[n] = g[n] * turn * (1 / size[n]) if size[n] > 0 else 1 + 0j
        per_mean = 1 / mean if mean > 0 else 0.0
        for n in range(N):
            own = x[b, n] * turn
            out[b, n, 0], out[b, n, 1], out[b, n, 3] = g[n].real, g[n].imag, min(size[n] * per_mean, MAX_STRENGTH)
            out[b, n, 4], out[b, n, 5] = own.real, own.imag
