"""Read users' channels from .npz, .mat and HDF5 files. docs/files.md describes what is accepted."""

import dataclasses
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
from risgym.files.layouts import AXES, find_layout, option_for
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
    user: int | str | None = None,
    convention: str = "plain",
) -> Channels:
    """Read h_d with H, or with G and h_r, and say on the "risgym" logger how the file was understood.

    Args:
        path: An .npz, .mat or HDF5 file.
        variables: The file's name for each role, where it differs: "h_d=A{1},G=A{2},h_r=A{3}", or a dict.
        axes: Each axis of an array, where shapes leave doubt: "G=nmt". t is the trial, k the user, m the antenna
            and n the element.
        user: Which of several users or receive antennas to take, counted from 0. "all" keeps them as an axis:
            h_d is then (T, K, M) and H (T, K, M, N), also if K is 1.
        convention: The model that the file was made for: "plain", "hermitian" or "row".
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"channels must be the path of a file, got {path!r:.80}")
    names, given = _by_role("variables", variables), _by_role("axes", axes)
    checks.choice("convention", convention, CONVENTIONS)
    if not (keep := isinstance(user, str) and user == "all") and user is not None:
        user = checks.integer("user, unless it is 'all',", user)
    with stored.reading(path), open_variables(path) as found:
        names = _choose(found, names)
        for role in given:
            checks.choice("array in axes", role, names)
        stored.require_size(sum(found[name].size for name in names.values()))
        shapes = {role: found[name].shape for role, name in names.items()}
        layout, other = find_layout(shapes, given, user is not None, "nm" if convention == "hermitian" else "mn")
        users, sizes = layout.sizes["k"], layout.sizes
        if user is None and users > 1:
            raise ValueError(
                f"it holds {users} users or receive antennas; pick one with the option user (--user 0), "
                "or serve them together (--user all)"
            )
        picked = slice(None) if keep else slice(first := checks.integer("user", user or 0, 0, users - 1), first + 1)
        stored.require_size(16 * sizes["t"] * (users if keep else 1) * sizes["m"] * sizes["n"])
        arrays = {role: _arrange(name, found[name].read(), layout.axes[role]) for role, name in names.items()}
        arrays |= {role: array[:, picked] for role, array in arrays.items() if role != "G"}
        h_d, H = _combine(arrays, sizes["t"], convention == "hermitian")

    parts = [f"{role} from {name} {shapes[role]} as {layout.axes[role]}" for role, name in names.items()]
    parts += ["no direct link"] * ("h_d" not in names) + [
        f"all {users} user(s)" if keep else f"user {user} of {users}"
    ] * (keep or users > 1)
    description = f"{layout}: {'; '.join(parts)}. Convention {convention}: {CONVENTIONS[convention]}."
    if "h_d" not in names and (unused := {name: v for name, v in found.items() if name not in names.values()}):
        description += f" Not used: {_listing(unused)}."
    if other is not None:
        description += f" If H is stored transposed, set axes to {option_for(other, [layout, other])} ({other})."
    logging.getLogger("risgym").warning("Read %s: %s", path, description)
    return Channels(h_d if keep else h_d[:, 0], H if keep else H[:, 0], convention, description)


def make_channels(value: Any) -> Channels:
    """Accept `Channels`, a path, or {"path": ..., **reading options}. Envs on one file share one copy of it.

    The result has a user axis only if there are several users.
    """
    if isinstance(value, Channels):
        lone = value.H.ndim == 4 and value.n_users == 1
        return dataclasses.replace(value, h_d=value.h_d[:, 0], H=value.H[:, 0]) if lone else value
    options = checks.table("channels", value, _OPTIONS) if isinstance(value, Mapping) else {"path": value}
    if not isinstance(path := options.get("path"), str | os.PathLike):
        raise ValueError(f"channels must be the path of a file, or a table with a path, got {value!r:.80}")
    with stored.reading(path):
        status = os.stat(path)
    key = repr((os.path.abspath(path), options, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    channels = _loaded[key] = _loaded.get(key) or make_channels(load_channels(**options))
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


def _arrange(name: str, array: Array, axes: str) -> Array:
    """A checked (T, K, M, N) view of `array`, of length one along the axes that it does not have."""
    check_gains(name, array)
    array = array[(*(0 if axis == "1" else slice(None) for axis in axes), ...)]
    kept = axes.replace("1", "")
    array = array.transpose([kept.index(axis) for axis in "tkmn" if axis in kept])
    return array[tuple(slice(None) if axis in kept else None for axis in "tkmn")]


def _combine(arrays: dict[str, Array], trials: int, conjugate: bool) -> tuple[Array, Array]:
    """h_d (T, K, M) and H (T, K, M, N) for h = h_d + H x. A hermitian file's h^H, as a column, has that form."""
    shape = (trials, *np.broadcast_shapes(*(array.shape for array in arrays.values()))[1:])
    arrays |= {role: arrays[role].conj() for role in ("h_d", "h_r") if conjugate and role in arrays}
    if "G" in arrays:
        G = arrays["G"]
        reusable = G.shape == shape and G.dtype == complex and G.flags.writeable  # a large file is then held once
        arrays["H"] = np.multiply(G, arrays["h_r"], out=G if reusable else None, dtype=complex)
    return np.broadcast_to(arrays.get("h_d", 0j), (*shape[:3], 1))[..., 0], np.broadcast_to(arrays["H"], shape)
