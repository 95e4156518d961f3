"""Time division: the users are served one at a time, each with phases and a beam that the env sets for it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from risgym.channels.frame import beside
from risgym.channels.source import Source
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.envs.link_model import LinkResult, one_if_zero
from risgym.envs.sensing import Sensing
from risgym.envs.sensors.base import Sensor
from risgym.envs.world import World
from risgym.links.kernels import antenna_quality
from risgym.links.single import Link
from risgym.links.slots import Alignment, aligned
from risgym.tensors import Tensor, library, squared

_RATE_UNIT = 4.0  # bit/s/Hz that are observed as 1
_MAX_RATE = 400.0


class Slots(NamedTuple):
    """What each user would get, had it all the time. All but `picks` are tensors in torch."""

    picks: Array  # (B, K, N) its setting, as indices into an `Alignment`
    paths: Tensor  # (B, K, 1 + surfaces, M) the parts of its overall channel, over the noise's amplitude
    rates: Tensor  # (B, K) in bit/s/Hz


class TimeDivision:
    """Takes the place of a link model where `access` is "tdma". Each user's slot is the paper's single-user link.

    Args:
        sensing: The hardware and the users' weights.
        n_surfaces: How many surfaces share the elements.
        utility: From rates (B, K) to values (B,).
    """

    def __init__(self, sensing: Sensing, n_surfaces: int, utility: Callable[[Tensor], Tensor]) -> None:
        self._sensing = sensing
        self._n_surfaces = n_surfaces
        self._utility = utility
        self._weights = sensing.weights
        self._alignment = Alignment.of(sensing.surface_element)

    def settings(self, source: Source, sigma2: Array) -> tuple[Array, Array]:
        """The `picks` and the `paths` of `Slots` for a source's present channels, as arrays."""
        h_d, H = (np.ascontiguousarray(part) for part in (source.h_d, source.H))
        _, table, centre = self._alignment
        picks, paths = aligned(h_d, H, table, centre, self._sensing.rho, sigma2, self._n_surfaces)
        return picks, paths * (sigma2**-0.5)[:, None, None, None]

    def rates(self, paths: Tensor) -> Tensor:
        """(..., K) each user's rate, had it all the time, for the `paths` of `Slots`."""
        quality = antenna_quality(squared(paths.sum(-2)), self._sensing.rho, 1).sum(-1)
        return library(quality).log1p(quality / (1 + self._sensing.rho_u * quality)) / math.log(2)

    def phases(self, slots: Slots) -> Array:
        """(B, K, N) in radians."""
        return self._alignment.phases[slots.picks]

    def evaluate(self, slots: Slots, shares: Tensor, sigma2: Tensor) -> LinkResult:
        """What the time `shares` (B, K) give."""
        rates = shares * slots.rates
        se = (rates * beside(self._weights, rates)).sum(1)
        h = slots.paths.sum(2) * (sigma2**0.5)[:, None, None]
        return LinkResult(se, h, rates, utility=None if self._sensing.sums_rates else self._utility(rates))

    def link(self, source: Source, snr_db: Any, element: Element) -> Link:
        """(B, K) each user's own link."""
        snr_db = np.broadcast_to(np.reshape(snr_db, (-1, 1)), source.h_d.shape[:2])
        hardware = {"rho_b": self._sensing.rho_b, "rho_u": self._sensing.rho_u}
        return Link(source.h_d, source.H, snr_db=snr_db, element=element, **hardware)


def scaled_paths(paths: Tensor, factors: Tensor) -> Tensor:
    """The `paths` of `Slots`, with the amplitudes of the three hops times `factors` (surfaces, B, K, 3)."""
    xp = library(factors)
    each = xp.concatenate([factors[:1, ..., 0], factors[..., 1] * factors[..., 2]])
    return paths * xp.moveaxis(each, 0, -1)[..., None]


def shares_of(entries: Tensor) -> Tensor:
    """(..., K) time shares in proportion to 1 + the action's `entries`. If all of those are -1 the shares are equal."""
    claims = 1 + entries.clip(-1, 1)
    total = claims.sum(-1)[..., None]
    return library(claims).where(total > 0, claims / one_if_zero(total), 1 / claims.shape[-1])


def entries_for(shares: Tensor) -> Tensor:
    """The inverse of `shares_of`, for `shares` (..., K) of any sum. The largest entry is 1."""
    return 2 * shares / one_if_zero(library(shares).amax(shares, -1)[..., None]) - 1


class SlotRates(Sensor):
    """Each user's rate in the coming step, had it all the time."""

    summary = "shows each user's exact rate"

    def high(self) -> Array:
        return np.full(self.sensing.n_users, _MAX_RATE / _RATE_UNIT)

    def observe(self, world: World) -> Array:
        slots: Any = world.truth
        return world.concatenate([slots.rates / _RATE_UNIT])

    def decode(self, observation: Any) -> dict[str, Any]:
        return {"rates": observation * _RATE_UNIT}
