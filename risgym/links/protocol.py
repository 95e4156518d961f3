"""What `Link`, `MultiUserLink` and `System` all offer, so that their users need not ask which they have."""

from typing import Any, Protocol, Self

from numpy.typing import ArrayLike

from risgym.checks import Array
from risgym.elements.base import Element


class AnyLink(Protocol):
    """A batch of channels of shape (...), with K users, M base-station antennas and N elements."""

    @property
    def kind(self) -> str:
        """One of `risgym.links.base.KINDS`, by which a registry finds the solvers that fit."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape."""

    @property
    def n_users(self) -> int:
        """K."""

    @property
    def n_antennas(self) -> int:
        """M."""

    @property
    def n_elements(self) -> int:
        """N."""

    @property
    def n_phases(self) -> int:
        """n, the length of `theta`. It is N, unless an element has several phases."""

    @property
    def hops(self) -> tuple[Array, Array, Array | None]:
        """h_d, G and h_r as in a `System`, with all their axes. Where h_r is None, G holds the cascade."""

    @property
    def element(self) -> Element:
        """The reflection coefficients that an element can take."""

    @property
    def weights(self) -> Array:
        """(K,) each user's weight in the spectral efficiency."""

    @property
    def precoding(self) -> str:
        """The name of the link's own precoder, "wmmse" or "rzf"."""

    @property
    def snr_db(self) -> Any:
        """The power limit over a user's noise power in dB: one number, or one for each channel."""

    @property
    def sigma2(self) -> Array:
        """(...) the noise power over the power limit."""

    @property
    def blind_controls(self) -> Array:
        """(C N,) the surface's further controls where none are given. A passive surface has none."""

    def checked_controls(self, controls: Any) -> Array:
        """The feasible controls (..., C N) for those that a caller gave. None gives the blind ones."""

    def spectral_efficiency(self, theta: ArrayLike) -> Array:
        """(...) bit/s/Hz at the phases `theta` (..., n) in radians, with the link's own precoder."""

    def value(self, theta: ArrayLike) -> Array:
        """(...) what solvers maximise: the link's utility, or else its spectral efficiency."""

    def precoder(self, theta: ArrayLike) -> Array:
        """The link's own precoder at the phases `theta`."""

    def gradient(self, theta: ArrayLike) -> Array:
        """(..., n + C N) the derivative of the link's value in each phase, and then in each control."""

    def __getitem__(self, index: Any) -> Self:
        """The channels at `index` of the batch axes."""
