"""The paths of one hop, as a ray tracer finds them between single isotropic antennas."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from risgym import checks
from risgym.checks import Array

PARTS = ("gain", "delay", "departure", "arrival")
MAX_PATHS = 2**23  # of one hop, over all places: 0.6 GB
_UNIT_ERROR = 1e-3
_MOST_GAIN = 10.0  # room for gains that were normalised; more is a power in dB


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """P paths between two points, or from one point to each of many places. The arrays are copied.

    A path of gain 0 is padding, for places with fewer than P paths, and its directions may be zero.

    Attributes:
        gain: (P,) or (places, P) complex amplitude received for 1 sent. It includes the carrier's phase,
            exp(-j 2 pi carrier delay).
        delay: Of the same shape, in seconds. At an offset f from the carrier the gain is gain exp(-j 2 pi f delay).
        departure: (..., P, 3) unit vectors, z up, from the sender along each path.
        arrival: (..., P, 3) unit vectors from the receiver back along each path, towards where the wave comes from.
    """

    gain: Array
    delay: Array
    departure: Array
    arrival: Array

    def __post_init__(self) -> None:
        if isinstance(self.gain, np.ndarray):
            require_room(self.gain.size)
        given = {key: checks.finite_array(key, vars(self)[key], complex if key == "gain" else float) for key in PARTS}
        shape = given["gain"].shape
        if len(shape) not in (1, 2):
            raise ValueError(f"gain must have shape (paths,) or (places, paths), got {shape}")
        require_room(given["gain"].size)
        for name, wanted in (("delay", shape), ("departure", (*shape, 3)), ("arrival", (*shape, 3))):
            if given[name].shape != wanted:
                raise ValueError(f"{name} must have shape {wanted} to match gain, got {given[name].shape}")
        size, real = np.abs(given["gain"]), given["gain"] != 0
        _refuse("gain must be an amplitude for 1 sent, at most 10, and not decibels", size, size > _MOST_GAIN, "size")
        _refuse("delay must not be negative", given["delay"], real & (given["delay"] < 0), "value")
        for name in ("departure", "arrival"):
            length = np.sqrt(np.einsum("...i,...i", given[name], given[name]))
            _refuse(f"{name} must hold unit vectors", length, real & (np.abs(length - 1) > _UNIT_ERROR), "length")
        for name, array in given.items():
            vars(self)[name] = own = np.array(array, order="C")  # written to directly, since the class is frozen
            own.flags.writeable = False

    def __repr__(self) -> str:
        return f"Paths(shape={self.gain.shape})"


def require_room(count: int) -> None:
    """Refuse a hop of `count` paths, padding included, if that is past the limit."""
    if count > MAX_PATHS:
        raise ValueError(f"places x paths must be at most {MAX_PATHS:,} on each hop, got {count:,}")


def _refuse(rule: str, values: Array, wrong: Array, what: str) -> None:
    if wrong.any():
        index = [int(i) for i in np.unravel_index(wrong.argmax(), wrong.shape)]
        raise ValueError(f"{rule}, got the {what} {values[tuple(index)]:.6g} at index {index}")


def select(paths: Paths, index: Any) -> Paths:
    """The paths of the place or places at `index`."""
    return Paths(*(getattr(paths, part)[index] for part in PARTS))


def from_angles(gain: Array, delay: Array, departure: tuple[Array, Array], arrival: tuple[Array, Array]) -> Paths:
    """Paths whose directions are (zenith angle, azimuth) in radians. Where the gain is 0 all else is ignored."""
    real = gain != 0
    ends = [
        np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], axis=-1)
        for zenith, azimuth in (departure, arrival)
    ]
    return Paths(gain, np.where(real, delay, 0), *(np.where(real[..., None], end, 0) for end in ends))
