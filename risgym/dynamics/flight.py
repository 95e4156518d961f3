"""Rotary-wing UAVs that carry the surfaces, or one that carries the base station."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from risgym import checks
from risgym.channels.frame import beside
from risgym.checks import Array
from risgym.dynamics.base import Dynamics, State
from risgym.dynamics.draws import Draws
from risgym.tensors import Tensor, library

_WEIGHT_NEWTONS = 20.0
_TINY = 1e-12


def propulsion_watts(squared_speed: Tensor) -> Tensor:
    """The power of level flight, from Zeng, Xu and Zhang's "Energy minimization for wireless communication with
    rotary-wing UAV". It takes the square of the speed in m/s, in which it has a gradient at rest too.
    """
    blade_profile = 79.856 * (1 + 3 * squared_speed / 120**2)
    ratio = squared_speed / (2 * 4.03**2)
    induced = 88.628 * ((1 + ratio**2) ** 0.5 + ratio) ** -0.5
    parasite = 0.6 * 1.225 * 0.05 * 0.503 / 2 * squared_speed**1.5
    return blade_profile + induced + parasite


@dataclass(eq=False, kw_only=True)
class Flight(Dynamics):
    """Each surface flies on a UAV of its own, or the base station does. They start where the `geometry` puts them.

    A UAV's action is its velocity along x and y over `max_speed_mps`, and with a range of altitudes its climb over
    `max_climb_mps`. It holds for the env's `step_s`, and so decides where the next step is played. An action that would
    break a limit is cut short, so that every action is feasible. UAVs do not collide.

    Args:
        carries: "ris" or "bs".
        max_speed_mps: The highest level speed.
        altitude: [lowest, highest] in metres. By default each UAV keeps its height.
        max_climb_mps: The highest speed up or down.
        area: [[least x, greatest x], [least y, greatest y]] in metres. By default there is no border.
        destination: [x, y] in metres, one such for each UAV, or "start": where the episode's last move must end.
        energy_price: Taken off the reward for each watt of propulsion.
    """

    _NAME: ClassVar[str] = "flight"

    carries: str = "ris"
    max_speed_mps: float = 30.0
    altitude: Any = None
    max_climb_mps: float = 5.0
    area: Any = None
    destination: Any = None
    energy_price: float = 0.0

    def __post_init__(self) -> None:
        self.carries = checks.choice("flight carries", self.carries, ("ris", "bs"))
        self.max_speed_mps = checks.number("flight max_speed_mps", self.max_speed_mps, 1e-3, 1e3)
        self.max_climb_mps = checks.number("flight max_climb_mps", self.max_climb_mps, 1e-3, 1e3)
        self.energy_price = checks.number("flight energy_price", self.energy_price, 0, 1e6)
        self.altitude = _ranges("altitude", self.altitude, (2,), "[lowest, highest]")
        self.area = _ranges("area", self.area, (2, 2), "[[least x, greatest x], [least y, greatest y]]")
        if self.altitude is None and self.max_climb_mps != Flight.max_climb_mps:
            raise ValueError("flight max_climb_mps needs a range to climb in; give altitude=[lowest, highest]")
        if isinstance(self.destination, str):
            checks.choice("flight destination", self.destination, ["start"])
        elif self.destination is not None:
            self.destination = checks.finite_array("flight destination", self.destination).tolist()

    def reset(self, task: Any, rng: Draws) -> State:
        return {
            "position": rng._repeated(self._start),
            "propulsion_watts": rng._repeated(0.0),
            "moves_left": rng._repeated(task.episode_steps),
        }

    def step(self, state: State, action: Tensor, outcome: Any, reward: Tensor, rng: Draws) -> tuple[State, Tensor]:
        position = state["position"]
        xp = library(position)
        asked = action[:, : self._axes * len(self._start)].reshape(len(position), -1, self._axes)
        moves_left = state["moves_left"] - 1

        within_speed = asked[..., :2] / (asked[..., :2] ** 2).sum(-1)[..., None].clip(min=1) ** 0.5
        level = position[..., :2] + self._reach * within_speed
        if self.area:
            level = level.clip(*beside(np.transpose(self.area), level))
        if self.destination:
            level = self._in_time(position[..., :2], level, moves_left)
        watts = propulsion_watts(((level - position[..., :2]) ** 2).sum(-1) / self._step_s**2)

        height = position[..., 2:]
        if self.altitude:
            height = (height + self.max_climb_mps * self._step_s * asked[..., 2:]).clip(*self.altitude)
            watts = watts + _WEIGHT_NEWTONS * (height - position[..., 2:])[..., 0].clip(min=0) / self._step_s

        watts = watts.sum(-1)
        moved = {"position": xp.concatenate([level, height], -1), "propulsion_watts": watts, "moves_left": moves_left}
        return state | moved, reward - self.energy_price * watts

    def positions(self, state: State) -> State:
        return {"ris": state["position"]} if self.carries == "ris" else {"bs": state["position"][:, 0]}

    def observe(self, state: State) -> State:
        shown = {name: value for name, value in state.items() if name not in ("propulsion_watts", "moves_left")}
        return shown | {"position": self._frame.scaled(state["position"])}

    def _decode(self, observed: State) -> State:
        return {name: self._frame.metres(value) if name == "position" else value for name, value in observed.items()}

    def _info(self, state: State) -> State:
        info = {name: value for name, value in state.items() if name != "moves_left"}
        return info | {"position": state["position"][:, 0]} if len(self._start) == 1 else info

    def _in_time(self, origin: Tensor, wanted: Tensor, moves_left: Tensor) -> Tensor:
        """(B, UAVs, 2) `wanted`, drawn towards the straight way home just enough that the destination stays in reach.

        Both points keep the limits of speed and area, and so does every point between them.
        """
        goal = beside(self._goal, origin)
        distance = _length(goal - origin)
        homeward = origin + (goal - origin) * (self._reach / distance).clip(max=1)
        excess = _length(goal - wanted) - self._reach * moves_left.clip(min=0)[:, None, None]
        gained = _length(goal - wanted) - _length(goal - homeward)
        return wanted + (homeward - wanted) * (excess / gained.clip(min=_TINY**0.5)).clip(0, 1)

    def _fit(self, task: Any) -> None:
        self._start = np.atleast_2d(getattr(task.movable_geometry(), self.carries))
        self._frame = task.geometry.frame
        self._step_s = task.step_s
        self._reach = self.max_speed_mps * task.step_s
        self._axes = 3 if self.altitude else 2
        self.action_size = max(type(self).action_size, self._axes * len(self._start))
        farthest = task.episode_steps * task.step_s * max(self.max_speed_mps, self.max_climb_mps)
        self._limit = 2 + farthest / self._frame.scale

        where = f"geometry {self.carries}, where the flight starts,"
        _require_inside(where, self._start[:, :2], "area", self.area)
        _require_inside(f"the height of {where}", self._start[:, 2:], "altitude", self.altitude)
        if self.destination is not None:
            self._goal = self._checked_goal(task.episode_steps)

    def _checked_goal(self, steps: int) -> Array:
        starts = self._start[:, :2]
        goal = starts if self.destination == "start" else np.array(self.destination)
        if goal.shape not in ((2,), starts.shape):
            raise ValueError(
                f'flight destination must be [x, y], one such for each of the {len(starts)} UAV(s), or "start"; '
                f"got {self.destination!r:.80}"
            )
        _require_inside("flight destination", goal, "area", self.area)
        distance = np.linalg.norm(goal - starts, axis=-1).max()
        if distance > steps * self._reach:
            raise ValueError(
                f"flight destination is {distance:.0f} m away, and episode_steps x step_s x max_speed_mps is only "
                f"{steps * self._reach:.0f} m"
            )
        return goal


def _length(ways: Tensor) -> Tensor:
    """(..., 1), with a gradient at 0 too."""
    return ((ways**2).sum(-1)[..., None] + _TINY) ** 0.5


def _ranges(name: str, value: Any, shape: tuple[int, ...], form: str) -> Any:
    if value is None:
        return None
    ranges = checks.finite_array(f"flight {name}", value)
    if ranges.shape != shape or (ranges[..., 0] > ranges[..., 1]).any():
        raise ValueError(f"flight {name} must be {form} in metres, got {value!r:.80}")
    return ranges.tolist()


def _require_inside(what: str, points: Array, name: str, ranges: Any) -> None:
    if ranges is not None:
        low, high = np.transpose(ranges)
        if (points < low).any() or (points > high).any():
            raise ValueError(f"{what} is {points.squeeze().tolist()}, which is outside the flight's {name} {ranges}")
