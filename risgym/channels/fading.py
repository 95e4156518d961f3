"""Rician fading on the three paths: base station to user, base station to RIS, and RIS to user."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from risgym import checks
from risgym.angles import TURN, phasor
from risgym.checks import Array
from risgym.jit import kernel

PATHS = ("direct", "bs_ris", "ris_user")
SPEED_OF_LIGHT = 299_792_458.0
Generators = Sequence[np.random.Generator]


@dataclass(frozen=True)
class Geometry:
    """Positions in metres and a log-distance path loss. It sets each path's mean power, not its angles."""

    bs: Sequence[float] = (0.0, 0.0)
    ris: Sequence[float] = (500.0, 0.0)
    user: Sequence[float] = (498.0, 2.0)
    loss_at_1m_db: float = 40.0
    direct_exponent: float = 3.8
    bs_ris_exponent: float = 2.2
    ris_user_exponent: float = 2.8

    def __post_init__(self) -> None:
        for name in ("bs", "ris", "user"):
            position = checks.finite_array(f"geometry {name}", getattr(self, name))
            if position.shape not in ((2,), (3,)):
                raise ValueError(f"geometry {name} must be [x, y] or [x, y, z] in metres, got {getattr(self, name)}")
            object.__setattr__(self, name, (*position.tolist(), 0.0)[:3])
        for name, high in [("loss_at_1m_db", 200)] + [(f"{path}_exponent", 10) for path in PATHS]:
            object.__setattr__(self, name, checks.number(f"geometry {name}", getattr(self, name), 0, high))
        for path, distance in zip(PATHS, self._distances(), strict=True):
            checks.number(f"the {path} distance in metres", distance, 0.01, 1e8)

    def _distances(self) -> list[float]:
        return [math.dist(*ends) for ends in ((self.bs, self.user), (self.bs, self.ris), (self.ris, self.user))]

    def gains(self) -> Array:
        """Linear power gain of each of `PATHS`."""
        exponents = np.array([getattr(self, f"{path}_exponent") for path in PATHS])
        return 10 ** (-self.loss_at_1m_db / 10) / np.array(self._distances()) ** exponents


def surface_shape(n_elements: int) -> tuple[int, int]:
    """Rows and columns of the most nearly square surface. Elements are numbered row by row."""
    rows = max(r for r in range(1, math.isqrt(n_elements) + 1) if n_elements % r == 0)
    return rows, n_elements // rows


def jakes_correlation(speed_mps: float, carrier_hz: float, step_s: float) -> float:
    """J0(2 pi f_D T): the correlation of a scattered path with itself one step later."""
    from scipy.special import j0  # slow to import, and only moving users need it

    return float(j0(2 * math.pi * speed_mps * carrier_hz / SPEED_OF_LIGHT * step_s))


def _uniform(rngs: Generators, size: int) -> Array:
    draws = np.empty((len(rngs), size))
    for b, rng in enumerate(rngs):
        rng.random(out=draws[b])
    return draws


def complex_noise(rngs: Generators, size: int) -> Array:
    """(B, size) unit-power circular Gaussian draws, row b from `rngs[b]`.

    They are made from an exponential power and a uniform phase, at under half the cost of two normal draws.
    """
    draws = _uniform(rngs, 2 * size)
    return _polar(np.log(1 - draws[:, :size]), draws)


@kernel
def _polar(minus_power: Array, draws: Array) -> Array:
    count, size = minus_power.shape
    noise = np.empty((count, size), np.complex128)
    for b in range(count):
        turns = draws[b, size:]
        for i in range(size):
            noise[b, i] = math.sqrt(-minus_power[b, i]) * phasor(TURN * (turns[i] - 0.5))
    return noise


@lru_cache(maxsize=4)
def _correlation_root(n_elements: int, spacing: float) -> Array:
    """The symmetric root of R[i, j] = sinc(2 d_ij / wavelength), the correlation under isotropic scattering."""
    row, column = np.divmod(np.arange(n_elements), surface_shape(n_elements)[1])
    values, vectors = np.linalg.eigh(np.sinc(2 * spacing * np.hypot(row - row[:, None], column - column[:, None])))
    return ((vectors * np.sqrt(values.clip(0))) @ vectors.T).astype(complex)


class Fading:
    """A batch of channels that are redrawn each episode and may drift within it.

    Attributes:
        h_d: (B, M) and H: (B, M, N), the present channels. They are replaced, never written to.
        power: (1, 2) mean power of an entry of h_d and of H.
    """

    def __init__(
        self, shape: tuple[int, int], gains: Array, factors: Array, spacing: float, correlated: bool, memory: float
    ) -> None:
        """`gains` and Rician `factors` follow `PATHS`; `memory` is the scattered parts' one-step correlation."""
        self._m, self._n = shape
        self._columns = surface_shape(self._n)[1]
        self._los = np.sqrt(gains * factors / (factors + 1))
        self._scattered = np.sqrt(gains / (factors + 1))
        self._spacing, self._correlated, self._memory = spacing, correlated, memory
        self.power = np.array([[gains[0], gains[1] * gains[2]]])

    def draw(self, rngs: Generators, picks: Array | None = None) -> None:
        """Start one channel per generator, with fresh angles, common phases and scattering."""
        if picks is not None:
            raise ValueError("a channel can be picked by number only from a channel file")
        self._angles = _uniform(rngs, 9)
        self._set(self._draw_scatter(rngs))

    def advance(self, rngs: Generators) -> None:
        """One Gauss-Markov step of the scattered parts, which keeps their variance."""
        self._set(self._memory * self._scatter + math.sqrt(1 - self._memory**2) * self._draw_scatter(rngs))

    def _draw_scatter(self, rngs: Generators) -> Array:
        """(B, M + (M + 1) N): the direct path, then the rows of G, then h_r."""
        scatter = complex_noise(rngs, self._m + (self._m + 1) * self._n)
        if self._correlated:
            at_surface = scatter[:, self._m :].reshape(len(rngs), -1, self._n)
            scatter[:, self._m :] = (at_surface @ _correlation_root(self._n, self._spacing)).reshape(len(rngs), -1)
        return scatter

    def _set(self, scatter: Array) -> None:
        self._scatter = scatter
        self.h_d, self.H = (
            np.empty((len(scatter), self._m), complex),
            np.empty((len(scatter), self._m, self._n), complex),
        )
        _compose(self._angles, scatter, self._los, self._scattered, self._columns, self._spacing, self.h_d, self.H)


@kernel
def _steer(out: Array, first: complex, columns: int, spacing: float, azimuth: float, elevation: float) -> None:
    """out <- `first` times the response of a planar array, `columns` wide, spaced in wavelengths."""
    along = np.exp(2j * np.pi * spacing * math.sin(azimuth) * math.cos(elevation))
    up = np.exp(2j * np.pi * spacing * math.sin(elevation))
    out[0] = first
    for n in range(1, len(out)):
        out[n] = out[n - 1] * along if n < columns else out[n - columns] * up


@kernel
def _compose(
    uniform: Array, scatter: Array, los: Array, scattered: Array, columns: int, spacing: float, h_d: Array, H: Array
) -> None:
    """Fill h_d and H = G diag(h_r) from each channel's nine uniform draws and its scattered parts."""
    _, M, N = H.shape
    at_bs, at_ris, h_r = np.empty(M, np.complex128), np.empty(N, np.complex128), np.empty(N, np.complex128)
    for b in range(len(H)):
        u = np.pi * (uniform[b] - 0.5)  # azimuths within +-90 deg; halved for elevations, doubled for phases
        _steer(h_d[b], los[0] * np.exp(2j * u[0]), M, 0.5, u[1], 0.0)
        _steer(at_bs, los[1] * np.exp(2j * u[2]), M, 0.5, u[3], 0.0)
        _steer(at_ris, 1 + 0j, columns, spacing, u[4], u[5] / 2)
        _steer(h_r, los[2] * np.exp(2j * u[6]), columns, spacing, u[7], u[8] / 2)
        for n in range(N):
            h_r[n] += scattered[2] * scatter[b, M + M * N + n]
        for m in range(M):
            h_d[b, m] += scattered[0] * scatter[b, m]
            row = scatter[b, M + m * N :]
            for n in range(N):
                H[b, m, n] = (at_bs[m] * at_ris[n].conjugate() + scattered[1] * row[n]) * h_r[n]
