"""The scene from above, for an env in which something moves."""

from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.envs.core import Core

_MARKS = {"bs": ("^", "base station"), "ris": ("s", "surface")}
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


def draw_scene(axes: Any, scene: dict[str, Array], sizes: Any = 36) -> None:
    """One moment's `places`, with the users numbered and of these `sizes`."""
    axes.scatter(*scene["users"][:, :2].T, s=sizes, color="#D55E00", alpha=0.8, lw=0, zorder=3)
    for number, user in enumerate(scene["users"]):
        axes.annotate(str(number), user[:2], xytext=(5, 5), textcoords="offset points", size=8)
    for name, (marker, label) in _MARKS.items():
        axes.plot(*scene[name][:, :2].T, marker, color="k", mfc="w", ms=7, zorder=4, label=label)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1)


def draw_paths(axes: Any, history: list[dict[str, Array]], moves: tuple[str, ...], **style: Any) -> None:
    """A line for each thing that `moves` in a `history` of `places`, with a dot for each step."""
    for name in moves:
        paths = np.array([scene[name] for scene in history])
        axes.plot(paths[..., 0], paths[..., 1], **{"marker": ".", "ms": 3, "lw": 1} | style)
