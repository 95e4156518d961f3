"""From paths to the channels of planar arrays.

With p an element's position in wavelengths from its array's centre, and k a path's direction away from that array,

    channel[r, t] = sum over paths of  gain exp(j 2 pi k_arrival . p_r) exp(j 2 pi k_departure . p_t)

At an offset f from the carrier each gain is also turned by exp(-j 2 pi f delay); the arrays' responses stay the
carrier's. A user who has moved by p, or another of its antennas, is one more such element. These are the physical
coefficients, as the uplink's pilots see them: the downlink receives h w, so its precoder is the conjugate of a
`Link`'s.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from risgym.angles import TURN, phasor
from risgym.channels.arrays import Arrays
from risgym.channels.hops import Hops
from risgym.checks import Array
from risgym.jit import kernel
from risgym.links.kernels import abs2
from risgym.sites.paths import Paths

_ENTRIES_AT_ONCE = 2**18


def normal(facing_deg: float) -> Array:
    """(3,) the level unit vector at `facing_deg` anticlockwise from the x axis."""
    return np.array([math.cos(math.radians(facing_deg)), math.sin(math.radians(facing_deg)), 0.0])


@dataclass(frozen=True)
class PlanarArray:
    """An upright planar array. Seen from in front, its elements are numbered row by row from the bottom left.

    Attributes:
        shape: Rows and columns. spacing: Wavelengths between rows and between columns.
        reflects: Each element has the gain 4 pi area cos(angle from the normal) of its cell, and none from behind.
            Otherwise it is isotropic.
    """

    shape: tuple[int, int]
    spacing: tuple[float, float]
    facing_deg: float
    reflects: bool = False

    @cached_property
    def _axes(self) -> Array:
        """(3, 3) the step to the next row, the step to the next column, and the normal times an element's gain."""
        (up, along), ahead = self.spacing, normal(self.facing_deg)
        gain = 4 * np.pi * up * along * self.reflects
        return np.array([[0, 0, up], [-along * ahead[1], along * ahead[0], 0], gain * ahead])

    def to_users(self, paths: Paths, places: Array, moved: Array) -> Array:
        """(B, elements) the channels to users who stand `moved` (B, 3) wavelengths from the (B,) numbered `places`."""
        out = np.zeros((len(places), *self.shape), complex)
        _add_waves(paths.gain, paths.departure, paths.arrival, places, moved, self._axes, self.reflects, out)
        return out.reshape(len(places), -1)

    def waves(self, gain: Array, directions: Array) -> Array:
        """(..., elements) each path's channel, for `gain` (...) and `directions` (..., 3) away from this array."""
        out, k = np.zeros((gain.size, *self.shape), complex), directions.reshape(-1, 1, 3)
        gains, still = gain.reshape(-1, 1).astype(complex), np.zeros((gain.size, 3))
        gains.flags.writeable = k.flags.writeable = False  # like those of `Paths`, so that one compiled kernel serves
        _add_waves(gains, k, k, np.arange(gain.size), still, self._axes, self.reflects, out)
        return out.reshape(*gain.shape, math.prod(self.shape))


class Equipped:
    """A site's three `hops`, between these `arrays`. It holds nothing for each place but the paths."""

    def __init__(
        self, hops: tuple[Paths, Paths, Paths], arrays: Arrays, bs_facing: float, ris_facing: float, carrier_hz: float
    ) -> None:
        (bs_ris, self._direct, self._ris_user), self._arrays, self._carrier_hz = hops, arrays, carrier_hz
        self._bs = PlanarArray(arrays.bs_array, (0.5, 0.5), bs_facing)
        self._ris = PlanarArray(arrays.surface, arrays.spacings, ris_facing, reflects=True)
        leaving, arriving = (
            self._bs.waves(bs_ris.gain, bs_ris.departure),
            self._ris.waves(bs_ris.gain != 0, bs_ris.arrival),
        )
        self._G = leaving.T @ arriving
        self._shares = abs2(self._G).mean(axis=0) / arrays.n_elements
        delayed = np.exp(-1j * TURN * np.outer(arrays.offsets_hz, bs_ris.delay))
        self._all_G = ((leaving.T * delayed[:, None]) @ arriving)[
            None
        ]  # repeated for the last batch that was asked for

    def __call__(self, places: Array, moved: Array) -> tuple[Array, Array, Array]:
        """h_d (B, M), H (B, M, N) and the mean power (B, 2) of their entries, at the carrier and for one antenna.

        The arguments are those of `PlanarArray.to_users`.
        """
        h_d, h_r = self._bs.to_users(self._direct, places, moved), self._ris.to_users(self._ris_user, places, moved)
        return h_d, *_cascade(self._G, self._shares, h_d, h_r)

    def hops(self, places: Array, moved: Array, lines: Array) -> Hops:
        """The channels of users at `places` (B, K), each with its antennas along a unit vector of `lines` (B K, 3)."""
        if len(self._all_G) != len(places):
            self._all_G = self._all_G[:1].repeat(len(places), axis=0)
        h_d, h_r = (
            self._to_antennas(array, paths, places.ravel(), moved, lines)
            for array, paths in ((self._bs, self._direct), (self._ris, self._ris_user))
        )
        h_d, h_r = (np.ascontiguousarray(h.reshape(*places.shape, *h.shape[1:]).swapaxes(1, 2)) for h in (h_d, h_r))
        return Hops(h_d, self._all_G, h_r)

    def _to_antennas(self, array: PlanarArray, paths: Paths, places: Array, moved: Array, lines: Array) -> Array:
        """(users, S, R, elements)."""
        if not self._arrays.further_axes:
            return array.to_users(paths, places, moved)[:, None, None]
        S, R, size = self._arrays.subcarriers, self._arrays.user_antennas, math.prod(array.shape)
        out, along = np.empty((len(places), S, R, size), complex), (np.arange(R) - (R - 1) / 2) / 2
        step = max(1, _ENTRIES_AT_ONCE // max(1, paths.gain.shape[1] * (size + S * R)))
        for part in (slice(start, start + step) for start in range(0, len(places), step)):
            real = places[part, None], np.flatnonzero(paths.gain[places[part]].any(axis=0))
            nearer, across = (
                np.einsum("upi,ui->up", paths.arrival[real], way[part])[:, None] for way in (moved, lines)
            )
            delay = paths.delay[real][:, None] - nearer / self._carrier_hz
            in_band = np.exp(1j * TURN * (nearer - self._arrays.offsets_hz[:, None] * delay))
            turns = in_band[:, :, None] * np.exp(1j * TURN * along[:, None] * across)[:, None]
            waves = array.waves(paths.gain[real], paths.departure[real])
            out[part] = (turns.reshape(len(turns), S * R, waves.shape[1]) @ waves).reshape(-1, S, R, size)
        return out


@kernel
def _cascade(G: Array, shares: Array, h_d: Array, h_r: Array) -> tuple[Array, Array]:
    (M, N), B = G.shape, len(h_r)
    H, power = np.empty((B, M, N), np.complex128), np.empty((B, 2))
    for b in range(B):
        direct = reflected = 0.0
        for m in range(M):
            direct += abs2(h_d[b, m])
            for n in range(N):
                H[b, m, n] = G[m, n] * h_r[b, n]
        for n in range(N):
            reflected += shares[n] * abs2(h_r[b, n])
        power[b, 0], power[b, 1] = direct / M, reflected
    return H, power


@kernel
def _add_waves(
    gain: Array, leaving: Array, arriving: Array, places: Array, moved: Array, axes: Array, reflects: bool, out: Array
) -> None:
    """Add each path's plane wave to `out` (B, rows, columns)."""
    (_, rows, columns), P = out.shape, gain.shape[1]
    turns, phasors = np.empty(3 * P), np.empty(3 * P, np.complex128)
    sizes, row = np.empty(P), np.empty(columns, np.complex128)
    for b in range(len(places)):
        t = places[b]
        for p in range(P):
            up = along = ahead = walked = 0.0
            for i in range(3):
                up += leaving[t, p, i] * axes[0, i]
                along += leaving[t, p, i] * axes[1, i]
                ahead += leaving[t, p, i] * axes[2, i]
                walked += arriving[t, p, i] * moved[b, i]
            turns[p], turns[P + p] = up, along
            turns[2 * P + p] = walked - (up * (rows - 1) + along * (columns - 1)) / 2
            sizes[p] = math.sqrt(max(ahead, 0.0)) if reflects else 1.0
        for i in range(3 * P):
            phasors[i] = phasor(TURN * (turns[i] - np.rint(turns[i])))
        for p in range(P):
            wave = gain[t, p] * sizes[p] * phasors[2 * P + p]
            if wave == 0:
                continue
            for c in range(columns):
                row[c] = wave
                wave *= phasors[P + p]
            wave = 1 + 0j
            for r in range(rows):
                for c in range(columns):
                    out[b, r, c] += wave * row[c]
                wave *= phasors[p]
