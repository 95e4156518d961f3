"""What a link to one user and a link to several share: the checks, the batch and the overall channel."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from risgym import checks
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.elements.practical import PracticalElement

DEFAULT_SNR_DB = -10.0
DEFAULT_RHO = 0.0025
MAX_SNR_DB = 300.0
MAX_GAIN = 1e30  # with MAX_SNR_DB, keeps the squared powers in the formulas within double precision
MAX_ANTENNAS = 1024
MAX_ELEMENTS = 65_536
# The kinds of link. Solvers, baselines and references each say which of them they serve.
ONE_USER, SEVERAL_USERS, GENERAL = "one user", "several users", "a general link"
KINDS: tuple[str, ...] = (ONE_USER, SEVERAL_USERS, GENERAL)
_PHYSICS = ("value", "spectral_efficiency", "rates", "snr", "channel", "coefficients", "precoder", "sigma2")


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


def check_snr(snr_db: Any, shape: tuple[int, ...]) -> Any:
    """`snr_db` as one number, or a new array of the batch's `shape`."""
    snr_db = checks.finite_array("snr_db", snr_db)
    if snr_db.shape not in ((), shape):
        raise ValueError(f"snr_db must be one number or have the batch shape {shape}, got {snr_db.shape}")
    for extreme in (snr_db.min(initial=0), snr_db.max(initial=0)):
        checks.number("snr_db", float(extreme), -MAX_SNR_DB, MAX_SNR_DB)
    return snr_db.copy() if snr_db.ndim else float(snr_db)


def own_channel(name: str, channel: Any) -> Array:
    """A checked, complex and read-only copy."""
    check_gains(name, channel := np.array(checks.finite_array(name, channel, complex), order="C"))
    channel.flags.writeable = False
    return channel


@dataclass(frozen=True, eq=False)
class BaseLink(ABC):
    """A batch of channels with the hardware at both ends. `Link` describes the attributes, and `AnyLink` the rest."""

    _AXES: ClassVar[str]  # the axes of one channel's h_d, a letter each

    h_d: Array = field(repr=False)
    H: Array = field(repr=False)
    _: KW_ONLY
    snr_db: Any = DEFAULT_SNR_DB
    rho_b: float = DEFAULT_RHO
    rho_u: float = DEFAULT_RHO
    element: Element = field(default_factory=PracticalElement)

    def __post_init__(self) -> None:
        for name in ("h_d", "H"):
            object.__setattr__(self, name, own_channel(name, getattr(self, name)))
        if self.H.ndim <= len(self._AXES) or self.H.shape[:-1] != self.h_d.shape:
            axes = ", ".join(["...", *self._AXES])
            raise ValueError(f"h_d must have shape ({axes}) and H ({axes}, N), got {self.h_d.shape} and {self.H.shape}")
        checks.integer("the number of antennas M", self.n_antennas, 1, MAX_ANTENNAS)
        checks.integer("the number of elements N", self.n_elements, 1, MAX_ELEMENTS)
        object.__setattr__(self, "snr_db", check_snr(self.snr_db, self.shape))
        for name in ("rho_b", "rho_u"):
            object.__setattr__(self, name, checks.number(name, getattr(self, name), 0, 1))
        if not isinstance(self.element, Element):
            raise ValueError(f"element must be a risgym.Element such as PracticalElement(), got {self.element!r}")

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape, written ... elsewhere."""
        return self.h_d.shape[: -len(self._AXES)]

    @property
    @abstractmethod
    def n_users(self) -> int:
        """K."""

    @property
    def kind(self) -> str:
        """One of `KINDS`."""
        return SEVERAL_USERS if self.n_users > 1 else ONE_USER

    @property
    def n_antennas(self) -> int:
        """M."""
        return self.H.shape[-2]

    @property
    def n_elements(self) -> int:
        """N."""
        return self.H.shape[-1]

    @property
    def n_phases(self) -> int:
        """N, since each element has one phase."""
        return self.n_elements

    @property
    def hops(self) -> tuple[Array, Array, Array | None]:
        """(h_d, H, None) with the axes of a general link: one subcarrier, K users and one antenna each."""
        axes = (*self.shape, 1, self.n_users, 1, self.n_antennas)
        return self.h_d.reshape(axes), self.H.reshape(*axes, self.n_elements), None

    @property
    def blind_controls(self) -> Array:
        """(0,), since a passive surface has no controls besides its phases."""
        return np.zeros(0)

    def checked_controls(self, controls: Any) -> Array:
        """(..., 0), since a passive surface has no controls besides its phases."""
        if controls is not None and np.size(controls):
            raise ValueError("a passive surface has no controls besides its phases")
        return self.blind_controls if controls is None else np.asarray(controls, float)

    @property
    def rho(self) -> float:
        """rho_b (1 + rho_u)."""
        return combined_distortion(self.rho_b, self.rho_u)

    @property
    def sigma2(self) -> Array:
        """(...) noise power over transmit power."""
        return np.broadcast_to(noise_power(self.snr_db), self.shape)

    def __getitem__(self, index: Any) -> Self:
        """The channels at `index` of the batch axes."""
        snr_db = self.snr_db[index] if np.ndim(self.snr_db) else self.snr_db
        if not self.shape:
            raise IndexError("this link is a single channel, not a batch")
        index = index if isinstance(index, tuple) else (index,)
        whole = (slice(None),) * len(self._AXES)
        return replace(self, h_d=self.h_d[*index, *whole], H=self.H[*index, *whole, :], snr_db=snr_db)

    @property
    @abstractmethod
    def cap(self) -> float:
        """An SE that distortion keeps every channel below."""

    @abstractmethod
    def spectral_efficiency(self, theta: ArrayLike) -> Array:
        """(...) bit/s/Hz at phases `theta` (..., N) in radians, with the link's own precoder."""

    def value(self, theta: ArrayLike) -> Array:
        """(...) what solvers maximise, which on this link is the `spectral_efficiency`."""
        return self.spectral_efficiency(theta)

    @abstractmethod
    def precoder(self, theta: ArrayLike) -> Array:
        """The link's own precoder at phases `theta` (..., N)."""

    def _coefficients(self, theta: ArrayLike) -> Array:
        """The reflection coefficients at `theta`, whose shape must fit the batch."""
        x = self.element.coefficient(theta)
        batches_fit = all(
            1 in pair or pair[0] == pair[1] for pair in zip(x.shape[-2::-1], self.shape[::-1], strict=False)
        )
        if x.shape[-1:] != (self.n_elements,) or not batches_fit:
            raise ValueError(
                f"theta must have shape {(*self.shape, self.n_elements)} or broadcast to it, got {x.shape}"
            )
        return x

    def _by_phase(self, by_conjugate: Array, theta: ArrayLike) -> Array:
        """dSE/dtheta from dSE/d conj(x), by the chain rule."""
        return 2 * (by_conjugate.conj() * self.element.slope(theta)).real


def require_plain(link: Any) -> None:
    """Refuse a user's subclass of a link that redefines its physics, since solvers and envs would not call that."""
    own = [cls for cls in type(link).__mro__ if not cls.__module__.startswith("risgym.")]
    ours = next(cls for cls in type(link).__mro__ if cls not in own)
    physics = [name for name in _PHYSICS if hasattr(ours, name)]
    if isinstance(link, BaseLink):  # whose `value` is only another name, which a released subclass may have taken
        physics.remove("value")
    if changed := [name for name in physics if any(name in vars(cls) for cls in own)]:
        raise ValueError(
            f"{type(link).__name__} redefines {', '.join(changed)}, which the solvers and envs would ignore. Give your "
            "objective as the utility= of an env or a risgym.System, and your own surface as its ris="
        )
