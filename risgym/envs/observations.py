"""What the agent sees: flat float32 vectors, bounded and free of the channels' scale.

An observation is a function of a `View`, which holds only what the agent may know. That is what keeps the true
channel out of the scenarios where it is noisy, stale or hidden. Phases are measured from the element's peak.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.jit import kernel
from risgym.links.kernels import abs2, gradient, measure
from risgym.links.single import noise_power

FEATURES = 6  # values per element in "features" and "feedback"
MAX_STRENGTH = 8.0
SNR_SCALE_DB = 100.0


class View(NamedTuple):
    """A batch's knowledge. `h_d` and `H` are the estimate, and empty when there is none."""

    h_d: Array  # (B, M)
    H: Array  # (B, M, N)
    sigma2: Array  # (B,)
    rho: float
    peak: complex  # exp(j peak phase)
    x: Array  # (B, N) present reflection coefficients
    se: Array  # (B,) the SE measured for them
    best_x: Array  # (B, N) the coefficients with the highest SE measured this episode
    best_se: Array  # (B,)
    h: Array | None = None  # (B, M) h_d + H x, where that has been worked out already


class Observation(NamedTuple):
    """A kind of observation: its upper limits (the lower are their negatives) for M and N, and its values."""

    high: Callable[[int, int], Array]
    observe: Callable[[View], Array]


def _features(view: View) -> Array:
    """Per element: cos, sin and angle / pi of the gradient g_n, |g_n| / mean |g|, and Re, Im of x_n."""
    out = np.empty((*view.x.shape, FEATURES), np.float32)
    h = measure(view.h_d, view.H, view.x, view.rho, 0.0, view.sigma2)[1] if view.h is None else view.h
    _fill_features(h, view.H, view.x, view.rho, view.sigma2, view.peak.conjugate(), out)
    out[..., 2] = np.arctan2(out[..., 1], out[..., 0]) / np.float32(np.pi)
    return out.reshape(len(out), -1)


@kernel
def _fill_features(h: Array, H: Array, x: Array, rho: float, sigma2: Array, turn: complex, out: Array) -> None:
    N = H.shape[2]
    g, size = np.empty(N, np.complex128), np.empty(N)
    for b in range(len(H)):
        gradient(H[b], h[b], rho, sigma2[b], g)
        mean = 0.0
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


def _csi(view: View) -> Array:
    """The columns of [H, h_d] over their largest magnitude, x, then that largest entry's SNR; Re, Im interleaved."""
    columns = np.concatenate([view.H.swapaxes(1, 2) * view.peak, view.h_d[:, None]], axis=1).reshape(len(view.x), -1)
    power = abs2(columns).max(axis=1)
    power = np.where(power > 0, power, view.sigma2)
    snr = np.tanh(10 * np.log10(power / view.sigma2) / SNR_SCALE_DB)
    parts = [(columns / np.sqrt(power)[:, None]).view(float), (view.x / view.peak).view(float), snr[:, None]]
    return np.concatenate(parts, axis=1, dtype=np.float32)


def view_from_csi(observation: Array, n_antennas: int, rho: float, peak: complex) -> View:
    """The knowledge that a batch of "csi" observations holds, up to the channels' scale. It has no measured SE."""
    values = np.ascontiguousarray(observation[:, :-1], float).view(complex)
    n_elements = (values.shape[1] - n_antennas) // (n_antennas + 1)
    columns, h_d, x = np.split(values, [n_antennas * n_elements, n_antennas * (n_elements + 1)], axis=1)
    H = np.ascontiguousarray(columns.reshape(len(x), n_elements, n_antennas).swapaxes(1, 2)) * peak.conjugate()
    sigma2 = noise_power(SNR_SCALE_DB * np.arctanh(observation[:, -1].astype(float).clip(-0.999, 0.999)))
    unmeasured = np.zeros(len(x))
    return View(h_d.copy(), H, sigma2, rho, peak, x * peak, unmeasured, x * peak, unmeasured)


def _feedback(view: View) -> Array:
    """Per element: Re, Im of x_n and of its best value so far, tanh(SE / 10), and tanh(best SE - SE)."""
    out = np.empty((*view.x.shape, FEATURES), np.float32)
    out[..., :4] = (np.stack([view.x, view.best_x], axis=-1) / view.peak).view(float)
    out[..., 4] = np.tanh(view.se / 10)[:, None]
    out[..., 5] = np.tanh(view.best_se - view.se)[:, None]
    return out.reshape(len(out), -1)


_X = 1.125  # room for a measured amplitude a little above 1
OBSERVATIONS = {
    "features": Observation(lambda m, n: np.tile([1, 1, 1, MAX_STRENGTH, _X, _X], n), _features),
    "csi": Observation(lambda m, n: np.repeat([1, _X, 1], [2 * m * (n + 1), 2 * n, 1]), _csi),
    "feedback": Observation(lambda m, n: np.tile([_X, _X, _X, _X, 1, 1], n), _feedback),
}
