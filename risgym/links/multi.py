"""The downlink from an M-antenna base station to K users who share an N-element RIS."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from risgym import checks
from risgym.checks import Array
from risgym.links.base import BaseLink, se_cap
from risgym.links.multi_kernels import MAX_USERS, rate_gradient, user_rates
from risgym.links.precoders import PRECODERS
from risgym.links.single import Link
from risgym.links.sum_rate import zero_forcing_gradient

MAX_WEIGHT = 1e6


def check_weights(name: str, weights: Any, n_users: int) -> Array:
    """`weights` as a (K,) array of numbers from 0 to `MAX_WEIGHT`, not all zero. None gives ones."""
    weights = np.ones(n_users) if weights is None else np.array(checks.finite_array(name, weights))
    if weights.shape != (n_users,):
        raise ValueError(f"{name} must hold one number for each of the {n_users} users, got shape {weights.shape}")
    for extreme in (weights.min(), weights.max()):
        checks.number(f"each of {name}", float(extreme), 0, MAX_WEIGHT)
    if not weights.any():
        raise ValueError(f"{name} must not all be zero")
    return weights


@dataclass(frozen=True, eq=False)
class MultiUserLink(BaseLink):
    """A batch of channels to K users, each sent a stream of its own. User k's channel is h_k = h_d[k] + H[k] x.

    Where a method takes a `precoder`, that is None for the link's own, "wmmse", "rzf", or an array W (..., M, K)
    whose column k carries user k's stream. W is scaled to the power limit, so only its direction matters; an all-zero
    W sends nothing.

    Attributes:
        h_d: (..., K, M) complex, base station to each user. Zeros for a blocked path. K is at most 64.
        H: (..., K, M, N) complex, each user's cascade G diag(h_r) through each element.
        snr_db: Total transmit power over one user's noise power in dB; one number, or one per channel.
        rho_b: Distortion power at each base-station antenna, as a share of that antenna's signal power.
        rho_u: Distortion power at each user, as a share of the power that it receives.
        element: The reflection coefficients that each element can take.
        weights: (K,) how much each user's rate counts in the SE, at least 0. Ones by default.
        precoding: The link's own precoder, for which solvers choose the phases: "wmmse", a local maximum of the SE, or
            "rzf", regularised zero forcing.
    """

    _AXES = "KM"

    _: KW_ONLY
    weights: Any = None
    precoding: str = "wmmse"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.integer("the number of users K", self.n_users, 1, MAX_USERS)
        object.__setattr__(self, "weights", check_weights("weights", self.weights, self.n_users))
        self.weights.flags.writeable = False
        checks.choice("precoding", self.precoding, PRECODERS)

    @property
    def n_users(self) -> int:
        """K."""
        return self.H.shape[-3]

    @property
    def cap(self) -> float:
        """An SE that distortion keeps the users below at any power: each one's own cap, times its weight, summed."""
        return float(self.weights.sum()) * se_cap(self.n_antennas, self.rho, self.rho_u)

    def user(self, k: int) -> Link:
        """The link to user `k` alone, with all the power and no weight."""
        k = checks.integer("user", k, 0, self.n_users - 1)
        hardware: dict[str, Any] = {"rho_b": self.rho_b, "rho_u": self.rho_u, "element": self.element}
        return Link(self.h_d[..., k, :], self.H[..., k, :, :], snr_db=self.snr_db, **hardware)

    def channel(self, theta: ArrayLike) -> Array:
        """The overall channels h (..., K, M) at phases `theta` (..., N), which broadcast against the batch."""
        return self.h_d + np.einsum("...kmn,...n->...km", self.H, self._coefficients(theta))

    def precoder(self, theta: ArrayLike, method: str | None = None) -> Array:
        """(..., M, K) precoder of unit Frobenius norm for phases `theta` (..., N): the link's own, or by `method`."""
        if self._is_single(method := self._named(method)):
            return self._single.precoder(theta)[..., None]
        shape, _, W, _ = self._flattened(theta, method)
        return W.reshape(shape + W.shape[1:])

    def rates(self, theta: ArrayLike, precoder: ArrayLike | str | None = None) -> Array:
        """(..., K) each user's rate in bit/s/Hz, not weighted, at phases `theta` (..., N) in radians."""
        if self._is_single(precoder):
            return np.asarray(self._single.spectral_efficiency(theta))[..., None]
        shape, h, W, sigma2 = self._flattened(theta, precoder)
        return user_rates(h, W, self.rho, self.rho_u, sigma2).reshape(*shape, self.n_users)

    def spectral_efficiency(self, theta: ArrayLike, precoder: ArrayLike | str | None = None) -> Array:
        """(...) weighted sum of the `rates`, in bit/s/Hz."""
        return (self.rates(theta, precoder) * self.weights).sum(axis=-1)

    def gradient(self, theta: ArrayLike, precoder: ArrayLike | str | None = None) -> Array:
        """(..., N) derivative of `spectral_efficiency` in each phase, in bit/s/Hz per radian.

        A named precoder follows the phases, and an array is held. The derivative is zero for a phase beyond the end of
        an arc. Discrete states are refused.
        """
        if self._is_single(precoder):
            return self.weights[0] * self._single.gradient(theta)
        shape, h, W, sigma2 = self._flattened(theta, precoder)
        H = _as_batch(self.H, shape, 3)
        if (precoder is None or isinstance(precoder, str)) and self._named(precoder) == "rzf":
            sigma = np.sqrt(sigma2)[:, None, None]
            by_h = zero_forcing_gradient(h / sigma, self.weights.copy(), self.rho, self.rho_u) / sigma
            g = np.einsum("bkmn,bkm->bn", H, by_h.conj()).conj()
        else:  # "wmmse" is at a maximum, so that its own change adds nothing
            g = rate_gradient(H, h, W, self.weights.copy(), self.rho, self.rho_u, sigma2)
        return self._by_phase(g.reshape(*shape, self.n_elements), theta)

    @cached_property
    def _single(self) -> Link:
        return self.user(0)

    def _named(self, method: Any) -> str:
        return self.precoding if method is None else checks.choice("precoder", method, PRECODERS)

    def _is_single(self, precoder: Any) -> bool:
        """With one user every named precoder is the optimal one, which `Link` has in closed form."""
        return self.n_users == 1 and (precoder is None or (isinstance(precoder, str) and precoder in PRECODERS))

    def _flattened(self, theta: ArrayLike, precoder: Any) -> tuple[tuple[int, ...], Array, Array, Array]:
        """The broadcast batch shape, and h, W and sigma2 with one batch axis, as the kernels take them."""
        h = self.channel(theta)
        shape = h.shape[:-2]
        if precoder is None or isinstance(precoder, str):
            find = PRECODERS[self._named(precoder)]
            h, sigma2 = _as_batch(h, shape, 2), _as_batch(self.sigma2, shape, 0)
            return shape, h, find(h, self.weights.copy(), self.rho, self.rho_u, sigma2), sigma2
        W, wanted = checks.finite_array("precoder", precoder, complex), (*shape, self.n_antennas, self.n_users)
        fits = all(1 in pair or pair[0] == pair[1] for pair in zip(W.shape[::-1], wanted[::-1], strict=False))
        if W.shape[-2:] != wanted[-2:] or not fits:
            raise ValueError(f"precoder must have shape (..., M, K) = {wanted} or broadcast to it, got {W.shape}")
        largest = np.abs(W).max(axis=(-2, -1), keepdims=True)
        W = W / np.where(largest > 0, largest, 1)  # so that its square neither overflows nor vanishes
        shape = np.broadcast_shapes(shape, W.shape[:-2])
        return shape, _as_batch(h, shape, 2), _as_batch(W, shape, 2), _as_batch(self.sigma2, shape, 0)


def _as_batch(values: Array, shape: tuple[int, ...], own_axes: int) -> Array:
    """A copy of `values` broadcast to the batch `shape`, with the batch flattened to one axis."""
    own = values.shape[values.ndim - own_axes :]
    return np.array(np.broadcast_to(values, shape + own), order="C").reshape(-1, *own)
