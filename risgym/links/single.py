"""The downlink from an M-antenna base station to one user through an N-element RIS."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from risgym.checks import Array
from risgym.links.base import BaseLink, se_cap
from risgym.links.kernels import abs2, antenna_quality, antenna_weight, se_from_quality, se_slope


def optimal_precoder(h: Array, rho: float, sigma2: ArrayLike) -> Array:
    """(..., M) unit-norm precoder for one user with the overall channel h (..., M)."""
    w = h * (1 / (rho * abs2(h) + sigma2))
    size = np.sqrt(np.einsum("...m,...m->...", w, w.conj()).real)[..., None]
    if (size > 1e-100).all():
        return w * (1 / size)
    largest = np.abs(w).max(axis=-1, keepdims=True)  # the squares have vanished, or there is no channel at all
    w = np.where(largest > 1e-300, w / np.maximum(largest, 1e-300), 1)  # and then any precoder is optimal
    return w / np.linalg.norm(w, axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Link(BaseLink):
    """A batch of channels with the hardware at both ends. The overall channel is h = h_d + H x.

    Attributes:
        h_d: (..., M) complex, base station to user. Zeros for a blocked path.
        H: (..., M, N) complex, the cascade G diag(h_r) through each element.
        snr_db: Transmit power over noise power in dB; one number, or one per channel. The channels are used as
            given, so with unit-variance channels this is the SNR of one path.
        rho_b: Distortion power at each base-station antenna, as a share of that antenna's signal power.
        rho_u: Distortion power at the user, as a share of the received power.
        element: The reflection coefficients that each element can take.
    """

    _AXES = "M"
    precoding = "wmmse"  # with one user, every named precoder is the optimal one

    @property
    def weights(self) -> Array:
        """(1,) the one user's weight, which is 1."""
        return np.ones(1)

    @property
    def n_users(self) -> int:
        """1."""
        return 1

    @property
    def cap(self) -> float:
        """The SE that distortion allows at infinite power or N; infinite on ideal transceivers."""
        return se_cap(self.n_antennas, self.rho, self.rho_u)

    def channel(self, theta: ArrayLike) -> Array:
        """The overall channel h (..., M) at phases `theta` (..., N), which broadcast against the batch."""
        return self.h_d + np.einsum("...mn,...n->...m", self.H, self._coefficients(theta))

    def snr(self, theta: ArrayLike) -> Array:
        """(...) linear ratio of signal to distortion and noise at the user, with the optimal precoder."""
        return np.expm1(self.spectral_efficiency(theta) * np.log(2))

    def spectral_efficiency(self, theta: ArrayLike) -> Array:
        """(...) bit/s/Hz at phases `theta` (..., N) in radians, with the optimal precoder."""
        q = antenna_quality(abs2(self.channel(theta)), self.rho, self.sigma2[..., None]).sum(axis=-1)
        return se_from_quality(q, self.rho_u)

    def precoder(self, theta: ArrayLike) -> Array:
        """(..., M) optimal unit-norm weights w for the received signal h^H w s. Equal to MRT only if rho_b = 0."""
        return optimal_precoder(self.channel(theta), self.rho, self.sigma2[..., None])

    def gradient(self, theta: ArrayLike) -> Array:
        """(..., N) derivative of `spectral_efficiency` in each phase, in bit/s/Hz per radian.

        It is zero for a phase beyond the end of an arc. An element with discrete states has none, and is refused.
        """
        h, sigma2 = self.channel(theta), self.sigma2[..., None]
        q = antenna_quality(abs2(h), self.rho, sigma2).sum(axis=-1, keepdims=True)
        by_h = se_slope(q, self.rho_u) * antenna_weight(abs2(h), self.rho, sigma2) * h
        return self._by_phase(np.einsum("...mn,...m->...n", self.H, by_h.conj()).conj(), theta)
