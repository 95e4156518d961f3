"""Where the base station, the surface and the users stand, and the path losses and angles that follow."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from risgym import checks
from risgym.channels.air_to_ground import checked_environment, excess_loss_db
from risgym.channels.frame import Frame, beside
from risgym.channels.streams import Streams, uniform
from risgym.checks import Array
from risgym.tensors import is_tensor, library

PATHS = ("direct", "bs_ris", "ris_user")
Position = tuple[float, ...]
_DISTANCES = (0.01, 1e8)
_NEAREST_MOVING = 1.0  # metres. The loss law starts there, and an end that comes nearer gains no more.
_BEHIND = 1e-12  # an element's power gain towards a point behind the surface


@dataclass(frozen=True)
class Area:
    """A level disc of some `radius`, or a rectangle whose `size` is along x and y, around a `centre`. In metres."""

    centre: Position
    radius: float | None = None
    size: tuple[float, ...] | None = None

    @classmethod
    def from_table(cls, value: Any) -> "Area":
        """Check the option's table."""
        given = checks.table("geometry user_area", value, ("centre", "radius", "size"))
        if given.keys() not in ({"centre", "radius"}, {"centre", "size"}):
            raise ValueError(f"geometry user_area needs a centre, and a radius or a size; got {value!r:.80}")
        centre = _position("user_area centre", given["centre"])
        if "radius" in given:
            return cls(centre, radius=checks.number("geometry user_area radius", given["radius"], 0, 1e8))
        size = checks.finite_array("geometry user_area size", given["size"])
        if size.shape != (2,) or size.min() < 0:
            raise ValueError(f"geometry user_area size must be [along x, along y] in metres, got {given['size']}")
        return cls(centre, size=tuple(size.tolist()))

    def to_dict(self) -> dict[str, Any]:
        """The option's table."""
        return {"centre": list(self.centre)} | ({"size": list(self.size)} if self.size else {"radius": self.radius})

    def points(self, draws: Array) -> Array:
        """(..., 3) evenly spread positions from (..., 2) uniform draws."""
        if self.size:
            offset = (draws - 0.5) * self.size
        else:
            angle = 2 * np.pi * draws[..., 1:]
            offset = self.radius * np.sqrt(draws[..., :1]) * np.concatenate([np.cos(angle), np.sin(angle)], axis=-1)
        return np.concatenate([offset, np.zeros_like(offset[..., :1])], axis=-1) + self.centre

    def corners(self) -> Array:
        """(2, 3) the opposite corners of the smallest rectangle that holds it."""
        half = np.divide(self.size, 2) if self.size else [self.radius] * 2
        return np.add(self.centre, np.outer([-1, 1], [*half, 0]))

    def distance(self, point: Position) -> float:
        """From `point` to the nearest place in the area."""
        *level, height = np.abs(np.subtract(point, self.centre))
        outside = (
            np.subtract(level, np.divide(self.size, 2)) if self.size else [math.hypot(*level) - (self.radius or 0)]
        )
        return math.hypot(*np.maximum(outside, 0), height)


@dataclass(frozen=True)
class Geometry:
    """Positions in metres and a log-distance path loss. With `angles`, they also set the line-of-sight directions.

    The users all stand at `user`, or are listed in `users`, or are drawn in `user_area` for each episode. `ris`
    and `ris_facing_deg` may list several surfaces; `gains` and `directions` are then asked of each of `surfaces`.

    A surface stands upright unless `ris_faces_down`. With an `element_exponent` q, each of its hops has the further
    power gain cos^q of the angle from its normal. `air_to_ground` adds a loss to the two paths that end at a user.
    """

    bs: Any = (0.0, 0.0, 0.0)
    ris: Any = (500.0, 0.0, 0.0)
    user: Position | None = None
    loss_at_1m_db: float = 40.0
    direct_exponent: float = 3.8
    bs_ris_exponent: float = 2.2
    ris_user_exponent: float = 2.8
    users: tuple[Position, ...] | None = None
    user_area: Area | None = None
    direct_loss_at_1m_db: float | None = None
    bs_ris_loss_at_1m_db: float | None = None
    ris_user_loss_at_1m_db: float | None = None
    angles: bool = False
    bs_facing_deg: float | None = None
    ris_facing_deg: Any = None
    ris_faces_down: bool = False
    element_exponent: float | None = None
    air_to_ground: Any = None

    @classmethod
    def from_table(cls, value: Any) -> "Geometry":
        """Check the option's table."""
        table = checks.table("geometry", value, (field.name for field in fields(cls)))
        given = {key: _checked(key, item) for key, item in table.items() if item is not None}
        if len(places := [key for key in ("user", "users", "user_area") if key in given]) > 1:
            raise ValueError(f"geometry takes one of user, users and user_area, got {' and '.join(places)}")
        facing = [key for key in given if key.endswith("_facing_deg")]
        if given.get("element_exponent") and not given.get("ris_faces_down"):  # the pattern turns with the surface
            facing = [key for key in facing if key != "ris_facing_deg"]
        if facing and not given.get("angles"):
            raise ValueError(f"geometry {facing[0]} turns an array, which matters only with angles = true")
        geometry = cls(**given, **{} if places else {"user": (498.0, 2.0, 0.0)})  # type: ignore[arg-type]
        spots = np.atleast_2d(geometry.ris).tolist()
        if isinstance(turns := geometry.ris_facing_deg, tuple) and len(turns) != len(spots):
            raise ValueError(f"geometry ris_facing_deg has {len(turns)} angles, and ris {len(spots)} position(s)")
        for spot in spots:
            checks.number("the bs_ris distance in metres", math.dist(geometry.bs, spot), *_DISTANCES)
        for path, end in (("direct", geometry.bs), *(("ris_user", spot) for spot in spots)):
            if geometry.user_area:
                name = f"the {path} distance in metres to the nearest place in user_area"
                checks.number(name, geometry.user_area.distance(end), *_DISTANCES)
            for user in geometry.users or ([geometry.user] if geometry.user else []):
                checks.number(f"the {path} distance in metres", math.dist(end, user), *_DISTANCES)
        return geometry

    def options(self) -> dict[str, Any]:
        """Each field by its name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def to_dict(self) -> dict[str, Any]:
        """The option's table, without what is unset."""
        values = {key: value for key, value in self.options().items() if value is not None and value is not False}
        return {k: v.to_dict() if isinstance(v, Area) else np.asarray(v).tolist() for k, v in values.items()}

    def amplitudes(self, positions: dict[str, Any], users: Array) -> Any:
        """(surfaces, B, K, 3) the root of `gains`, for `positions` as `surfaces_at` takes them, which may give "users"
        too. The others stand at `users` (B, K, 3).
        """
        some = next(iter(positions.values()))
        xp = library(some)
        places = positions.get("users", beside(users, some))
        each = [
            xp.stack([xp.broadcast_to(surface.gain(path, places), places.shape[:2]) for path in PATHS], -1)
            for surface in self.surfaces_at(positions)
        ]
        return xp.stack(each) ** 0.5

    @property
    def surfaces(self) -> list["Geometry"]:
        """This geometry with each surface alone. Unless it is turned, the base station faces the first."""
        if not isinstance(self.ris[0], tuple):
            return [self]
        turns = self.ris_facing_deg if isinstance(self.ris_facing_deg, tuple) else [self.ris_facing_deg] * len(self.ris)
        facing = _heading(np.subtract(self.ris[0], self.bs)) if self.bs_facing_deg is None else self.bs_facing_deg
        return [
            replace(self, ris=spot, ris_facing_deg=turn, bs_facing_deg=facing)
            for spot, turn in zip(self.ris, turns, strict=True)
        ]

    def surfaces_at(self, positions: dict[str, Any]) -> list["Geometry"]:
        """`surfaces` for a batch, where `positions` may give "bs" (B, 3) and "ris" (B, surfaces, 3), or tensors."""
        some = next(iter(positions.values()))
        bs = positions.get("bs", beside([self.bs], some))[:, None]
        spots = positions.get("ris", beside(np.atleast_2d(self.ris)[None], some))
        facing = self.bs_facing_deg
        if facing is None and spots.shape[1] > 1 and not is_tensor(spots):
            facing = _heading(spots[:, :1] - bs)
        return [
            replace(surface, bs=bs, ris=spots[:, q, None], bs_facing_deg=facing)
            for q, surface in enumerate(self.surfaces)
        ]

    @cached_property
    def frame(self) -> Frame:
        """Around the base station, the surfaces and wherever a user may start."""
        users = self.user_area.corners() if self.user_area else self.users or [self.user]
        return Frame.around(np.concatenate([[self.bs], np.atleast_2d(self.ris), np.array(users)]))

    def place(self, streams: Streams, n_users: int) -> Array:
        """(B, K, 3) the users' positions for new episodes, or (1, K, 3) where they never change."""
        if self.user_area:
            return self.user_area.points(uniform(streams.of("places"), 2 * n_users).reshape(-1, n_users, 2))
        return np.array([self.users or [self.user] * n_users])

    def gains(self, users: Array) -> Array:
        """(..., 3) linear power gain of each of `PATHS`, for users at (..., 3)."""
        return np.stack(np.broadcast_arrays(*(self.gain(path, users) for path in PATHS)), axis=-1)

    def gain(self, path: str, users: Any) -> Any:
        """That of one of them, for arrays or tensors. Only the axes along which it changes have their full length."""
        bs, ris = (beside(end, users) if isinstance(end, tuple) else end for end in (self.bs, self.ris))
        start = bs if path == "direct" else ris
        end = bs if path == "bs_ris" else users
        xp = library(users)
        x, y, z = map(xp.subtract, xp.moveaxis(end, -1, 0), xp.moveaxis(start, -1, 0))
        squared_distance = x * x + y * y + z * z
        if not isinstance(self.ris, tuple):
            squared_distance = squared_distance.clip(min=_NEAREST_MOVING**2)
        distance = xp.sqrt(squared_distance)
        own_loss_db = getattr(self, f"{path}_loss_at_1m_db")
        at_1m = 10 ** (-(self.loss_at_1m_db if own_loss_db is None else own_loss_db) / 10)
        gain = at_1m / xp.pow(distance, getattr(self, f"{path}_exponent"))
        if self.air_to_ground and path != "bs_ris":
            gain = gain * xp.exp(excess_loss_db(self.air_to_ground, x, y, z) * (math.log(10) / -10))
        if self.element_exponent and path != "direct":
            cosine = ((end - start) * self._normal(bs - ris)).sum(-1) / distance
            pattern = (cosine.clip(min=_BEHIND) ** self.element_exponent).clip(min=_BEHIND)
            gain = gain * xp.where(cosine > 0, pattern, _BEHIND)
        return gain

    def _normal(self, to_bs: Any) -> Any:
        """(..., 3) the unit vector along which the surface faces, where the way `to_bs` is (..., 3)."""
        if self.ris_faces_down:
            return beside([0.0, 0.0, -1.0], to_bs)
        if self.ris_facing_deg is not None:
            facing = math.radians(self.ris_facing_deg)
            return beside([math.cos(facing), math.sin(facing), 0.0], to_bs)
        level = to_bs * beside([1.0, 1.0, 0.0], to_bs)
        return level / ((level * level).sum(-1)[..., None] + 1e-12) ** 0.5

    def directions(self, users: Array, planar: bool) -> tuple[Array, ...]:
        """Line-of-sight angles in radians from each array's broadside, for users at (..., 3).

        They are the base station's angle to the user and to the surface; the azimuth and elevation along which the
        base station's wave travels at the surface; and those from the surface to the user. Last come the base
        station's two elevations. Unless its array is `planar` they are 0, and its angles are those from its line.
        """
        towards = np.subtract(self.ris, self.bs)
        heading = _heading(towards)
        bs_facing = heading if self.bs_facing_deg is None else self.bs_facing_deg
        ris_facing = self.ris_facing_deg
        if ris_facing is None:
            ris_facing = 0.0 if self.ris_faces_down else heading + 180
        at_bs = [
            _azimuth_and_elevation(way, bs_facing) if planar else (np.arcsin(_cosines(way, bs_facing)[0]), np.zeros(()))
            for way in (users - self.bs, towards)
        ]
        at_ris = (
            angle
            for way in (towards, users - self.ris)
            for angle in _azimuth_and_elevation(way, ris_facing, self.ris_faces_down)
        )
        return at_bs[0][0], at_bs[1][0], *at_ris, at_bs[0][1], at_bs[1][1]


def arrivals(surfaces: list[Geometry], users: Array, headings: Array) -> Array:
    """(1 + surfaces, B, K) the cosines between each user's line of antennas and its ways back to the base station and
    to each of the `surfaces`. The lines are level, at `headings` (B, K) radians from the x axis.
    """
    ends = [surfaces[0].bs, *(surface.ris for surface in surfaces)]
    ways = np.stack(np.broadcast_arrays(*(end - users for end in ends)))
    return (ways[..., 0] * np.cos(headings) + ways[..., 1] * np.sin(headings)) / _lengths(ways)[..., 0]


def _lengths(ways: Array) -> Array:
    """(..., 1), and never 0, since a moving end may pass through another."""
    return np.maximum(np.sqrt((ways * ways).sum(axis=-1, keepdims=True)), 1e-9)


def _heading(way: Array) -> Any:
    """Degrees from the x axis. One way goes through `math`, whose last digits the released episodes have."""
    if way.ndim == 1:
        return math.degrees(math.atan2(way[1], way[0]))
    return np.degrees(np.arctan2(way[..., 1], way[..., 0]))


def _cosines(way: Array, facing_deg: Any, down: bool = False) -> tuple[Array, Array]:
    """The shares of `way` along an array's rows and up its columns. One that is tipped `down` has level columns."""
    unit = way / _lengths(way)
    if isinstance(facing_deg, np.ndarray):
        facing: Any = np.radians(facing_deg)
        along = unit[..., 1] * np.cos(facing) - unit[..., 0] * np.sin(facing)
    else:
        facing = math.radians(facing_deg)
        along = unit @ [-math.sin(facing), math.cos(facing), 0]
    up = unit[..., 0] * np.cos(facing) + unit[..., 1] * np.sin(facing) if down else unit[..., 2]
    return along.clip(-1, 1), up.clip(-1, 1)


def _azimuth_and_elevation(way: Array, facing_deg: Any, down: bool = False) -> tuple[Array, Array]:
    along, up = _cosines(way, facing_deg, down)
    return np.arctan2(along, np.sqrt((1 - along**2 - up**2).clip(0))), np.arcsin(up)


def _position(name: str, value: Any) -> Position:
    position = checks.finite_array(f"geometry {name}", value)
    if position.shape not in ((2,), (3,)):
        raise ValueError(f"geometry {name} must be [x, y] or [x, y, z] in metres, got {value}")
    return (*position.tolist(), 0.0)[:3]


def _checked(key: str, value: Any) -> Any:
    several = isinstance(value := checks.plain(value), list | tuple) and len(value) > 0
    if several and (key == "ris_facing_deg" or (key == "ris" and isinstance(value[0], list | tuple))):
        each = tuple(
            _position(key, v) if key == "ris" else checks.number(f"geometry {key}", v, -360, 360) for v in value
        )
        return each if len(each) > 1 else each[0]
    if key in ("bs", "ris", "user"):
        return _position(key, value)
    if key == "users":
        if not isinstance(value, list | tuple | np.ndarray) or np.isscalar(value) or not len(value):
            raise ValueError(f"geometry users must be a list of positions, got {value!r:.80}")
        return tuple(_position("users", user) for user in value)
    if key == "user_area":
        return Area.from_table(value)
    if key in ("angles", "ris_faces_down"):
        return checks.flag(f"geometry {key}", value)
    if key == "air_to_ground":
        return checked_environment(value)
    limits = {"db": (0, 200), "exponent": (0, 10), "deg": (-360, 360)}[key.rpartition("_")[2]]
    return checks.number(f"geometry {key}", value, *limits)
