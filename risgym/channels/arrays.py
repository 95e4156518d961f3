"""The sizes of a link, and how its antennas and elements lie."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.links.base import MAX_ANTENNAS, MAX_ELEMENTS
from risgym.links.multi_kernels import MAX_USERS
from risgym.records import Record

MAX_USER_ANTENNAS = 16
MAX_SUBCARRIERS = 4096
SIZES = ("subcarriers", "n_users", "user_antennas", "n_antennas", "n_elements")  # the options behind S, K, R, M and N
SIZE_OF = {"surface": "n_elements", "bs_array": "n_antennas"}


def checked_shape(name: str, value: Any) -> tuple[int, int]:
    """`value` as (rows, columns)."""
    if not isinstance(value := checks.plain(value), list | tuple) or len(value) != 2:
        raise ValueError(f"{name} must be (rows, columns), such as (8, 32); got {value!r:.80}")
    rows, columns = (checks.integer(f"each side of {name}", side, 1, MAX_ELEMENTS) for side in value)
    return rows, columns


@dataclass(frozen=True, kw_only=True)
class Arrays(Record):
    """S subcarriers, K users with R antennas each, M antennas and N elements.

    Base station and surface are numbered row by row, and their shapes are always set. Several surfaces share the rows
    of `surface` equally, the first rows being the first one's.
    """

    n_users: int = 1
    n_antennas: int = 10
    n_elements: int = 36
    surface: Any = None
    bs_array: Any = None
    element_spacing: Any = 0.5
    user_antennas: int = 1
    subcarriers: int = 1
    bandwidth_hz: float = 20e6

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.integer, n_antennas=(1, MAX_ANTENNAS), n_elements=(1, MAX_ELEMENTS), n_users=(1, MAX_USERS))
        self._check(checks.integer, user_antennas=(1, MAX_USER_ANTENNAS), subcarriers=(1, MAX_SUBCARRIERS))
        self._check(checks.number, bandwidth_hz=(1, 1e12))
        self._check(checked_shape, surface=(), bs_array=())
        if self.surface and self.surface[0] % self.n_surfaces:
            raise ValueError(
                f"the geometry's {self.n_surfaces} surfaces share the rows of surface={self.surface} equally, so those "
                f"must be a multiple of {self.n_surfaces}"
            )
        if self.n_elements % self.n_surfaces:
            raise ValueError(
                f"the geometry's {self.n_surfaces} surfaces share n_elements={self.n_elements} equally, so that must "
                f"be a multiple of {self.n_surfaces}"
            )
        for name, size in SIZE_OF.items():
            shape = vars(self)[name] = getattr(self, name) or self.implied_shapes[name]
            if math.prod(shape) != getattr(self, size):
                raise ValueError(f"{name}={shape} makes {size}={math.prod(shape)}, not {getattr(self, size)}")
        pair = self.element_spacing if isinstance(self.element_spacing, list | tuple) else [self.element_spacing] * 2
        if len(pair) != 2:
            raise ValueError(f"element_spacing must be a number or (between rows, between columns), got {pair!r:.80}")
        up, along = (checks.number("element_spacing", value, 1e-3, 10) for value in pair)
        self._set(element_spacing=up if up == along else (up, along))

    @property
    def implied_shapes(self) -> dict[str, tuple[int, int]]:
        """The shapes if none is given: the most nearly square surface, and antennas in one level line."""
        each = self.n_elements // self.n_surfaces
        rows = max(r for r in range(1, math.isqrt(each) + 1) if each % r == 0)
        return {"surface": (self.n_surfaces * rows, each // rows), "bs_array": (1, self.n_antennas)}

    @property
    def n_surfaces(self) -> int:
        """How many surfaces share the N elements. Only a geometry places several."""
        return 1

    @property
    def each_surface(self) -> tuple[int, int]:
        """(rows, columns) of one of them."""
        return self.surface[0] // self.n_surfaces, self.surface[1]

    @property
    def spacings(self) -> tuple[float, float]:
        """Wavelengths between the surface's rows, and between its columns. Antennas are half a wavelength apart."""
        return self.element_spacing if isinstance(self.element_spacing, tuple) else (self.element_spacing,) * 2

    @property
    def sizes(self) -> tuple[int, int, int]:
        """(K, M, N)."""
        return self.n_users, self.n_antennas, self.n_elements

    @property
    def all_sizes(self) -> tuple[int, int, int, int, int]:
        """(S, K, R, M, N)."""
        return self.subcarriers, self.n_users, self.user_antennas, self.n_antennas, self.n_elements

    @property
    def further_axes(self) -> bool:
        """Whether S or R is above 1, so that a source has only its `hops`, and no cascade is ever formed."""
        return self.subcarriers > 1 or self.user_antennas > 1

    @property
    def channel_entries(self) -> int:
        """The complex numbers that one channel is held as."""
        S, K, R, M, N = self.all_sizes
        return S * (M * N + K * R * (M + N)) if self.further_axes else K * M * N

    @property
    def offsets_hz(self) -> Array:
        """(S,) each subcarrier's frequency less the carrier's, ascending. Number S // 2 is the carrier."""
        return (np.arange(self.subcarriers) - self.subcarriers // 2) * (self.bandwidth_hz / self.subcarriers)

    @property
    def several_users(self) -> bool:
        """Whether streams interfere, so that there is no closed-form precoder, no `fp` and no bound."""
        return self.n_users > 1
