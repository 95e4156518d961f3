"""The downlink from an M-antenna base station to one user through an N-element RIS."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from risgym import checks
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.elements.practical import PracticalElement
from risgym.links.kernels import abs2, antenna_quality, se_from_quality

DEFAULT_SNR_DB = -10.0
DEFAULT_RHO = 0.0025
MAX_SNR_DB = 300.0
MAX_GAIN = 1e30  # with MAX_SNR_DB, keeps the squared powers in the formulas within double precision
MAX_ANTENNAS = 1024
MAX_ELEMENTS = 65_536


def noise_power(snr_db: Any) -> Any:
    """sigma^2: the user's noise power over the transmit power."""
    return 10.0 ** (-snr_db / 10)


def combined_distortion(rho_b: float, rho_u: float) -> float:
    """rho: the base station's distortion, and the user's distortion of it."""
    return rho_b * (1 + rho_u)


def se_cap(n_antennas: int, rho: float, rho_u: float) -> float:
    """The SE at Q = M / rho, which no channel exceeds."""
    floor = rho / n_antennas + rho_u
    return math.log2(1 + 1 / floor) if floor else math.inf


def check_gains(name: str, channel: Array) -> None:
    """Refuse NaN, infinity and magnitudes past `MAX_GAIN`, a block at a time so that a large array is not copied."""
    flags: Any = ["external_loop", "buffered", "zerosize_ok", "refs_ok"]
    for block in np.nditer(channel, flags, buffersize=2**16):
        if channel.dtype.kind not in "iufc" or not float(np.abs(block).max()) <= MAX_GAIN:
            largest = np.abs(checks.finite_array(name, channel, complex)).max()
            raise ValueError(f"{name} must be at most {MAX_GAIN:g} in magnitude, got {largest:g}")


@dataclass(frozen=True, eq=False)
class Link:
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

    h_d: Array = field(repr=False)
    H: Array = field(repr=False)
    _: KW_ONLY
    snr_db: Any = DEFAULT_SNR_DB
    rho_b: float = DEFAULT_RHO
    rho_u: float = DEFAULT_RHO
    element: Element = field(default_factory=PracticalElement)

    def __post_init__(self) -> None:
        for name in ("h_d", "H"):
            channel = np.array(checks.finite_array(name, getattr(self, name), complex), order="C")
            check_gains(name, channel)
            channel.flags.writeable = False
            object.__setattr__(self, name, channel)
        if self.H.ndim < 2 or self.H.shape[:-1] != self.h_d.shape:
            raise ValueError(f"h_d must have shape (..., M) and H (..., M, N), got {self.h_d.shape} and {self.H.shape}")
        checks.integer("the number of antennas M", self.n_antennas, 1, MAX_ANTENNAS)
        checks.integer("the number of elements N", self.n_elements, 1, MAX_ELEMENTS)
        snr_db = checks.finite_array("snr_db", self.snr_db)
        if snr_db.shape not in ((), self.shape):
            raise ValueError(f"snr_db must be one number or have the batch shape {self.shape}, got {snr_db.shape}")
        for extreme in (snr_db.min(initial=0), snr_db.max(initial=0)):
            checks.number("snr_db", float(extreme), -MAX_SNR_DB, MAX_SNR_DB)
        object.__setattr__(self, "snr_db", snr_db.copy() if snr_db.ndim else float(snr_db))
        for name in ("rho_b", "rho_u"):
            object.__setattr__(self, name, checks.number(name, getattr(self, name), 0, 1))
        if not isinstance(self.element, Element):
            raise ValueError(f"element must be a risgym.Element such as PracticalElement(), got {self.element!r}")

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape, written ... elsewhere."""
        return self.H.shape[:-2]

    @property
    def n_antennas(self) -> int:
        """M."""
        return self.H.shape[-2]

    @property
    def n_elements(self) -> int:
        """N."""
        return self.H.shape[-1]

    @property
    def rho(self) -> float:
        """rho_b (1 + rho_u)."""
        return combined_distortion(self.rho_b, self.rho_u)

    @property
    def sigma2(self) -> Array:
        """(...) noise power over transmit power."""
        return np.broadcast_to(noise_power(self.snr_db), self.shape)

    @property
    def cap(self) -> float:
        """The SE that distortion allows at infinite power or N; infinite on ideal transceivers."""
        return se_cap(self.n_antennas, self.rho, self.rho_u)

    def __getitem__(self, index: Any) -> "Link":
        """The channels at `index` of the batch axes."""
        snr_db = self.snr_db[index] if np.ndim(self.snr_db) else self.snr_db
        if not self.shape:
            raise IndexError("this link is a single channel, not a batch")
        index = index if isinstance(index, tuple) else (index,)
        return replace(self, h_d=self.h_d[*index, :], H=self.H[*index, :, :], snr_db=snr_db)

    def channel(self, theta: ArrayLike) -> Array:
        """The overall channel h (..., M) at phases `theta` (..., N), which broadcast against the batch."""
        x = self.element.coefficient(theta)
        batches_fit = all(
            1 in pair or pair[0] == pair[1] for pair in zip(x.shape[-2::-1], self.shape[::-1], strict=False)
        )
        if x.shape[-1:] != (self.n_elements,) or not batches_fit:
            raise ValueError(
                f"theta must have shape {(*self.shape, self.n_elements)} or broadcast to it, got {x.shape}"
            )
        return self.h_d + np.einsum("...mn,...n->...m", self.H, x)

    def snr(self, theta: ArrayLike) -> Array:
        """(...) linear ratio of signal to distortion and noise at the user, with the optimal precoder."""
        return np.expm1(self.spectral_efficiency(theta) * np.log(2))

    def spectral_efficiency(self, theta: ArrayLike) -> Array:
        """(...) bit/s/Hz at phases `theta` (..., N) in radians, with the optimal precoder."""
        q = antenna_quality(abs2(self.channel(theta)), self.rho, self.sigma2[..., None]).sum(axis=-1)
        return se_from_quality(q, self.rho_u)

    def precoder(self, theta: ArrayLike) -> Array:
        """(..., M) optimal unit-norm weights w for the received signal h^H w s. Equal to MRT only if rho_b = 0."""
        h = self.channel(theta)
        w = h / (self.rho * abs2(h) + self.sigma2[..., None])
        w = np.where(w.any(axis=-1, keepdims=True), w, 1)  # with no channel at all, any precoder is optimal
        return w / np.linalg.norm(w, axis=-1, keepdims=True)
