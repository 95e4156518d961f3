"""Change one key of one constraint, as in `constraints.radar.at_least`, so that a flag or a grid can set a bound."""

from collections.abc import Mapping
from typing import Any

from risgym import checks, plugins


def merged_constraints(name: str, old: Any, new: Any) -> Any:
    """The option `constraints` after a change.

    `new` replaces `old`, unless it names a run's functions again, or is a table of changes to some entries. Its keys
    are then their names, or their places from 0.
    """
    if isinstance(new, Mapping) and new and not (_is_change(new) or new.keys() & {"of", "function"}):
        raise ValueError(f"say which constraint to change, by its name or its place, as in {name}.0.{next(iter(new))}")
    if not _is_change(new):
        return plugins.restored_constraints(old, new)
    if old is None or _is_change(old):  # the list is in a lower layer
        old = old or {}
        return old | {key: old.get(key, {}) | change for key, change in new.items()}
    entries = list(old) if isinstance(old, list | tuple) else [old]
    places = {str(place): place for place in range(len(entries))}
    places = {_name_of(entry): place for place, entry in enumerate(entries)} | places
    for key, change in new.items():
        place = places[checks.choice("constraint to change", key, places)]
        entry = checks.table("constraint", entries[place]) | change
        entries[place] = {key: value for key, value in entry.items() if value is not None}
    return entries


def _is_change(value: Any) -> bool:
    return isinstance(value, Mapping) and bool(value) and all(isinstance(part, Mapping) for part in value.values())


def _name_of(entry: Any) -> str:
    """What tables will call it."""
    entry = checks.table("constraint", entry)
    of = entry.get("of", entry.get("function"))
    return str(entry.get("name") or plugins.short_name(of))
