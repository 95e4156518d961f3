"""Read users' channels from .npz, .mat and HDF5 files. docs/files.md describes what is accepted."""

import logging
import os
import re
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from risgym import checks
from risgym.channels.stored import CONVENTIONS, Channels
from risgym.checks import Array
from risgym.files import stored
from risgym.files.layouts import AXES, Layout, find_layout, option_for
from risgym.files.variables import Variables, open_variables
from risgym.links.single import check_gains

_OPTIONS = ("path", "variables", "axes", "user", "convention")
_SPELLINGS = {"h_d": ("hd", "hdirect"), "H": ("h",), "G": ("g",), "h_r": ("hr",)}
_loaded: weakref.WeakValueDictionary[str, Channels] = weakref.WeakValueDictionary()


def load_channels(
    path: str | os.PathLike[str],
    *,
    variables: str | Mapping[str, str] | None = None,
    axes: str | Mapping[str, str] | None = None,
    user: int | None = None,
    convention: str = "plain",
) -> Channels:
    """Read h_d with H, or with G and h_r, and say on the "risgym" logger how the file was understood.

    Args:
        path: An .npz, .mat or HDF5 file.
        variables: The file's name for each role, where it differs: "h_d=A{1},G=A{2},h_r=A{3}", or a dict.
        axes: Each axis of an array, where shapes leave doubt: "G=nmt". t is the trial, k the user, m the antenna
            and n the element.
        user: Which of several users or receive antennas to take, counted from 0.
        convention: The model that the file was made for: "plain", "hermitian" or "row".
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"channels must be the path of a file, got {path!r:.80}")
    names, given = _by_role("variables", variables), _by_role("axes", axes)
    checks.choice("convention", convention, CONVENTIONS)
    user = None if user is None else checks.integer("user", user)
    with stored.reading(path), open_variables(path) as found:
        names = _choose(found, names)
        for role in given:
            checks.choice("array in axes", role, names)
        stored.require_size(sum(found[name].size for name in names.values()))
        shapes = {role: found[name].shape for role, name in names.items()}
        layout, other = find_layout(shapes, given, user is not None, "nm" if convention == "hermitian" else "mn")
        users, sizes = layout.sizes["k"], layout.sizes
        if user is None and users > 1:
            raise ValueError(f"it holds {users} users or receive antennas; pick one with the option user (--user 0)")
        checks.integer("user", user or 0, 0, users - 1)
        stored.require_size(16 * sizes["t"] * sizes["m"] * sizes["n"])
        arrays = {role: _arrange(name, found[name].read(), role, layout, user or 0) for role, name in names.items()}
        h_d, H = _combine(arrays, layout, convention == "hermitian")

    parts = [f"{role} from {name} {shapes[role]} as {layout.axes[role]}" for role, name in names.items()]
    parts += ["no direct link"] * ("h_d" not in names) + [f"user {user} of {users}"] * (users > 1)
    description = f"{layout}: {'; '.join(parts)}. Convention {convention}: {CONVENTIONS[convention]}."
    if "h_d" not in names and (unused := {name: v for name, v in found.items() if name not in names.values()}):
        description += f" Not used: {_listing(unused)}."
    if other is not None:
        description += f" If H is stored transposed, set axes to {option_for(other, [layout, other])} ({other})."
    logging.getLogger("risgym").warning("Read %s: %s", path, description)
    return Channels(h_d, H, convention, description)


def make_channels(value: Any) -> Channels:
    """Accept `Channels`, a path, or {"path": ..., **reading options}. Envs on one file share one copy of it."""
    if isinstance(value, Channels):
        return value
    options = checks.table("channels", value, _OPTIONS) if isinstance(value, Mapping) else {"path": value}
    if not isinstance(path := options.get("path"), str | os.PathLike):
        raise ValueError(f"channels must be the path of a file, or a table with a path, got {value!r:.80}")
    with stored.reading(path):
        status = os.stat(path)
    key = repr((os.path.abspath(path), options, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    channels = _loaded[key] = _loaded.get(key) or load_channels(**options)
    return channels


def _by_role(option: str, value: Any) -> dict[str, str]:
    if isinstance(value, str):
        pairs = [pair.partition("=") for pair in value.split(",")]
        if not all(equals for _, equals, _ in pairs):
            raise ValueError(f"{option} must look like 'G=...,h_r=...', got {value!r}")
        value = {role.strip(): text.strip() for role, _, text in pairs}
    roles = {spelling: role for role, spellings in _SPELLINGS.items() for spelling in spellings}
    given = {roles.get(_plain(str(role)), role): text for role, text in checks.table(option, value or {}).items()}
    return {role: str(text) for role, text in checks.table(option, given, AXES).items()}


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


def _listing(variables: Variables) -> str:
    shown = [f"{name} {variable.shape}" for name, variable in list(variables.items())[:12]]
    return ", ".join(shown) + ", ..." * (len(variables) > 12) or "no numeric array"


def _choose(found: Variables, given: dict[str, str]) -> dict[str, str]:
    """The variable that plays each role."""
    given = {role: name if name in found else name.strip("/").replace("/", ".") for role, name in given.items()}
    for role, name in given.items():
        if name not in found and (name or role != "h_d"):
            raise ValueError(f"it has no variable {name!r} for {role}; it holds {_listing(found)}")
    if "H" in given and given.keys() & {"G", "h_r"}:
        raise ValueError("variables may name the cascade H, or G and h_r, but not both")
    free = [name for name in found if name not in given.values() and not re.search(r"[{(]\d+[})]", name)]
    free = free or [name for name in found if name not in given.values()]
    matches = {
        role: [given[role]] if role in given else [n for n in free if _plain(n.split(".")[-1]) in spellings]
        for role, spellings in _SPELLINGS.items()
    }
    advice = f"Name them with the option variables (--variables 'h_d=NAME,G=NAME,h_r=NAME'). It holds {_listing(found)}"
    # Beside only one of G and h_r, an "H" may well be the other, and is not taken for the cascade.
    roles = ["H"] if "H" in given or not (matches["G"] or matches["h_r"]) else ["G", "h_r"]
    if not all(matches[role] for role in roles):
        raise ValueError(f"it is not clear which variables are H, or G and h_r. {advice}")
    names = {}
    for role in ["h_d"] * any(matches["h_d"]) + roles:
        exact = [name for name in matches[role] if name.split(".")[-1] == role]
        if len(candidates := exact or matches[role]) > 1:
            raise ValueError(f"the variables are ambiguous: {role} could be {' or '.join(candidates[:5])}. {advice}")
        names[role] = candidates[0]
    if "h_d" in names:
        direct = found[names["h_d"]]
        if 0 in direct.shape or (set(direct.shape) <= {1} and not direct.read().any()):  # saved as [] or 0
            del names["h_d"]
    for name in names.values():
        if 0 in found[name].shape:
            raise ValueError(f"{name} is empty: its shape is {found[name].shape}")
    return names


def _arrange(name: str, array: Array, role: str, layout: Layout, user: int) -> Array:
    """A checked view of one user's `array` with the role's axes in our order."""
    check_gains(name, array)
    names = layout.axes[role]
    array = array[(*(0 if axis == "1" else user if axis == "k" else slice(None) for axis in names), ...)]
    kept, wanted = [axis for axis in names if axis not in "1k"], AXES[role].replace("k", "")
    array = array.transpose([kept.index(axis) for axis in wanted if axis in kept])
    return array[tuple(slice(None) if axis in kept else None for axis in wanted)]


def _combine(arrays: dict[str, Array], layout: Layout, conjugate: bool) -> tuple[Array, Array]:
    """h_d and H for h = h_d + H x. A hermitian file's h^H, written as a column, has that form."""
    shape = tuple(layout.sizes[axis] for axis in "tmn")
    arrays |= {role: arrays[role].conj() for role in ("h_d", "h_r") if conjugate and role in arrays}
    if "G" in arrays:
        G = arrays["G"]
        reusable = G.shape == shape and G.dtype == complex and G.flags.writeable  # a large file is then held once
        arrays["H"] = np.multiply(G, arrays["h_r"][:, None], out=G if reusable else None, dtype=complex)
    return np.broadcast_to(arrays.get("h_d", 0j), shape[:2]), np.broadcast_to(arrays["H"], shape)
