"""The options that decide which channels an episode has. A source is given these and no others."""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from risgym import checks
from risgym.channels.arrays import SIZES, Arrays
from risgym.channels.function import ChannelFunction
from risgym.channels.geometry import PATHS, Geometry
from risgym.channels.stored import SPLITS, Channels
from risgym.checks import Array
from risgym.records import Record

SPEED_OF_LIGHT = 299_792_458.0
MAX_CORRELATED_ELEMENTS = 1024  # the correlation is a dense N x N matrix
_TAIL = 1e-3  # the share of a delay profile's power that lies beyond the last tap


@dataclass(frozen=True, kw_only=True)
class Motion(Record):
    """How fast the channels change within an episode. `moves` lists the ends that the env's dynamics move."""

    speed_mps: float = 0.0
    carrier_hz: float = 2.4e9
    step_s: float = 1e-3
    mobility: str = "gauss-markov"
    moves: tuple[str, ...] = field(default=(), metadata={"option": False})

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.number, speed_mps=(0, 1e4), carrier_hz=(1, 1e13), step_s=(1e-9, 1e3))

    @property
    def time_varying(self) -> bool:
        """Whether the channel changes from one step of an episode to the next."""
        return self.speed_mps > 0 or bool(self.moves)

    @property
    def doppler_turn(self) -> float:
        """2 pi f_D T: the radians by which a path from straight ahead turns in one step."""
        return 2 * math.pi * self.speed_mps * self.carrier_hz / SPEED_OF_LIGHT * self.step_s

    def jakes_correlation(self, lag: Any = 1) -> Any:
        """J0(2 pi f_D T lag): the correlation over `lag` steps of paths that arrive from all sides."""
        from scipy.special import j0  # slow to import, and only moving users need it

        return j0(self.doppler_turn * lag)


@dataclass(frozen=True, kw_only=True)
class Statistics(Arrays, Motion):
    """The constants of generated channels. Training episodes reveal them, so they are no secret from a policy."""

    rician_factor: Any = 1.0
    direct_link: bool = True
    blockage_db: float = 0.0
    geometry: Any = None
    spatial_correlation: bool = False
    delay_spread_s: float = 100e-9

    def __post_init__(self) -> None:
        if not isinstance(self.geometry, Geometry | None):  # first, since its surfaces decide the shapes
            self._set(geometry=Geometry.from_table(self.geometry))
        super().__post_init__()
        self._check(checks.flag, direct_link=(), spatial_correlation=())
        self._check(checks.number, blockage_db=(0, 200), delay_spread_s=(0, 1e-3))
        given = self.rician_factor
        factors = (
            checks.table("rician_factor", given, PATHS) if isinstance(given, dict) else dict.fromkeys(PATHS, given)
        )
        self._set(rician_factor={path: checks.number("rician_factor", factors.get(path, 1), 0, 1e12) for path in PATHS})
        if self.spatial_correlation and self.n_elements > MAX_CORRELATED_ELEMENTS:
            raise ValueError(
                f"spatial_correlation allows n_elements up to {MAX_CORRELATED_ELEMENTS}, got {self.n_elements}"
            )

    @property
    def direct_scale(self) -> float:
        """The factor on the direct path's amplitude."""
        return self.direct_link * 10 ** (-self.blockage_db / 20)

    @property
    def n_surfaces(self) -> int:
        return len(self.geometry.surfaces) if self.geometry else 1

    @property
    def tap_powers(self) -> Array:
        """(L,) the shares of a generated hop's scattered power that come 0, 1, 2, ... times 1 / `bandwidth_hz` late.

        They fall by the constant ratio that makes their RMS delay spread `delay_spread_s`. The line of sight comes with
        the first, and the cascade's taps are the convolution of its two hops'. L is at most S: S subcarriers cannot
        tell tap l + S from tap l, and adding it there keeps the ratio.
        """
        spread = self.delay_spread_s * self.bandwidth_hz
        ratio = (2 * spread / (1 + math.hypot(1, 2 * spread))) ** 2  # solves spread = sqrt(ratio) / (1 - ratio)
        powers = ratio ** np.arange(self.subcarriers)
        powers = powers[powers >= _TAIL]
        return powers / powers.sum()


class Places(Protocol):
    """What an env needs of a `risgym.Site`, whose files lie above these."""

    @property
    def carrier_hz(self) -> float: ...

    @property
    def digest(self) -> str: ...

    def indices(self, split: str, seed: int) -> Array: ...

    def _equipped(self, arrays: Arrays) -> Any:
        """A `risgym.sites.waves.Equipped`."""


@dataclass(frozen=True, kw_only=True)
class Propagation(Statistics):
    """Generated channels, a site's, or the option `channels`: as itself if it is stored data, and `draw` if code."""

    channels: Channels | None = None
    draw: ChannelFunction | None = field(default=None, metadata={"option": False})
    site: Places | None = None
    split: str = "train"
    split_seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.choice, split=(SPLITS,))
        self._check(checks.integer, split_seed=(0, 2**32 - 1))
        if self.finite is None and self.split == "all":
            raise ValueError("split='all' needs a channel file (channels=PATH) or a site")
        if self.finite is not None:
            self.finite.indices(self.split, self.split_seed)
        origin, sizes = fixed_sizes(self.channels, self.draw, self.geometry)
        for key, size in sizes.items():
            if size != getattr(self, key):
                raise ValueError(f"{origin} has {key}={size}, not {getattr(self, key)}; set {key}={size}")

    @property
    def finite(self) -> Channels | Places | None:
        """The stored channels or the site, of which each split is a part."""
        return self.channels or self.site

    @property
    def hops_apart(self) -> bool:
        """Whether G and h_r are known, and not just their product."""
        return self.channels._hops.h_r is not None if self.channels else self.draw is None or self.draw.apart

    @property
    def channel_entries(self) -> int:
        return super().channel_entries if self.hops_apart else math.prod(self.all_sizes)


def fixed_sizes(
    channels: Channels | None, draw: ChannelFunction | None, geometry: Geometry | None
) -> tuple[str, dict[str, int]]:
    """What fixes any of the sizes, in words, and those sizes."""
    if channels is not None:
        return "the channel file", dict(zip(SIZES, channels._hops.sizes, strict=True))
    if draw is not None:
        return f"the channel function {draw.name}", dict(zip(SIZES, draw.sizes, strict=True))
    return "the geometry's list of users", {"n_users": len(geometry.users)} if geometry and geometry.users else {}
