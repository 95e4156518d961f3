"""The dynamics by name, and what the option `dynamics` stands for."""

import inspect
from collections.abc import Mapping
from typing import Any

from risgym import checks, plugins
from risgym.dynamics.base import Dynamics
from risgym.dynamics.flight import Flight
from risgym.dynamics.own import OwnDynamics
from risgym.dynamics.queues import Queues
from risgym.dynamics.stack import Stack
from risgym.dynamics.throughput import Throughput

DYNAMICS: dict[str, Any] = {kind._NAME: kind for kind in (Flight, Queues, Throughput)}


def make_dynamics(value: Any) -> Stack | None:
    """From an object, a name, a table with "type", "module:name", or a list of these. An empty list is no dynamics."""
    if value is None or isinstance(value, Stack):
        return value
    parts = _listed(value)
    return Stack([_part(part) for part in parts]) if parts else None


def is_patch(value: Any) -> bool:
    """Whether `value` only changes arguments of some parts, as {"flight": {"max_speed_mps": 20}} does."""
    return isinstance(value, Mapping) and bool(value) and not value.keys() & {"type", "function"}


def patched(parts: Any, patch: Mapping[str, Any]) -> list[Any]:
    """The option's `parts` with the arguments in a `patch`, which names a user's part without its module."""
    parts = _listed(parts or [])
    tables = [dict(part) if isinstance(part, Mapping) else {"type": part} for part in parts]
    names = [plugins.short_name(table.get("type", table.get("function"))) for table in tables]
    for name, arguments in patch.items():
        number = names.index(checks.choice("part of the dynamics", name, names))
        parts[number] = tables[number] | checks.table(f"dynamics.{name}", arguments)
    return parts


def _listed(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [name.strip() for name in value.split(",")]
    return list(value) if isinstance(value, list | tuple) else [value]


def _built_in(value: Any) -> Dynamics:
    table = dict(value) if isinstance(value, Mapping) else {"type": value}
    name = checks.choice("dynamics", table.pop("type", None), DYNAMICS)
    return DYNAMICS[name](**checks.table(f"dynamics {name}", table, inspect.signature(DYNAMICS[name]).parameters))


def _part(value: Any) -> Dynamics:
    if type(value) in (*DYNAMICS.values(), OwnDynamics):
        return value
    table = dict(value) if isinstance(value, Mapping) else {"type": value}
    kind = table.pop("type", None)
    if kind is None and "function" in table:
        name = str(table.pop("function"))
        trial = table.pop("trial", None)
        base = trial.get("extends") if isinstance(trial, Mapping) else None
        return OwnDynamics(name, table, trial, base and _built_in(base))
    if isinstance(kind, str) and ":" not in kind:
        return _built_in(value)
    if any(kind is built_in for built_in in DYNAMICS.values()):
        return _built_in(table | {"type": kind._NAME})
    if isinstance(kind, str | Dynamics) or callable(kind):
        return OwnDynamics(plugins.Code(kind, "dynamics"), table)
    raise ValueError(
        f'dynamics must be a risgym.Dynamics, one of {", ".join(DYNAMICS)}, a table with a "type", "module:name", or a '
        f"list of these; got {value!r:.80}"
    )
