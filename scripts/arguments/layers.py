"""Lay one set of env options over another, as flags lie over a file and a study's grid over its options."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from risgym import plugins
from risgym.channels.arrays import SIZE_OF, SIZES
from risgym.channels.geometry import PATHS
from risgym.dynamics.registry import is_patch, patched
from risgym.envs.registry import SCENARIOS, Usual, full_id
from risgym.files.elements.option import NAMED
from risgym_scripts.arguments.constraints import merged_constraints

Options = dict[str, Any]
_SHAPE = ("alpha_min", "phi", "gamma")
_ALTERNATIVES = (
    (("snr_db",), ("tx_power_dbm", "noise_power_dbm")),
    (("element",), _SHAPE),
)
_ONE_OF = ({"user", "users", "user_area"}, {"radius", "size"})  # within a geometry


def layered(base: Options, changes: Options) -> Options:
    """`base` with `changes`, as plain options. Either may have dotted keys, such as "geometry.ris".

    Tables merge key by key, and None takes a key out of one. An element or channels table that names another type or
    file replaces the old one, whose keys would not apply to it; so does a `phase_error`. A change also displaces the
    other way of saying the same, such as dBm for snr_db.
    """
    base, keep_reading = _nested(base), {key.partition(".")[0] for key in changes if key.endswith(".path")}
    if "constraints" in changes:  # a run's functions are named again first, so that dotted keys find their entries
        restored = plugins.restored_constraints(base.get("constraints"), changes["constraints"])
        changes = changes | {"constraints": restored}
    if "dynamics" in changes:
        changes = changes | {"dynamics": plugins.restored_dynamics(base.get("dynamics"), changes["dynamics"])}
    changed = set(changes := _nested(changes))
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
    displaced += [size for shape, size in SIZE_OF.items() if changes.get(shape) is not None]
    if (channels := changes.get("channels")) is not None:
        table = _as_table("channels", channels)
        if "function" in table:  # which may take the sizes as an argument, or have its own
            base |= {size: Usual(base[size]) for size in SIZES if type(base.get(size)) is int}
        elif not table or _origin(table):
            displaced += SIZES
        displaced += ["n_users"] * ("user" in table)
    options = {key: value for key, value in base.items() if key not in displaced}
    for name, value in changes.items():
        merge = _merge_keys if name in keep_reading and is_file(name, options.get(name)) else _MERGERS.get(name)
        options[name] = merge(name, options.get(name), value) if merge else value
    return options


def with_geometry_of(env_id: str, base: Options, *later: Options) -> Options:
    """`base`, with the id's own geometry if only dotted keys change one, there or in the `later` layers."""
    own = SCENARIOS[full_id(env_id)].get("geometry")
    keys = {key for layer in (base, *later) for key in layer if key.partition(".")[0] == "geometry"}
    if not own or not keys or "geometry" in keys:
        return base
    others = {key: value for key, value in base.items() if key not in keys}
    return others | layered({"geometry": own}, {key: base[key] for key in keys & base.keys()})


def is_file(option: str, value: Any) -> bool:
    """Whether this value of `channels` or `element` names a file."""
    return "path" in _as_table(option, value)


def _nested(options: Options) -> Options:
    """`options` without dotted keys. These go into the whole table, if that is given too."""

    def placed(name: str, table: Any, keys: list[str], value: Any) -> Any:
        if not keys:
            return value
        table = _as_table(name, table)
        return table | {keys[0]: placed(keys[0], table.get(keys[0]), keys[1:], value)}

    nested: Options = {}
    for key in sorted(options, key=lambda key: key.count(".")):
        name, *keys = key.split(".")
        if name == "constraints" and keys:
            nested[name] = merged_constraints(name, nested.get(name), placed("", None, keys, options[key]))
        elif name == "dynamics" and keys:
            nested[name] = _merge_dynamics(name, nested.get(name), placed("", None, keys, options[key]))
        else:
            nested[name] = placed(name, nested.get(name), keys, options[key])
    return nested


def _merge_keys(name: str, old: Any, new: Any) -> Any:
    if not isinstance(new, Mapping):
        return new
    given = {key for key, value in new.items() if value is not None}
    displaced = {key for keys in _ONE_OF if given & keys for key in keys - given}
    old = {key: value for key, value in _as_table(name, old).items() if key not in displaced}
    merged = old | {key: _merge_keys(key, old.get(key), value) for key, value in new.items()}
    return {key: value for key, value in merged.items() if value is not None}


def _merge_same_origin(name: str, old: Any, new: Any) -> Any:
    before, after = _as_table(name, old), _as_table(name, new)
    if not before or not after:
        return new
    if _origin(before) is None or (isinstance(new, Mapping) and _origin(after) in (None, _origin(before))):
        return {key: value for key, value in (before | after).items() if value is not None}
    return new


def _merge_part(name: str, old: Any, new: Any) -> Any:
    """A user's function that is named again keeps the other keys that a run stored with it."""
    if isinstance(new, Mapping) and (restored := plugins.restored(old, new.get("type"))) != new.get("type"):
        return dict(restored) | dict(new)
    return _merge_same_origin(name, old, new) if isinstance(new, Mapping) else plugins.restored(old, new)


def _merge_dynamics(name: str, old: Any, new: Any) -> Any:
    """A patch goes into the parts that it names. Without any, it waits for those of the id."""
    if old is None or not is_patch(new):
        return new
    return _merge_keys(name, old, new) if is_patch(old) else patched(old, new)


def _as_table(option: str, value: Any) -> Options:
    """The long form of an option, and {} for what has none."""
    if isinstance(value, Mapping):
        return dict(value)
    if option == "rician_factor" and value is not None:
        return dict.fromkeys(PATHS, value)
    if option in ("utility", "ris") and (isinstance(value, str) or callable(value)):
        return {"type": value}
    if option == "channels" and isinstance(value, list):
        return {"path": value}
    if option not in ("element", "channels", "site") or not isinstance(value, str | os.PathLike):
        return {}
    if option == "element" and value in NAMED and not os.path.isfile(value):
        return {"type": value}
    return {"function" if plugins.is_reference(value) else "path": value}


def _origin(table: Options) -> Any:
    """The file, function or type that a table is about, or None if it holds only arguments for one."""
    if isinstance(path := table.get("path"), str | os.PathLike):
        return os.path.abspath(path)
    if isinstance(path, list):
        return sorted(os.path.abspath(str(member)) for member in path)
    return table.get("function") or table.get("type") or ("practical" if table.keys() & _SHAPE else None)


_MERGERS: dict[str, Callable[[str, Any, Any], Any]] = {
    "geometry": _merge_keys,
    "rician_factor": _merge_keys,
    "element": _merge_same_origin,
    "channels": _merge_same_origin,
    "site": _merge_same_origin,
    "utility": _merge_part,
    "ris": _merge_part,
    "dynamics": _merge_dynamics,
    "constraints": merged_constraints,
}
