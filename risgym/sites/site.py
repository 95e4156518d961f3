"""A site: the paths between a base station, a surface and many places, and the file that holds them."""

from __future__ import annotations

import hashlib
import logging
import math
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from risgym import checks
from risgym.channels.arrays import Arrays, checked_shape
from risgym.channels.stored import SPLITS, Channels
from risgym.checks import Array
from risgym.files.storage import stored
from risgym.sites import blocks
from risgym.sites.paths import PARTS, Paths, select
from risgym.sites.waves import Equipped, normal

MAX_FILE_BYTES = 2 * 2**30  # on disk and unpacked; two hops of `MAX_PATHS` fit
_HOPS = ("bs_ris", "direct", "ris_user")
_DETAILS = ("carrier_hz", "bs_facing_deg", "ris_facing_deg", "bs", "ris", "left_out")
_GRAZING = 1e-6  # a smaller cosine from the surface's normal is rounding
_FAR_M = 1e8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Site:
    """Ray-traced paths, for an env's `site` option. It holds no arrays, so it serves any `surface` and `bs_array`.

    Places that no path reaches, directly or from the front of the surface, are left out.

    Attributes:
        carrier_hz: The frequency that was traced.
        places: (T, 3) where users may stand, in metres, z up.
        bs_ris: (P,) paths from the base station to the surface.
        direct: (T, P) paths from the base station to each place; ris_user: the same from the surface.
        ris_facing_deg: Where the upright surface's normal points, anticlockwise from the x axis.
        bs_facing_deg: The same for the base station's array; by default along its strongest path to the surface.
        bs, ris: Their positions, if known. Only the map uses them.
        left_out: How many places were left out, including those counted in the value given.
    """

    carrier_hz: float
    places: Array
    bs_ris: Paths
    direct: Paths
    ris_user: Paths
    ris_facing_deg: float
    bs_facing_deg: Any = None
    bs: Any = None
    ris: Any = None
    left_out: int = 0

    def __post_init__(self) -> None:
        values = vars(self)  # written to directly, since the class is frozen
        values["carrier_hz"] = checks.number("carrier_hz", self.carrier_hz, 1e6, 1e13)
        values["left_out"] = checks.integer("left_out", self.left_out)
        values |= {end: position(end, values[end]) for end in ("bs", "ris") if values[end] is not None}
        values["places"] = places = checks.finite_array("places", self.places).copy()
        if places.ndim != 2 or places.shape[1] != 3 or not len(places):
            raise ValueError(f"places must have shape (places, 3), got {places.shape}")
        checks.number("the furthest coordinate of places", np.abs(places).max(), 0, _FAR_M)
        for hop in _HOPS:
            if not isinstance(values[hop], Paths):
                raise ValueError(f"{hop} must be a risgym.Paths, got {type(values[hop]).__name__}")
            wanted = "(paths,)" if hop == "bs_ris" else f"({len(places)}, paths), a row for each of the places"
            if (shape := values[hop].gain.shape)[:-1] != (() if hop == "bs_ris" else (len(places),)):
                raise ValueError(f"{hop} must have shape {wanted}, got {shape}")
        values["ris_facing_deg"] = checks.number("ris_facing_deg", self.ris_facing_deg, -360, 360)
        require_facing(self.bs_ris, self.ris_facing_deg)
        if self.bs_facing_deg is None:
            values["bs_facing_deg"] = _heading(self.bs_ris.departure[np.abs(self.bs_ris.gain).argmax()])
        values["bs_facing_deg"] = checks.number("bs_facing_deg", self.bs_facing_deg, -360, 360)
        self._leave_out_unreached()
        self.places.flags.writeable = False

    def _leave_out_unreached(self) -> None:
        in_front = self.ris_user.departure @ normal(self.ris_facing_deg) > _GRAZING
        lit = ((self.ris_user.gain != 0) & in_front).any(axis=1)
        if not lit.any():
            raise ValueError(
                f"with ris_facing_deg={self.ris_facing_deg:g}, no path of ris_user leaves the front of the surface, "
                "so it serves no place"
            )
        if lost := np.count_nonzero(~(kept := lit | self.direct.gain.any(axis=1))):
            logging.getLogger("risgym").warning("Left out %d of %d places, which no path reaches.", lost, len(kept))
            vars(self).update({hop: select(getattr(self, hop), kept) for hop in _HOPS[1:]})
            vars(self).update(places=self.places[kept], left_out=self.left_out + int(lost))

    def __len__(self) -> int:
        return len(self.places)

    def __deepcopy__(self, memo: Any) -> Site:
        return self  # it never changes, and Gymnasium copies an env's options

    def __repr__(self) -> str:
        return (
            f"Site({len(self):,} places at {self.carrier_hz / 1e9:g} GHz, {self.left_out:,} left out, "
            f"{len(self._blocks[0]):,} blocks of {self.block_m:g} m)"
        )

    @cached_property
    def digest(self) -> str:
        """SHA-256 of all that decides the channels, which identifies the site wherever its file is."""
        digest = hashlib.sha256()
        for array in (np.array([self.carrier_hz, self.bs_facing_deg, self.ris_facing_deg]), *self._arrays().values()):
            digest.update(str(array.shape).encode() + (array + 0.0).tobytes())  # -0.0 becomes 0.0
        return digest.hexdigest()

    @cached_property
    def block_m(self) -> float:
        """The width of the squares of ground by which the places are split."""
        return blocks.block_width(self.places)

    @cached_property
    def _blocks(self) -> tuple[Array, Array]:
        return blocks.blocks(self.places, self.block_m)

    def indices(self, split: str, seed: int = 0) -> Array:
        """The numbers of the places in "train", "validation", "test" or "all", under an env's `split_seed`."""
        split = checks.choice("split", split, SPLITS)
        corners, block = self._blocks
        return np.flatnonzero(np.isin(block, blocks.split_blocks(corners, split, checks.integer("seed", seed))))

    def channels(self, *, surface: Any, bs_array: Any, element_spacing: Any = 0.5) -> Channels:
        """The channels at exactly the `places`, for arrays of (rows, columns), all in memory at once.

        They are for checks and other tools. As an env's `channels` they would be split by place, not by block.
        """
        N, M = math.prod(checked_shape("surface", surface)), math.prod(checked_shape("bs_array", bs_array))
        arrays = Arrays(n_antennas=M, n_elements=N, surface=surface, bs_array=bs_array, element_spacing=element_spacing)
        checks.integer("places x antennas x elements", len(self) * M * N, 1, stored.MAX_ARRAY_BYTES // 16)
        equipped = self._equipped(arrays)
        return Channels(*equipped(np.arange(len(self)), np.zeros((len(self), 3)))[:2], convention="row")

    def _equipped(self, arrays: Arrays) -> Equipped:
        hops = self.bs_ris, self.direct, self.ris_user
        return Equipped(hops, arrays, self.bs_facing_deg, self.ris_facing_deg, self.carrier_hz)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the site to an .npz file for `load_site`. Nothing is rounded."""
        arrays = {name: _narrowed(array) for name, array in self._arrays().items()}
        stored.write_arrays(Path(path), "site", {key: getattr(self, key) for key in _DETAILS}, arrays, compress=True)

    def _arrays(self) -> dict[str, Array]:
        parts = {f"{hop}/{part}": getattr(getattr(self, hop), part) for hop in _HOPS for part in PARTS}
        return {"places": self.places} | parts


def read_site(path: str | os.PathLike[str]) -> Site:
    """The site that `Site.save` wrote."""
    details, arrays = stored.read_arrays(Path(path), "site", MAX_FILE_BYTES)
    with stored.reading(path):
        names = ["places", *(f"{hop}/{part}" for hop in _HOPS for part in PARTS)]
        if missing := [name for name in names if name not in arrays] + [key for key in _DETAILS if key not in details]:
            raise ValueError(f"it lacks {', '.join(missing)}")
        given: dict[str, Any] = {key: details[key] for key in _DETAILS}
        for hop in _HOPS:
            try:
                given[hop] = Paths(*(arrays.pop(f"{hop}/{part}") for part in PARTS))
            except ValueError as error:
                raise ValueError(f"in {hop}, {error}") from None
        return Site(places=arrays["places"], **given)


def position(name: str, value: Any) -> tuple[float, ...]:
    """A checked [x, y, z]."""
    point = checks.finite_array(name, value)
    if point.shape != (3,) or np.abs(point).max() > _FAR_M:
        raise ValueError(f"{name} must be [x, y, z] in metres, got {value!r:.80}")
    return tuple(point.tolist())


def require_facing(bs_ris: Paths, facing_deg: float) -> None:
    """Refuse a surface whose back takes the base station's strongest path. Weak echoes alone would hide the slip."""
    if not bs_ris.gain.any():
        raise ValueError("bs_ris has no path: nothing from the base station reaches the surface")
    strongest = bs_ris.arrival[np.abs(bs_ris.gain).argmax()]
    if strongest @ normal(facing_deg) <= _GRAZING:
        raise ValueError(
            f"the surface faces away from the base station: ris_facing_deg is {facing_deg:g}, and the strongest path "
            f"of bs_ris arrives from {_heading(strongest):.0f} degrees; they must be less than 90 apart"
        )


def _heading(direction: Array) -> float:
    return math.degrees(math.atan2(direction[1], direction[0]))


def _narrowed(array: Array) -> Array:
    """`array` in single precision if that changes no value, as with a tracer's own numbers."""
    with np.errstate(over="ignore"):
        single = array.astype(np.complex64 if array.dtype.kind == "c" else np.float32)
    return single if np.array_equal(single, array) else array
