"""From paths to the channels of planar arrays.

With p an element's position in wavelengths from its array's centre, and k a path's direction away from that array,

    channel[r, t] = sum over paths of  gain exp(j 2 pi k_arrival . p_r) exp(j 2 pi k_departure . p_t)

A user who has moved by p is one more such element. These are the physical coefficients, as the uplink's pilots see
them: the downlink receives h w, so its precoder is the conjugate of a `Link`'s.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from risgym.angles import TURN, phasor
from risgym.channels.arrays import Arrays
from risgym.checks import Array
from risgym.jit import kernel
from risgym.links.kernels import abs2
from risgym.sites.paths import Paths


def normal(facing_deg: float) -> Array:
    """(3,) the level unit vector at `facing_deg` anticlockwise from the x axis."""
    return np.array([math.cos(math.radians(facing_deg)), math.sin(math.radians(facing_deg)), 0.0])


@dataclass(frozen=True)
class Panel:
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

    def to_panel(self, paths: Paths, other: "Panel") -> Array:
        """(elements, other's elements) the channels along `paths` (P,) from this array to `other`."""
        count, gain = len(paths.gain), paths.gain[:, None]
        ends = [
            panel.to_users(Paths(g, 0 * gain.real, k[:, None], k[:, None]), np.arange(count), np.zeros((count, 3)))
            for panel, g, k in ((self, gain, paths.departure), (other, 1.0 * (gain != 0), paths.arrival))
        ]
        return ends[0].T @ ends[1]


class Equipped:
    """A site's three `hops`, between these `arrays`. It holds nothing for each place but the paths."""

    def __init__(self, hops: tuple[Paths, Paths, Paths], arrays: Arrays, bs_facing: float, ris_facing: float) -> None:
        bs_ris, self._direct, self._ris_user = hops
        self._bs = Panel(arrays.bs_array, (0.5, 0.5), bs_facing)
        self._ris = Panel(arrays.surface, arrays.spacings, ris_facing, reflects=True)
        self._G = self._bs.to_panel(bs_ris, self._ris)
        self._shares = abs2(self._G).mean(axis=0) / arrays.n_elements

    def __call__(self, places: Array, moved: Array) -> tuple[Array, Array, Array]:
        """h_d (B, M), H (B, M, N) and the mean power (B, 2) of their entries. The arguments are `Panel.to_users`'s."""
        h_d, h_r = self._bs.to_users(self._direct, places, moved), self._ris.to_users(self._ris_user, places, moved)
        return h_d, *_cascade(self._G, self._shares, h_d, h_r)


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
