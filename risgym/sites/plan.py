"""What to trace: a scene, the two ends and an area of users, from a TOML file or from flags."""

import math
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.files.storage import stored
from risgym.files.storage.text import read_toml
from risgym.sites.paths import require_room
from risgym.sites.site import position

MAX_BOXES = 10_000
_FAR_M = 1e5  # Sionna works in single precision
_NUMBERS = {
    "carrier_hz": (1e6, 1e13),
    "ris_facing_deg": (-360, 360),
    "bs_facing_deg": (-360, 360),
    "user_height_m": (-_FAR_M, _FAR_M),
    "spacing_m": (1e-3, _FAR_M),
}
_INTEGERS = {"depth": (0, 10), "paths": (1, 1000), "rays": (1000, 10**8), "seed": (0, 2**31 - 1)}


@dataclass(frozen=True)
class Box:
    """A solid block between the corners `low` and `high`, of one of Sionna's ITU materials."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    material: str

    @classmethod
    def from_table(cls, name: str, value: Any) -> "Box":
        """Check one entry of `boxes`."""
        given = checks.table(name, value, ("x", "y", "z", "material"))
        low, high = zip(*(_span(f"{name} {axis}", given.get(axis)) for axis in "xyz"), strict=True)
        return cls(low, high, given.get("material", "concrete"))

    def holds(self, points: Any) -> Any:
        """Whether each of `points` (..., 3) is inside it or on it."""
        return ((np.asarray(points) >= self.low) & (np.asarray(points) <= self.high)).all(axis=-1)


@dataclass(frozen=True)
class Plan:
    """Checked keys of a scene's TOML file. docs/sites.md describes each."""

    carrier_hz: float
    bs: tuple[float, ...]
    ris: tuple[float, ...]
    ris_facing_deg: float
    users_x: tuple[float, float]
    users_y: tuple[float, float]
    bs_facing_deg: float | None = None
    user_height_m: float = 1.5
    spacing_m: float = 1.0
    scene: str | None = None
    ground: str | None = None
    boxes: tuple[Box, ...] = ()
    depth: int = 3
    diffraction: bool = True
    refraction: bool = False
    paths: int = 25
    rays: int = 100_000
    seed: int = 0

    def __post_init__(self) -> None:
        values = vars(self)  # written to directly, since the class is frozen
        values |= {k: checks.number(k, values[k], *span) for k, span in _NUMBERS.items() if values[k] is not None}
        values |= {key: checks.integer(key, values[key], *span) for key, span in _INTEGERS.items()}
        values |= {key: checks.flag(key, values[key]) for key in ("diffraction", "refraction")}
        values |= {key: position(key, values[key]) for key in ("bs", "ris")}
        values |= {key: _span(key, values[key]) for key in ("users_x", "users_y")}
        if not isinstance(self.boxes, list | tuple) or len(self.boxes) > MAX_BOXES:
            raise ValueError(f"boxes must be a list of at most {MAX_BOXES:,} tables with x, y, z and material")
        values["boxes"] = tuple(Box.from_table(f"box {n}", box) for n, box in enumerate(self.boxes, 1))
        if self.scene is not None and (self.boxes or self.ground is not None):
            raise ValueError("give a Sionna scene, or ground and boxes, not both")
        checks.number("the distance in metres from bs to ris", math.dist(self.bs, self.ris), 0.01, _FAR_M)
        for end in ("bs", "ris"):
            if inside := [number for number, box in enumerate(self.boxes, 1) if box.holds(values[end])]:
                raise ValueError(f"{end} is inside box {inside[0]} or on it; move it about 0.1 m clear")
        for name in ("bs", "ris", "user_height_m") if self.ground is not None else ():
            if np.ravel(values[name])[-1] <= 0:
                raise ValueError(f"{name} must be above the ground, which is at z = 0")
        require_room(math.prod(self._counts()) * self.paths)

    @classmethod
    def read(cls, source: str, changes: dict[str, Any]) -> "Plan":
        """From a TOML file, or a Sionna scene's XML file or name, with the keys in `changes` set."""
        given: dict[str, Any] = {"scene": source}
        if source.lower().endswith(".toml"):
            given = read_toml(source)
            with stored.reading(source):
                stored.check_header(stored.header("scene") | {"version": given.pop("version", 1)}, "scene")
                checks.table("scene", given, (field.name for field in fields(cls)))
            if "scene" in given and (beside := Path(source).parent / str(given["scene"])).is_file():
                given["scene"] = str(beside)
        given |= changes
        if missing := [field.name for field in fields(cls) if field.default is MISSING and field.name not in given]:
            raise ValueError(f"tracing needs {', '.join(missing)}; give each as a flag or in a TOML file")
        return cls(**given)

    def places(self) -> Array:
        """(T, 3) the centres of the squares, `spacing_m` wide, that tile the users' area from its lowest corner."""
        x, y = (
            low + min(self.spacing_m, high - low) * (np.arange(count) + 0.5)
            for (low, high), count in zip((self.users_x, self.users_y), self._counts(), strict=True)
        )
        return np.stack(np.meshgrid(x, y, self.user_height_m), axis=-1).reshape(-1, 3)

    def _counts(self) -> list[int]:
        return [max(math.floor((high - low) / self.spacing_m + 1e-9), 1) for low, high in (self.users_x, self.users_y)]


def _span(name: str, value: Any) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"{name} must be [from, to] in metres, got {value!r:.80}")
    low, high = (checks.number(name, end, -_FAR_M, _FAR_M) for end in value)
    if low >= high:
        raise ValueError(f"{name} must rise, got [{low:g}, {high:g}]")
    return low, high
