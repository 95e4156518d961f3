"""Rician fading on the three paths: base station to user, base station to RIS, and RIS to user.

All users share the second path, G. How the paths move is left to the subclasses in `motion`.

`_make_hops` is the model, for Q surfaces and L taps. `_compose` is its compiled cascade for Q = L = S = R = 1.
"""

import math
from functools import lru_cache

import numpy as np

from risgym.angles import TURN
from risgym.channels.geometry import PATHS, Geometry, arrivals
from risgym.channels.hops import Hops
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
_PHASES = [0, 2, 6]  # of each of `PATHS`
_OWN = [0, 1, 6, 7, 8]
_FEW_TAPS = 64  # up to here a product with a matrix is quicker than an FFT
_ANGLE_SPANS = {1: np.pi, 3: np.pi, 4: np.pi, 5: np.pi / 2, 7: np.pi, 8: np.pi / 2, 9: np.pi / 2, 10: np.pi / 2}


class Fading(Source):
    """Generated channels that stand still within an episode.

    Their state is `_sight` (Q, B, K, 11), of which the direct path reads the first surface's, and `_scatter`.
    """

    def __init__(self, model: Propagation) -> None:
        super().__init__(model)
        users, self._planar = model.n_users, model.bs_array[0] > 1
        self._slots = np.tile(np.arange(11) % 9, (users, 1))  # the first user's numbers come first, as when it is alone
        self._slots[1:, _OWN] = 9 + np.arange(len(_OWN) * (users - 1)).reshape(-1, len(_OWN))
        self._surfaces = model.geometry.surfaces if model.geometry else []
        self._further = [f"surface {q}" for q in range(1, model.n_surfaces)]  # the purposes of their streams
        self._taps, self._receivers = np.sqrt(model.tap_powers), users * model.user_antennas
        self._set_gains(np.ones((1, 1, users, 3)))

    @classmethod
    def suits(cls, model: Propagation) -> bool:
        return not model.speed_mps

    def draw(self, streams: Streams, picks: Array | None = None) -> None:
        """Fresh places, angles, common phases and scattering."""
        self._sight = self._draw_sight(streams, streams.main, "bs elevations")
        for purpose in self._further:
            self._sight = np.concatenate([self._sight, self._draw_sight(streams, streams.of(purpose), purpose)])
        places = None
        if geometry := self.model.geometry:
            self._surfaces, users = self._placed(streams)
            self._set_gains(np.array([surface.gains(users) for surface in self._surfaces]))
            if geometry.angles:
                places = users
                for sight, surface in zip(self._sight, self._surfaces, strict=True):
                    angles = surface.directions(places, self._planar)
                    for (slot, span), angle in zip(_ANGLE_SPANS.items(), angles, strict=True):
                        sight[..., slot] = angle / span + 0.5
        if self.model.user_antennas > 1:
            self._arrivals = self._draw_arrivals(streams.of("user angles"), places)
        self._set(self._first_scatter(streams))

    def _placed(self, streams: Streams) -> tuple[list[Geometry], Array]:
        """The geometry of each surface, and the users' places (B or 1, K, 3), for a new draw."""
        return self._surfaces, self.model.geometry.place(streams, self.model.n_users)

    def _draw_sight(self, streams: Streams, rngs: Generators, tilts_from: str) -> Array:
        users = self.model.n_users
        sight = uniform(rngs, 9 + len(_OWN) * (users - 1)).take(self._slots, axis=1)
        sight[..., 9:] = 0.5
        if self._planar:
            tilts = uniform(streams.of(tilts_from), 1 + users)
            sight[..., 9], sight[..., 10] = tilts[:, 1:], tilts[:, :1]
        return sight[None]

    def _draw_arrivals(self, rngs: Generators, places: Array | None) -> Array:
        """As `arrivals`. Users at `places` are turned at random; without those each angle is random."""
        shape = (len(rngs), 1 + len(self._sight), self.model.n_users)
        angles = TURN * uniform(rngs, math.prod(shape[1:])).reshape(shape).swapaxes(0, 1)
        return np.cos(angles) if places is None else arrivals(self._surfaces, places, angles[0])

    def _set_gains(self, gains: Array) -> None:
        """`gains` is (Q, B or 1, K, 3)."""
        gains = gains * [self.model.direct_scale**2, 1, 1]
        factors = np.array([self.model.rician_factor[path] for path in PATHS])
        self._los, self._scattered = np.sqrt(gains * factors / (factors + 1)), np.sqrt(gains / (factors + 1))
        self.power = np.stack([gains[0, ..., 0], (gains[..., 1] * gains[..., 2]).sum(axis=0) / len(gains)], axis=-1)

    def _first_scatter(self, streams: Streams) -> Array:
        return self._draw_scatter(streams.main)

    def _draw_scatter(self, rngs: Generators) -> Array:
        """(B L, K R M + M N + K R N) at unit power: each tap's direct paths, then the rows of G, then each h_r."""
        receivers, (_, antennas, elements) = self._receivers, self.model.sizes
        size = receivers * antennas + (antennas + receivers) * elements
        scatter = complex_noise(rngs, len(self._taps) * size).reshape(-1, size)
        self._correlate(scatter[:, receivers * antennas :])
        return scatter

    def _correlate(self, at_surface: Array) -> None:
        """Give each surface's run of entries along the last axis its spatial correlation, in place."""
        if self.model.spatial_correlation:
            root = _correlation_root(self.model.each_surface, self.model.spacings)
            at_surface[:] = (at_surface.reshape(len(at_surface), -1, len(root)) @ root).reshape(at_surface.shape)

    def _set(self, scatter: Array) -> None:
        model, self._scatter, self._hops = self.model, scatter, None
        if model.further_axes:
            return
        if self._further:
            self.h_d, self.H = self.hops().h_d[:, 0, :, 0], self.hops().cascade()[:, 0, :, 0]
            return
        shape, layout = (len(scatter), *model.sizes), (model.bs_array[1], model.surface[1], *model.spacings)
        self.h_d, self.H = np.empty(shape[:-1], complex), np.empty(shape, complex)
        _compose(self._sight[0], scatter, self._los[0], self._scattered[0], layout, self.h_d, self.H)

    def _make_hops(self) -> Hops:
        (S, K, R, M, _), (Q, B), L = self.model.all_sizes, self._sight.shape[:2], len(self._taps)
        direct, bs_ris, ris_user = np.split(
            self._scatter.reshape(B, L, -1), [K * R * M, -K * R * self.model.n_elements], 2
        )
        size = (
            self._scattered.transpose(3, 1, 2, 0)[:, :, None, :, None, :, None] * self._taps[:, None, None, None, None]
        )
        taps = (  # each (B, L, users, their antennas or the base station's, surfaces, entries of one)
            direct.reshape(B, L, K, R, 1, M) * size[0, ..., :1, :],
            bs_ris.reshape(B, L, 1, M, Q, -1) * size[1, :, :, :1],
            ris_user.reshape(B, L, K, R, Q, -1) * size[2],
        )
        for hop, sight in zip(taps, self._lines_of_sight(), strict=True):
            hop[:, 0] += np.moveaxis(sight, 0, -2)
        h_d, G, h_r = (_spectrum(hop.reshape(B, L, -1), S) for hop in taps)
        return Hops(h_d.reshape(B, S, K, R, M), G.reshape(B, S, M, -1), h_r.reshape(B, S, K, R, -1))

    def _lines_of_sight(self) -> tuple[Array, Array, Array]:
        """Of h_d (1, B, K, R, M), G (Q, B, 1, M, N / Q) and h_r (Q, B, K, R, N / Q)."""
        model, u = self.model, np.pi * (self._sight - 0.5)
        direct, bs_ris, ris_user = np.moveaxis(self._los * np.exp(2j * u[..., _PHASES]), -1, 0)[..., None, None]
        bs, ris, shared = (model.bs_array, (0.5, 0.5)), (model.each_surface, model.spacings), u[:, :, :1]
        if (R := model.user_antennas) > 1:
            at_user = np.exp(1j * np.pi * self._arrivals[..., None, None] * np.arange(R)[:, None])
            direct, ris_user = direct[:1] * at_user[:1], ris_user * at_user[1:]
        at_bs = bs_ris[:, :, :1] * _response(*bs, shared[..., 3], shared[..., 10] / 2).swapaxes(-1, -2)
        return (
            direct[:1] * _response(*bs, u[:1, ..., 1], u[:1, ..., 9] / 2),
            at_bs * _response(*ris, shared[..., 4], shared[..., 5] / 2).conj(),
            ris_user * _response(*ris, u[..., 7], u[..., 8] / 2),
        )


def _response(shape: tuple[int, int], spacings: tuple[float, float], azimuth: Array, elevation: Array) -> Array:
    """(..., 1, entries) of a planar array to plane waves."""
    cosines = np.sin(elevation), np.sin(azimuth) * np.cos(elevation)
    up, along = (
        np.exp(1j * TURN * spacing * cosine[..., None] * np.arange(count))
        for count, spacing, cosine in zip(shape, spacings, cosines, strict=True)
    )
    return (up[..., None] * along[..., None, :]).reshape(*azimuth.shape, 1, -1)


def _spectrum(taps: Array, S: int) -> Array:
    """(B, S, X) the sum over `taps` (B, L, X) of tap l times exp(-2j pi l (s - S // 2) / S)."""
    if S == 1:
        return taps
    if (L := taps.shape[1]) > _FEW_TAPS:
        return np.fft.fftshift(np.fft.fft(taps, S, axis=1), axes=1)
    return np.exp(-1j * TURN / S * np.outer(np.arange(S) - S // 2, np.arange(L))) @ taps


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
