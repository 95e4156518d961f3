"""The sizes of a link, and how its antennas and elements lie."""

import math
from dataclasses import dataclass
from typing import Any

from risgym import checks
from risgym.links.base import MAX_ANTENNAS, MAX_ELEMENTS
from risgym.links.multi_kernels import MAX_USERS
from risgym.records import Record

SIZE_OF = {"surface": "n_elements", "bs_array": "n_antennas"}


def checked_shape(name: str, value: Any) -> tuple[int, int]:
    """`value` as (rows, columns)."""
    if not isinstance(value := checks.plain(value), list | tuple) or len(value) != 2:
        raise ValueError(f"{name} must be (rows, columns), such as (8, 32); got {value!r:.80}")
    rows, columns = (checks.integer(f"each side of {name}", side, 1, MAX_ELEMENTS) for side in value)
    return rows, columns


@dataclass(frozen=True, kw_only=True)
class Arrays(Record):
    """K users, M antennas and N elements. Both arrays are numbered row by row, and their shapes are always set."""

    n_users: int = 1
    n_antennas: int = 10
    n_elements: int = 36
    surface: Any = None
    bs_array: Any = None
    element_spacing: Any = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.integer, n_antennas=(1, MAX_ANTENNAS), n_elements=(1, MAX_ELEMENTS), n_users=(1, MAX_USERS))
        self._check(checked_shape, surface=(), bs_array=())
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
        rows = max(r for r in range(1, math.isqrt(self.n_elements) + 1) if self.n_elements % r == 0)
        return {"surface": (rows, self.n_elements // rows), "bs_array": (1, self.n_antennas)}

    @property
    def spacings(self) -> tuple[float, float]:
        """Wavelengths between the surface's rows, and between its columns. Antennas are half a wavelength apart."""
        return self.element_spacing if isinstance(self.element_spacing, tuple) else (self.element_spacing,) * 2

    @property
    def sizes(self) -> tuple[int, int, int]:
        """(K, M, N)."""
        return self.n_users, self.n_antennas, self.n_elements

    @property
    def several_users(self) -> bool:
        """Whether streams interfere, so that there is no closed-form precoder, no `fp` and no bound."""
        return self.n_users > 1
