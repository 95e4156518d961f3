"""The variables of a MATLAB v5 to v7 file, read by SciPy once `mat_tags` has found them sound."""

import math
from functools import partial
from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.files.arrays import mat_tags
from risgym.files.arrays.variables import Variable, Variables, cells, field, struct, typed, under, unreadable
from risgym.files.storage.stored import MAX_ARRAY_BYTES

OBJECT = "a MATLAB object, such as a string or a table"


def mat_variables(path: str) -> Variables:
    """Arrays are read when asked for. Cells and structs are read now, since only that shows what they hold."""
    variables: Variables = {}
    room = MAX_ARRAY_BYTES
    for entry in mat_tags.entries(path):
        if entry.kind == "numbers":
            found = {"": Variable(entry.shape, entry.size, partial(_array, path, entry), entry.is_complex)}
        elif entry.kind == "container":
            try:
                room -= mat_tags.declared_bytes(path, entry, room)
                found = _loaded(_read(path, entry.name))
            except mat_tags.PastLimitError as error:
                found = unreadable(f"a struct or cell array past a limit: {error}")
        else:
            found = unreadable("text" if entry.kind == "text" else OBJECT)
        variables |= under(entry.name, found) if entry.name else {}  # the nameless one holds objects' insides
    return variables


def dense(sparse: Any) -> Array:
    """A SciPy sparse matrix as an array. Its indices come from a file, and SciPy would follow them unchecked."""
    if hasattr(sparse, "check_format"):
        sparse.check_format(full_check=True)
    return sparse.astype(np.result_type(sparse.dtype, np.uint8)).toarray()


def _read(path: str, name: str) -> Any:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        return loadmat(path, appendmat=False, spmatrix=False, variable_names=[name])[name]
    except MatReadError as error:
        raise ValueError(f"the file is damaged or cut off ({error})") from None


def _array(path: str, entry: mat_tags.Entry) -> Array:
    mat_tags.declared_bytes(path, entry)
    value = _read(path, entry.name)
    return value if isinstance(value, np.ndarray) else dense(value)


def _loaded(value: Any) -> Variables:
    if hasattr(value, "toarray"):
        size = 16 * math.prod(value.shape)
        return {"": Variable(value.shape, size, partial(dense, value), value.dtype.kind == "c")}
    if type(value) is not np.ndarray:
        return unreadable(OBJECT)
    if not value.dtype.hasobject:
        return typed(value.shape, value.dtype, value.copy)
    entries = value.ravel(order="F")
    if not value.dtype.names:
        return cells([_loaded(entry) for entry in entries], value.shape)
    fields = (field(name, [_loaded(entry[name]) for entry in entries], value.shape) for name in value.dtype.names)
    return struct({name: variable for variables in fields for name, variable in variables.items()})
