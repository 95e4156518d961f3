"""Read users' channels from .npz, .npy, .mat and HDF5 files. docs/files.md describes what is accepted."""

from __future__ import annotations

import dataclasses
import logging
import os
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from risgym import checks
from risgym.channels.stored import CONVENTIONS, Channels
from risgym.checks import Array
from risgym.files.arrays.opening import is_row_major_npy
from risgym.files.arrays.variables import listing
from risgym.files.channels.gathering import as_paths, contents, open_all
from risgym.files.channels.layouts import AXES, find_layout, option_for
from risgym.files.channels.names import choose, role_of, unused
from risgym.files.storage import stored
from risgym.links.base import check_gains

_OPTIONS = ("path", "variables", "axes", "user", "convention")
_loaded: weakref.WeakValueDictionary[str, Channels] = weakref.WeakValueDictionary()


def load_channels(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    variables: str | Mapping[str, str] | None = None,
    axes: str | Mapping[str, str] | None = None,
    user: int | str | None = None,
    convention: str = "plain",
) -> Channels:
    """Read h_d with H, or with G and h_r, and say on the "risgym" logger how the file was understood.

    Args:
        path: An .npz, .mat or HDF5 file, or an .npy file of H alone; or a folder or list of such files, which are
            read as one.
        variables: The file's name for each role, where it differs: "h_d=A{1},G=A{2},h_r=A{3}", or a dict.
        axes: Each axis of an array, where shapes leave doubt: "G=nmt". t is the trial, k the user, m the antenna
            and n the element.
        user: Which of several users or receive antennas to take, counted from 0. "all" keeps them as an axis:
            h_d is then (T, K, M) and H (T, K, M, N), also if K is 1.
        convention: The model that the file was made for: "plain" (h = h_d + G diag(x) h_r), "adjoint" (the same with
            G^H), "hermitian" (h^H = h_d^H + h_r^H diag(x) G) or "row" (h = h_d + h_r diag(x) G).
    """
    source = ", ".join(paths := as_paths(path))
    names, given = _by_role("variables", variables), _by_role("axes", axes)
    model = CONVENTIONS[checks.choice("convention", convention, CONVENTIONS)]
    if not (keep := isinstance(user, str) and user == "all") and user is not None:
        user = checks.integer("user, unless it is 'all',", user)
    with stored.reading(source), open_all(paths) as found:
        names = choose(found, names)
        for role in given:
            checks.choice("array in axes", role, names)
        stored.require_size(sum(found[name].size for name in names.values()))
        chosen = {role: found[name] for role, name in names.items()}
        lone = not given and "H" in chosen and len(chosen["H"].shape) > 2
        lone = lone and all(map(is_row_major_npy, contents(paths)[0]))
        layout, other = find_layout(chosen, given, user is not None, model.cascade, trials_first=lone)
        users, sizes = layout.sizes["k"], layout.sizes
        if user is None and users > 1:
            raise ValueError(
                f"it holds {users} users or receive antennas; pick one with the option user (--user 0), "
                "or serve them together (--user all)"
            )
        picked = slice(None) if keep else slice(first := checks.integer("user", user or 0, 0, users - 1), first + 1)
        stored.require_size(16 * sizes["t"] * (users if keep else 1) * sizes["m"] * sizes["n"])
        arrays = {role: _arrange(name, found[name].read(), layout.axes[role]) for role, name in names.items()}
        arrays |= {role: array[:, picked] for role, array in arrays.items() if "k" in layout.axes[role]}
        h_d, H = _combine(arrays, sizes["t"], model.conjugated)

    parts = [f"{role} from {name} {chosen[role].shape} as {layout.axes[role]}" for role, name in names.items()]
    parts += ["no direct link"] * ("h_d" not in names) + [
        f"all {users} user(s)" if keep else f"user {user} of {users}"
    ] * (keep or users > 1)
    description = f"{layout}: {'; '.join(parts)}. Convention {convention}: {model.model}."
    rest = unused(found, names)
    if rest := {name: variable for name, variable in rest.items() if "h_d" not in names or variable.is_complex}:
        description += f" Not used: {listing(rest)}."
    if all(not variable.is_complex and 2 in variable.shape for variable in chosen.values()):
        description += " All values are real: if an axis of 2 holds real and imaginary parts, join them first."
    if lone:
        description += " Trials are taken to come first; set axes, such as H=mnt, if they do not."
    if other is not None:
        description += (
            f" H also fits another way; for that, set axes to {option_for(other, [layout, other])} ({other})."
        )
    logging.getLogger("risgym").warning("Read %s: %s", source, description)
    return Channels(h_d if keep else h_d[:, 0], H if keep else H[:, 0], convention, description)


def make_channels(value: Any) -> Channels:
    """Accept `Channels`, paths, or {"path": ..., **reading options}. Envs on one file share one copy of it.

    The result has a user axis only if there are several users.
    """
    if isinstance(value, Channels):
        lone = value.H.ndim == 4 and value.n_users == 1
        return dataclasses.replace(value, h_d=value.h_d[:, 0], H=value.H[:, 0]) if lone else value
    options = checks.table("channels", value, _OPTIONS) if isinstance(value, Mapping) else {"path": value}
    with stored.reading(", ".join(paths := as_paths(options.get("path", value)))):
        files, others = contents(paths)
        stamps = [(os.path.abspath(file), _stamp(file.stat())) for file in files]
    key = repr((options, stamps, others))
    channels = _loaded[key] = _loaded.get(key) or make_channels(load_channels(**options))
    return channels


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _by_role(option: str, value: Any) -> dict[str, str]:
    if isinstance(value, str):
        pairs = [pair.partition("=") for pair in value.split(",")]
        if not all(equals for _, equals, _ in pairs):
            raise ValueError(f"{option} must look like 'G=...,h_r=...', got {value!r}")
        value = {role.strip(): text.strip() for role, _, text in pairs}
    given = {role_of(str(role)) or role: text for role, text in checks.table(option, value or {}).items()}
    return {role: str(text) for role, text in checks.table(option, given, AXES).items()}


def _arrange(name: str, array: Array, axes: str) -> Array:
    """A checked (T, K, M, N) view of `array`, of length one along the axes that it does not have."""
    check_gains(name, array)
    array = array[(*(0 if axis == "1" else slice(None) for axis in axes), ...)]
    kept = axes.replace("1", "")
    array = array.transpose([kept.index(axis) for axis in "tkmn" if axis in kept])
    return array[tuple(slice(None) if axis in kept else None for axis in "tkmn")]


def _combine(arrays: dict[str, Array], trials: int, conjugated: tuple[str, ...]) -> tuple[Array, Array]:
    """h_d (T, K, M) and H (T, K, M, N) for h = h_d + H x."""
    shape = (trials, *np.broadcast_shapes(*(array.shape for array in arrays.values()))[1:])
    for role in arrays.keys() & conjugated:
        arrays[role] = np.conjugate(arrays[role], out=arrays[role] if arrays[role].flags.writeable else None)
    if "G" in arrays:
        G = arrays["G"]
        reusable = G.shape == shape and G.dtype == complex and G.flags.writeable  # a large file is then held once
        arrays["H"] = np.multiply(G, arrays["h_r"], out=G if reusable else None, dtype=complex)
    return np.broadcast_to(arrays.get("h_d", 0j), (*shape[:3], 1))[..., 0], np.broadcast_to(arrays["H"], shape)
