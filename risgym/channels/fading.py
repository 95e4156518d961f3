"""Rician fading on the three paths: base station to user, base station to RIS, and RIS to user.

All users share the second path, G. How the paths move is left to the subclasses in `motion`.
"""

import math
from functools import lru_cache

import numpy as np

from risgym.angles import TURN
from risgym.channels.geometry import PATHS
from risgym.channels.propagation import Propagation
from risgym.channels.source import Source
from risgym.channels.streams import Generators, Streams, complex_noise, uniform
from risgym.checks import Array
from risgym.jit import inner, kernel, ordered

# The nine numbers in [0, 1) behind a user's lines of sight: 0 to 1 span 180 degrees of azimuth, 90 of elevation and
# 360 of phase. In order: the direct path's phase and azimuth; G's phase, azimuth at the base station, and azimuth and
# elevation at the surface; h_r's phase, azimuth and elevation. Two more follow, from a stream of their own: the
# elevations of the direct path and of G at a planar base station.
USER_PHASES = [0, 6]
_OWN = [0, 1, 6, 7, 8]
_ANGLE_SPANS = {1: np.pi, 3: np.pi, 4: np.pi, 5: np.pi / 2, 7: np.pi, 8: np.pi / 2, 9: np.pi / 2, 10: np.pi / 2}


class Fading(Source):
    """Generated channels that stand still within an episode."""

    def __init__(self, model: Propagation) -> None:
        super().__init__(model)
        users, self._planar = model.n_users, model.bs_array[0] > 1
        self._slots = np.tile(np.arange(11) % 9, (users, 1))  # the first user's numbers come first, as when it is alone
        self._slots[1:, _OWN] = 9 + np.arange(len(_OWN) * (users - 1)).reshape(-1, len(_OWN))
        self._set_gains(np.ones((1, users, 3)))

    @classmethod
    def suits(cls, model: Propagation) -> bool:
        return not model.speed_mps

    def draw(self, streams: Streams, picks: Array | None = None) -> None:
        """Fresh places, angles, common phases and scattering."""
        users = self.model.n_users
        self._sight = uniform(streams.main, 9 + len(_OWN) * (users - 1)).take(self._slots, axis=1)
        self._sight[..., 9:] = 0.5
        if self._planar:
            tilts = uniform(streams.of("bs elevations"), 1 + users)
            self._sight[..., 9], self._sight[..., 10] = tilts[:, 1:], tilts[:, :1]
        if geometry := self.model.geometry:
            places = geometry.place(streams, users)
            self._set_gains(geometry.gains(places))
            if geometry.angles:
                angles = geometry.directions(places, self._planar)
                for (slot, span), angle in zip(_ANGLE_SPANS.items(), angles, strict=True):
                    self._sight[..., slot] = angle / span + 0.5
        self._set(self._first_scatter(streams.main))

    def _set_gains(self, gains: Array) -> None:
        gains = gains * [self.model.direct_scale**2, 1, 1]
        factors = np.array([self.model.rician_factor[path] for path in PATHS])
        self._los, self._scattered = np.sqrt(gains * factors / (factors + 1)), np.sqrt(gains / (factors + 1))
        self.power = np.stack([gains[..., 0], gains[..., 1] * gains[..., 2]], axis=-1)

    def _first_scatter(self, rngs: Generators) -> Array:
        return self._draw_scatter(rngs)

    def _draw_scatter(self, rngs: Generators) -> Array:
        """(B, K M + M N + K N): the direct paths, then the rows of G, then each user's h_r."""
        users, antennas, elements = self.model.sizes
        scatter = complex_noise(rngs, users * antennas + (antennas + users) * elements)
        self._correlate(scatter[:, users * antennas :])
        return scatter

    def _correlate(self, at_surface: Array) -> None:
        """Give each run of N entries along the last axis the surface's spatial correlation, in place."""
        if self.model.spatial_correlation:
            root = _correlation_root(self.model.surface, self.model.spacings)
            at_surface[:] = (at_surface.reshape(len(at_surface), -1, len(root)) @ root).reshape(at_surface.shape)

    def _set(self, scatter: Array) -> None:
        model = self.model
        shape, layout = (len(scatter), *model.sizes), (model.bs_array[1], model.surface[1], *model.spacings)
        self._scatter, self.h_d, self.H = scatter, np.empty(shape[:-1], complex), np.empty(shape, complex)
        _compose(self._sight, scatter, self._los, self._scattered, layout, self.h_d, self.H)


@lru_cache(maxsize=4)
def _correlation_root(surface: tuple[int, int], spacings: tuple[float, float]) -> Array:
    """The symmetric root of R[i, j] = sinc(2 d_ij / wavelength), the correlation under isotropic scattering."""
    (row, column), (up, along) = np.indices(surface).reshape(2, -1), spacings
    apart = along * np.hypot((row - row[:, None]) * (up / along), column - column[:, None])
    values, vectors = np.linalg.eigh(np.sinc(2 * apart))
    return ((vectors * np.sqrt(values.clip(0))) @ vectors.T).astype(complex)


@inner
def _unit(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@ordered  # another order of these products would change the last bits of released episodes
def _steps(rise: float, run: float, azimuth: float, elevation: float) -> tuple[complex, complex]:
    """The turn of a plane wave from one entry of an array to the next along a row, and to the next row."""
    return _unit(TURN * run * math.sin(azimuth) * math.cos(elevation)), _unit(TURN * rise * math.sin(elevation))


@inner
def _steer(out: Array, first: complex, columns: int, rise: float, run: float, azimuth: float, elevation: float) -> None:
    """out <- `first` times the response of an array `columns` wide, with entries `rise` and `run` wavelengths apart."""
    along, up = _steps(rise, run, azimuth, elevation)
    out[0] = first
    for n in range(1, len(out)):
        out[n] = out[n - 1] * along if n < columns else out[n - columns] * up


@kernel
def _compose(
    sight: Array,
    scatter: Array,
    all_los: Array,
    rest: Array,
    layout: tuple[int, int, float, float],
    h_d: Array,
    H: Array,
) -> None:
    """Fill h_d and H = G diag(h_r). `all_los` and `rest`, (B or 1, K, 3), are the sizes of each path's two parts."""
    (_, K, M, N), (bs_columns, columns, rise, run) = H.shape, layout
    at_bs, at_ris, h_r = np.empty(M, np.complex128), np.empty(N, np.complex128), np.empty(N, np.complex128)
    u = np.empty(sight.shape[2])
    for b in range(len(H)):
        for k in range(K):
            for i in range(len(u)):
                u[i] = np.pi * (sight[b, k, i] - 0.5)
            los, scattered = all_los[min(b, len(rest) - 1), k], rest[min(b, len(rest) - 1), k]
            direct, cascade = h_d[b, k], H[b, k]
            _steer(direct, los[0] * _unit(2 * u[0]), bs_columns, 0.5, 0.5, u[1], u[9] / 2)
            _steer(at_bs, los[1] * _unit(2 * u[2]), bs_columns, 0.5, 0.5, u[3], u[10] / 2)
            _steer(at_ris, 1 + 0j, columns, rise, run, u[4], u[5] / 2)
            _steer(h_r, los[2] * _unit(2 * u[6]), columns, rise, run, u[7], u[8] / 2)
            for n in range(N):
                h_r[n] += scattered[2] * scatter[b, K * M + (M + k) * N + n]
            for m in range(M):
                direct[m] += scattered[0] * scatter[b, k * M + m]
                row = scatter[b, K * M + m * N :]
                for n in range(N):
                    cascade[m, n] = (at_bs[m] * at_ris[n].conjugate() + scattered[1] * row[n]) * h_r[n]
