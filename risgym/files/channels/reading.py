"""Read users' channels from .npz, .npy, .mat and HDF5 files. docs/files.md describes what is accepted."""

from __future__ import annotations

import logging
import os
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from risgym import checks
from risgym.channels.hops import Hops
from risgym.channels.stored import CONVENTIONS, Channels
from risgym.checks import Array
from risgym.files.arrays.opening import is_row_major_npy
from risgym.files.arrays.variables import listing
from risgym.files.channels.gathering import as_paths, contents, open_all
from risgym.files.channels.layouts import AXES, ORDER, find_layout, option_for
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
        axes: Each axis of an array, where shapes leave doubt: "G=nmt". t is the trial, s the subcarrier, k the
            user, r its antenna, m the base station's antenna and n the element.
        user: Which of several users or receive antennas to take, counted from 0. "all" keeps them as an axis:
            h_d is then (T, K, M) and H (T, K, M, N), also if K is 1.
        convention: The model that the file was made for: "plain" (h = h_d + G diag(x) h_r), "adjoint" (the same with
            G^H), "hermitian" (h^H = h_d^H + h_r^H diag(x) G) or "row" (h = h_d + h_r diag(x) G).
    """
    return _read({}, path, variables, axes, user, convention)


def _read(
    wanted: dict[str, int],
    path: Any,
    variables: Any = None,
    axes: Any = None,
    user: Any = None,
    convention: Any = "plain",
) -> Channels:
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
        layout, other = find_layout(chosen, given, wanted, user is not None, model.cascade, trials_first=lone)
        users, sizes = layout.sizes["k"], layout.sizes
        if user is None and users > 1:
            raise ValueError(
                f"it holds {users} users or receive antennas; pick one with the option user (--user 0), "
                f"serve them together (--user all), or take them as one user's antennas (--set user_antennas={users})"
            )
        picked = slice(None) if keep else slice(first := checks.integer("user", user or 0, 0, users - 1), first + 1)
        if not (further := sizes["s"] * sizes["r"] > 1):  # the compiled links take the cascade
            stored.require_size(16 * sizes["t"] * (users if keep else 1) * sizes["m"] * sizes["n"])
        arrays = {role: _arrange(name, found[name].read(), layout.axes[role]) for role, name in names.items()}
        arrays |= {role: array[:, :, picked] for role, array in arrays.items() if "k" in layout.axes[role]}
        hops = _combine(arrays, model.conjugated)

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
    if sizes["s"] > 1 and "s" not in "".join([*given.values(), *wanted]):
        description += " The axis s is taken for subcarriers; if it holds paths or taps, sum or transform them first."
    if sizes["r"] > 1 and "r" not in "".join([*given.values(), *wanted]) and user is None:
        description += " The axis r is taken for one user's antennas; for several users, give --user all."
    if other is not None:
        description += f" {'H' if 'H' in names else 'It'} also fits another way; for that, set axes to "
        description += f"{option_for(other, [layout, other])} ({other})."
    logging.getLogger("risgym").warning("Read %s: %s", source, description)
    return _channels(hops, further, keep, convention, description)


def _channels(hops: Hops, further: bool, several: bool, convention: str, description: str) -> Channels:
    """With the axes s and r only if `further`, and else with k only if `several`."""
    h_d, G, h_r = hops
    if not further:
        kept = (slice(None), 0, slice(None) if several else 0, 0)
        h_d, G, h_r = (h_d[kept], G[kept], None) if h_r is None else (h_d[kept], G[:, 0], h_r[kept])
    about = convention, description
    return Channels(h_d, G, *about) if h_r is None else Channels.from_hops(h_d, G, h_r, *about)


def make_channels(value: Any, env: Mapping[str, Any] | None = None) -> Channels:
    """Accept `Channels`, paths, or {"path": ..., **reading options}. Envs on one file share one copy of it.

    The result has a user axis only if there are several users. The `env` options may ask for further axes.
    """
    if isinstance(value, Channels):
        S, K, R, _, _ = value._hops.sizes
        plain = value.h_d.ndim == (5 if S * R > 1 else 3 if K > 1 else 2)
        return value if plain else _channels(value._hops, False, K > 1, value.convention, value.description)
    asked = {axis: (env or {}).get(name) for axis, name in (("s", "subcarriers"), ("r", "user_antennas"))}
    wanted = {axis: size for axis, size in asked.items() if type(size) is int and size > 1}
    options = checks.table("channels", value, _OPTIONS) if isinstance(value, Mapping) else {"path": value}
    with stored.reading(", ".join(paths := as_paths(options.get("path", value)))):
        files, others = contents(paths)
        stamps = [(os.path.abspath(file), _stamp(file.stat())) for file in files]
    key = repr((options, stamps, others, wanted))
    channels = _loaded[key] = _loaded.get(key) or make_channels(_read(wanted, **options))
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
    """A checked (T, S, K, R, M, N) view of `array`, of length one along the axes that it does not have."""
    check_gains(name, array)
    array = array[(*(0 if axis == "1" else slice(None) for axis in axes), ...)]
    kept = axes.replace("1", "")
    array = array.transpose([kept.index(axis) for axis in ORDER if axis in kept])
    return array[tuple(slice(None) if axis in kept else None for axis in ORDER)]


def _combine(arrays: dict[str, Array], conjugated: tuple[str, ...]) -> Hops:
    """Views in risgym's convention. A G of each user's own can be kept only as its product with h_r."""
    T, S, K, R, M, N = shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    for role in arrays.keys() & conjugated:
        arrays[role] = np.conjugate(arrays[role], out=arrays[role] if arrays[role].flags.writeable else None)
    h_d = np.broadcast_to(arrays.get("h_d", 0j), (T, S, K, R, M, 1))[..., 0]
    if "H" in arrays or arrays["G"].shape[2] > 1:
        H = arrays["H"] if "H" in arrays else np.multiply(arrays["G"], arrays["h_r"], dtype=complex)
        return Hops(h_d, np.broadcast_to(H, shape), None)
    G, h_r = arrays["G"][:, :, 0, 0], arrays["h_r"][..., 0, :]
    return Hops(h_d, np.broadcast_to(G, (T, S, M, N)), np.broadcast_to(h_r, (T, S, K, R, N)))
