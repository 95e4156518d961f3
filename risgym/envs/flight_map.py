"""The scene from above, for an env in which something moves."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from risgym.checks import Array
from risgym.envs.core import Core

_MARKS = {"bs": ("^", "base station"), "ris": ("s", "surface")}
_NEAR = 0.2  # of the longest move
_DOT_AREA = 5  # square points, for each step
_MOST_STEPS = 10
_STATE_SHOWN = ("backlog", "throughput")


def places(core: Core, member: int) -> dict[str, Array]:
    """(count, 3) where one env's "bs", "ris" and "users" now are, in metres."""
    geometry = core.scenario.geometry
    moved = {name: value[member] for name, value in core.scenario.dynamics.positions(core.state).items()}
    fixed = {"bs": geometry.bs, "ris": geometry.ris, "users": core.users()[member]}
    return {name: np.atleast_2d(value) for name, value in (fixed | moved).items()}


def per_user(core: Core, member: int) -> tuple[str, Array] | None:
    """The name and the values (K,) of the entry of the state that says most about each user, if there is one."""
    fitting = [name for name, value in core.state.items() if value.shape[1:] == (core.scenario.n_users,)]
    name = next((name for name in (*_STATE_SHOWN, *fitting) if name in fitting), None)
    return None if name is None else (name, core.state[name][member])


def draw_scene(axes: Any, scene: dict[str, Array], listeners: int, sizes: Any = 36) -> None:
    """One moment's `places`, with the users numbered and of these `sizes`. The last `listeners` get no data."""
    served, others = np.split(scene["users"][:, :2], [len(scene["users"]) - listeners])
    sizes = np.broadcast_to(sizes, len(scene["users"]))[: len(served)]
    axes.scatter(*served.T, s=sizes, color="#D55E00", alpha=0.6, lw=0, label="user")
    if listeners:
        axes.plot(*others.T, "x", color="k", label="eavesdropper or target")
    for number, user in enumerate(scene["users"]):
        axes.annotate(str(number), user[:2], xytext=(5, 5), textcoords="offset points", size=8)
    for name, (marker, label) in _MARKS.items():
        axes.plot(*scene[name][:, :2].T, marker, color="k", mfc="none", ms=9, label=label)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1)


def draw_paths(axes: Any, history: list[dict[str, Array]], moves: tuple[str, ...], **style: Any) -> None:
    """A line for each thing that `moves` in a `history` of `places`, with a dot for each step.

    A dot grows with the number of steps that are spent near it, so that hovering shows.
    """
    for name in moves:
        paths = np.array([scene[name] for scene in history])
        lines = axes.plot(paths[..., 0], paths[..., 1], **{"lw": 1} | style)
        for path, line in zip(paths[..., :2].swapaxes(0, 1), lines, strict=True):
            longest_move = np.linalg.norm(np.diff(path, axis=0), axis=1).max(initial=0)
            steps_near = KDTree(path).query_ball_point(path, _NEAR * longest_move, return_length=True)
            areas = _DOT_AREA * steps_near.clip(max=_MOST_STEPS)
            axes.scatter(*path.T, s=areas, color=line.get_color(), lw=0, zorder=3)
