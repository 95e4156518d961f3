"""The variables of an array file, by name. Shapes are known before any large array is read.

Names follow MATLAB: `s.G` is a field of a struct or HDF5 group, `A{2}` a cell, and `s(2).G` a field of a struct
array. Cells or struct entries of one shape are also offered stacked along new last axes, as `A` or `s.G`. What is not
an array of numbers is listed too, with the reason, so that a reader can refuse it by name instead of missing it.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from risgym.checks import Array

STRUCT = "a struct or group"
_INDEX = re.compile(r"[{(](\d+|:)[})]")
_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"))
_LISTED = 12


class Variable(NamedTuple):
    """An array that has not been read yet.

    Attributes:
        size: The bytes that reading it takes.
        cell_axes: How many of the last axes are those of a cell array with several, such as trials by users.
        problem: What it is instead, if it cannot be read as an array.
    """

    shape: tuple[int, ...]
    size: int
    read: Callable[[], Array]
    is_complex: bool = False
    cell_axes: int = 0
    problem: str = ""


Variables = dict[str, Variable]  # below the top level, a name is what follows the parent's own, and "" is the parent


def unreadable(problem: str) -> Variables:
    """Something that is there, and is not an array of numbers."""

    def read() -> Array:
        raise ValueError(f"it is {problem}")

    return {"": Variable((), 0, read, problem=problem)}


def typed(shape: tuple[int, ...], dtype: np.dtype[Any], read: Callable[[], Array]) -> Variables:
    """An array of numbers, truth values or (real, imaginary) records; anything else is unreadable."""
    size, parts = math.prod(shape) * dtype.itemsize, complex_parts(dtype.names or ())
    if dtype.kind in "iufc":
        return {"": Variable(shape, size, read, dtype.kind == "c")}
    if dtype.kind == "b":
        return {"": Variable(shape, size, lambda: read().astype(np.uint8))}
    if parts and all(dtype[part].kind in "iuf" for part in parts):

        def joined() -> Array:
            records = read()
            return _join(records[parts[0]], records[parts[1]])

        return {"": Variable(shape, size, joined, True)}
    if dtype.names:
        return unreadable(f"of a compound type with the fields {', '.join(dtype.names)}")
    return unreadable("text" if dtype.kind in "SU" else f"of the type {dtype}")


def complex_parts(names: Iterable[str]) -> tuple[str, str] | None:
    """The real and the imaginary one of `names`, if they are just those two."""
    spelled = {name.lower(): name for name in names}
    return next(((spelled[real], spelled[imag]) for real, imag in _PARTS if spelled.keys() == {real, imag}), None)


def under(prefix: str, variables: Variables) -> Variables:
    """`variables` with `prefix` before each name."""
    return {prefix + name: variable for name, variable in variables.items()}


def cells(members: list[Variables], shape: tuple[int, ...], brackets: str = "{}") -> Variables:
    """The variables of a cell array of this `shape`, whose `members` are in MATLAB's order, first axis fastest."""
    if not members:
        return typed((0, 0), np.dtype(float), partial(np.zeros, (0, 0)))
    columns: dict[str, list[Variable]] = defaultdict(list)
    for member in members:
        for name, variable in member.items():
            columns[name].append(variable)
    variables: Variables = {}
    axes = tuple(length for length in shape if length > 1) or (1,)
    for name, column in columns.items():
        if problem := next((variable.problem for variable in column if variable.problem), ""):
            variables |= under(name, unreadable(problem))
        elif len(column) < len(members) or len({variable.shape for variable in column}) > 1:
            variables |= under(name, unreadable("a set of cells that differ in shape"))
        else:
            variables[name] = _stacked(column, axes)
            if len(axes) > 1:
                variables[f"{brackets[0]}:{brackets[1]}{name}"] = _stacked(column, (len(column),))
    for number, member in enumerate(members, 1):
        variables |= under(f"{brackets[0]}{number}{brackets[1]}", member)
    return variables


def field(name: str, members: list[Variables], shape: tuple[int, ...] = ()) -> Variables:
    """One field of a struct, or of each entry of a struct array of this `shape`."""
    named = [under(f".{name}", member) for member in members]
    return named[0] if len(named) == 1 else cells(named, shape, "()") if named else {}


def struct(fields: Variables) -> Variables:
    """A struct with these `fields`. One of just a real and an imaginary part is itself a complex array."""
    if parts := complex_parts(name.removeprefix(".") for name in fields):
        real, imag = (fields[f".{part}"] for part in parts)
        if real.shape == imag.shape and not any(part.problem or part.is_complex for part in (real, imag)):
            return {"": Variable(real.shape, real.size + imag.size, lambda: _join(real.read(), imag.read()), True)}
    return unreadable(STRUCT) | fields


def unindexed(name: str) -> str:
    """The name of the stack that a cell or struct entry is part of: `s.G` for `s(2).G`."""
    return _INDEX.sub("", name)


def listing(variables: Variables) -> str:
    """Names and shapes for a message, the largest arrays first. A stack comes before its own cells."""

    def rank(name: str) -> tuple[bool, bool, int]:
        stack = variables.get(unindexed(name)) if unindexed(name) != name else None
        return bool(variables[name].problem), bool(stack and not stack.problem), -math.prod(variables[name].shape)

    names = sorted((name for name, variable in variables.items() if variable.problem != STRUCT), key=rank)
    shown = [f"{name} {f'({v.problem})' if (v := variables[name]).problem else v.shape}" for name in names[:_LISTED]]
    return ", ".join(shown) + f" and {len(names) - _LISTED:,} more" * (len(names) > _LISTED) or "no numeric array"


def _join(real: Array, imag: Array) -> Array:
    array = real.astype(np.result_type(real, imag, np.complex64))
    array.imag = imag
    return array


def _stacked(column: list[Variable], axes: tuple[int, ...]) -> Variable:
    shape = (*column[0].shape, *axes)

    def read() -> Array:
        return np.stack([variable.read() for variable in column], axis=-1).reshape(shape, order="F")

    size, is_complex = sum(variable.size for variable in column), any(variable.is_complex for variable in column)
    return Variable(shape, size, read, is_complex, len(axes) * (len(axes) > 1))
