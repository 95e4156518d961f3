"""Lay one set of env options over another, as flags lie over a file and a study's grid over its options."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from risgym import plugins
from risgym.channels.geometry import PATHS
from risgym.elements.options import NAMED

Options = dict[str, Any]
_SHAPE = ("alpha_min", "phi", "gamma")
_ALTERNATIVES = (
    (("snr_db",), ("tx_power_dbm", "noise_power_dbm")),
    (("element",), _SHAPE),
)
_PER_PATH = ("rician_factor", "loss_at_1m_db")  # one number stands for each of the three paths


def layered(base: Options, changes: Options) -> Options:
    """`base` with `changes`, as plain options. Either may have dotted keys, such as "geometry.ris".

    Tables merge key by key, and None takes a key out of one. An element or channels table that names another type or
    file replaces the old one, whose keys would not apply to it; so does a `phase_error`. A change also displaces the
    other way of saying the same, such as dBm for snr_db.
    """
    base, changed = _apply({}, base), {key.partition(".")[0] for key in changes}
    if "element" in changed and (shape := {key: base[key] for key in _SHAPE if key in base}):
        base["element"] = shape
    elif changed.intersection(_SHAPE) and _origin(old := _as_table("element", base.get("element"))) == "practical":
        base |= {key: old[key] for key in _SHAPE if key in old}
    displaced = [
        key
        for pair in _ALTERNATIVES
        for one, other in (pair, pair[::-1])
        if changed.intersection(one)
        for key in other
        if key != "element" or "element" not in changed
    ]
    if any(key.partition(".")[0] == "channels" and value is not None for key, value in changes.items()):
        displaced += ["n_antennas", "n_elements", "n_users"]
    return _apply({key: value for key, value in base.items() if key not in displaced}, changes)


def is_file(option: str, value: Any) -> bool:
    """Whether this value of `channels` or `element` names a file."""
    return "path" in _as_table(option, value)


def _apply(base: Options, changes: Options) -> Options:
    options = dict(base)
    for key in sorted(changes, key=lambda key: key.count(".")):  # a whole table first, then its single keys
        name, *inner = key.split(".")
        value, old = changes[key], options.get(name)
        for part in reversed(inner):
            value = {part: value}
        merge = _MERGERS.get(name)
        if inner == ["path"] and is_file(name, old):  # only the path changes, so the reading options stay
            merge = _merge_keys
            old = _as_table(name, old)
        options[name] = merge(name, old, value) if merge else value
    return options


def _merge_keys(name: str, old: Any, new: Any) -> Any:
    if not isinstance(new, Mapping):
        return new
    if not isinstance(old, Mapping):
        old = dict.fromkeys(PATHS, old) if name in _PER_PATH and old is not None else {}
    merged = {**old, **{key: _merge_keys(key, old.get(key), value) for key, value in new.items()}}
    return {key: value for key, value in merged.items() if value is not None}


def _merge_same_origin(name: str, old: Any, new: Any) -> Any:
    before, after = _as_table(name, old), _as_table(name, new)
    if not before or not after:
        return new
    if _origin(before) is None or (isinstance(new, Mapping) and _origin(after) in (None, _origin(before))):
        return {key: value for key, value in (before | after).items() if value is not None}
    return new


def _as_table(option: str, value: Any) -> Options:
    """The long form of an `element` or `channels` option, and {} for what has none."""
    if isinstance(value, Mapping):
        return dict(value)
    if not isinstance(value, str | os.PathLike):
        return {}
    if option == "element" and value in NAMED and not os.path.isfile(value):
        return {"type": value}
    return {"function" if plugins.is_reference(value) else "path": value}


def _origin(table: Options) -> Any:
    """The file, function or type that a table is about, or None if it holds only arguments for one."""
    if isinstance(path := table.get("path"), str | os.PathLike):
        return os.path.abspath(path)
    return table.get("function") or table.get("type") or ("practical" if table.keys() & _SHAPE else None)


_MERGERS: dict[str, Callable[[str, Any, Any], Any]] = {
    "geometry": _merge_keys,
    "rician_factor": _merge_keys,
    "element": _merge_same_origin,
    "channels": _merge_same_origin,
}
