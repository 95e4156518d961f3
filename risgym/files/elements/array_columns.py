"""The columns of an element's table in an .npz, .mat or HDF5 file, where each variable is one."""

import math
from pathlib import Path

import numpy as np

from risgym.checks import Array
from risgym.files.arrays.opening import open_variables
from risgym.files.arrays.variables import STRUCT, Variable, listing, unindexed
from risgym.files.elements.columns import Column, role_of
from risgym.files.tables.headings import places

MAX_VALUES = 2_000_000


def array_columns(path: Path, named: dict[str, str]) -> list[Column]:
    """The variables that run along the reflection's axes. A grid, such as biases by frequencies, is laid out flat."""
    with open_variables(path, path.stem) as found:
        variables = {name: v for name, v in found.items() if unindexed(name) == name and v.problem != STRUCT}
        roles = {name: role_of(name.rpartition(".")[2]) for name in variables}
        needed = {name for name, role in roles.items() if role and role not in named}
        for name, variable in variables.items():
            if variable.problem and name in needed and variable.problem != "text":
                raise ValueError(f"{name} is {variable.problem}; save it as an array of numbers")
        arrays = {name: v for name, v in variables.items() if not v.problem and 0 not in v.shape}
        shape = _reflection_shape(arrays, roles, named)
        if shape is None:
            raise ValueError(
                "it needs variables named as a phase and an amplitude, or one of complex reflections, with a value "
                "per state. Others can be named with the option columns (--columns 'phase=NAME,amplitude=NAME'). "
                f"It holds {listing(found)}"
            )
        if math.prod(shape) > MAX_VALUES:
            raise ValueError(f"the table has {math.prod(shape):,} rows, and the limit is {MAX_VALUES:,}")
        columns = []
        for name, variable in arrays.items():
            if (spread := _spread(name, _long(variable), shape)) is not None:
                values = np.broadcast_to(variable.read().reshape(spread), shape).reshape(-1)
                columns += _columns(name, roles[name], values)
            elif name in needed:
                raise ValueError(
                    f"{name} {variable.shape} looks like the {roles[name]}, but the table is {shape}; name the right "
                    f"one, or none, with the option columns (--columns '{roles[name]}=')"
                )
        return columns


def _long(variable: Variable) -> tuple[int, ...]:
    return tuple(length for length in variable.shape if length > 1)


def _reflection_shape(
    arrays: dict[str, Variable], roles: dict[str, str | None], named: dict[str, str]
) -> tuple[int, ...] | None:
    names = [name for name, variable in arrays.items() if _long(variable)]
    given = [names[place] for role in ("phase", "real") if named.get(role) for place in places(named[role], names)]
    guessed = [name for name in names if arrays[name].is_complex or roles[name] in ("phase", "real")]
    return max((_long(arrays[name]) for name in given or guessed), key=math.prod, default=None)


def _spread(name: str, own: tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, ...] | None:
    """The shape with which a variable broadcasts to the table's, if it has one."""
    if own in ((), shape):
        return own
    if len(own) > 1 or own[0] not in shape:
        return None
    if shape.count(own[0]) > 1:
        raise ValueError(f"{name} could run along either axis of {shape}; save it in that shape, as meshgrid gives it")
    return tuple(length if length == own[0] else 1 for length in shape)


def _columns(name: str, role: str | None, values: Array) -> list[Column]:
    finite = np.isfinite(values)
    problem = "" if finite.all() else f"the {{}} must be finite, got {values[finite.argmin()]} in {name}"
    if np.iscomplexobj(values):
        parts = {"real": values.real.astype(float), "imag": values.imag.astype(float)}
        return [Column(f"{part}({name})", part, array, array, problem) for part, array in parts.items()]
    return [Column(name, role, values.astype(float), values, problem)]
