"""Expand a study's grid into the option values of each point."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from risgym import checks
from risgym.envs.options import refuse_unsupported
from risgym.envs.scenario import OPTIONS

MAX_POINTS = 20_000
Values = dict[str, Any]
_KEYS = (*OPTIONS, "env")
# Released studies may use these options' names for an axis, so in a grid they take no table.
_ONCE_FREE = (
    *("surface", "bs_array", "site", "blockage_db", "codebook"),
    *("user_antennas", "subcarriers", "bandwidth_hz", "delay_spread_s"),
)
_TYPED = ("utility", "ris")  # likewise, unless the table's keys are no options


def options_table(name: str, table: Any, allowed: tuple[str, ...] = OPTIONS) -> Values:
    """`table`, if each key is an env option or a dotted key inside one, and none is set twice."""
    table = checks.table(name, table)
    refuse_unsupported((key.partition(".")[0] for key in table), OPTIONS)
    for key in table:
        checks.choice(f"{name} key", key.partition(".")[0], allowed)
    leaves(table)
    return table


def expand(grid: Any, room: int = MAX_POINTS) -> Iterator[Values]:
    """Every combination of the axes' values.

    An axis is an option or a dotted key with its values, or any other name with tables of options that change together.
    """
    axes = []
    for name, values in leaves(checks.table("grid", grid)).items():  # TOML reads unquoted dotted keys as tables
        option = name.partition(".")[0]
        linked = isinstance(values, list) and all(isinstance(value, dict) for value in values)
        linked &= option not in _KEYS or name in _ONCE_FREE or (name in _TYPED and linked and _are_options(values))
        if not linked:
            refuse_unsupported([option], _KEYS)
            checks.choice("grid key", option, _KEYS)
        if not isinstance(values, list) or not values:
            raise ValueError(f"grid.{name} must be a list of one or more values, got {values!r:.80}")
        axes.append([options_table(f"grid.{name}", value, _KEYS) if linked else {name: value} for value in values])
    if (size := math.prod(map(len, axes))) > room:
        raise ValueError(f"the grid has {size:,} points, and a study may have {MAX_POINTS:,}")
    for parts in itertools.product(*axes):
        if key := _repeated(parts):
            raise ValueError(f"two axes of the grid set the same option, {key}")
        yield _joined(parts)


def leaves(values: Mapping[str, Any]) -> Values:
    """`values` with every table opened into dotted keys. A key that is spelt both ways is refused."""
    flat: Values = {}
    for key, value in values.items():
        inner = leaves(value) if isinstance(value, dict) and value else None
        for name, leaf in ({key: value} if inner is None else {f"{key}.{k}": v for k, v in inner.items()}).items():
            if name in flat:
                raise ValueError(f"{name} is given twice")
            flat[name] = leaf
    return flat


def as_text(value: Any) -> str:
    """A grid value for a title or a table."""
    if isinstance(value, list):
        return f"({', '.join(map(as_text, value))})"
    if isinstance(value, dict):
        return ", ".join(f"{key} {as_text(inner)}" for key, inner in value.items()) or "default"
    return str(value).lower() if isinstance(value, bool) else str(value)


def described(values: Values) -> str:
    """Option values for a title or a table."""
    return ", ".join(f"{key}={as_text(value)}" for key, value in leaves(values).items())


def _are_options(tables: list[Values]) -> bool:
    return all(key.partition(".")[0] in _KEYS for table in tables for key in table)


def _repeated(parts: Iterable[Values]) -> str | None:
    """A key that more than one of `parts` sets."""
    keys = [key for part in parts for key in leaves(part)]
    return next((key for key in keys if keys.count(key) > 1), None)


def _joined(parts: Sequence[Values]) -> Values:
    """One table. Where two axes set different keys of one option, those become dotted keys."""
    names, values = [key for part in parts for key in part], Values()
    for key, value in itertools.chain.from_iterable(part.items() for part in parts):
        values |= leaves({key: value}) if names.count(key) > 1 else {key: value}
    return values
