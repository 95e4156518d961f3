"""The numeric arrays in an .npz, .mat or HDF5 file, by name. Shapes are known before any large array is read.

Names follow MATLAB: `s.G` is a field of a struct or HDF5 group, `A{2}` a cell, and `s(2).G` a field of a struct
array. Cells or struct entries of one shape are also offered stacked along a new last axis, as `A` or `s.G`.
"""

import itertools
import math
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.files import stored
from risgym.files.mat_sizes import declared_bytes

MAX_DEPTH = 8
MAX_NODES = 1_000_000
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))


class Variable(NamedTuple):
    """An array that has not been read yet. `size` is the bytes that reading it takes."""

    shape: tuple[int, ...]
    size: int
    read: Callable[[], Array]


Variables = dict[str, Variable]


@contextmanager
def open_variables(path: str | os.PathLike[str]) -> Iterator[Variables]:
    """The file's variables, readable inside the block. The content decides the format, not the file's name."""
    stored.require_file(path, math.inf)
    with open(path, "rb") as file:
        start = file.read(520)
    if start.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            yield _npz(archive)
    elif start.startswith(_HDF5) or start.startswith(b"MATLAB 7.3") or start[512:] == _HDF5:
        try:
            import h5py
        except ImportError:
            raise ValueError("HDF5 and MATLAB 7.3 files need h5py; install risgym with its [hdf5] extra") from None
        with h5py.File(path, "r") as root:
            yield _hdf5(root, start.startswith(b"MATLAB"), itertools.count(), 0)
    elif start[126:128] in (b"IM", b"MI"):
        yield _mat(os.fspath(path))
    elif start.startswith(b"\x80"):
        raise ValueError("it holds pickled objects, which can run code and are never loaded; use numpy.savez")
    else:
        raise ValueError("it is cut off, or not an .npz, .mat (v5 to v7.3) or HDF5 file")


def _npz(archive: zipfile.ZipFile) -> Variables:
    variables = {}
    contents = stored.npz_contents(archive)
    for name, (shape, dtype) in contents.items():
        if dtype.kind in "iufc":
            variables[name] = Variable(
                shape, math.prod(shape) * dtype.itemsize, partial(stored.npz_array, archive, name)
            )
    if pickled := [name for name, (_, dtype) in contents.items() if dtype.hasobject]:
        raise ValueError(
            f"{pickled[0]!r} holds pickled objects, which can run code and are never loaded; save plain arrays only"
        )
    return variables


def _mat(path: str) -> Variables:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatReadError

    def read(name: str) -> Any:
        try:
            return loadmat(path, appendmat=False, variable_names=[name])[name]
        except MatReadError as error:
            raise ValueError(f"the file is damaged or cut off ({error})") from None

    variables, sizes = {}, declared_bytes(path)
    listing = list(zip(whosmat(path, appendmat=False), sizes, strict=True))
    stored.require_size(sum(size for (_, _, kind), size in listing if kind in ("cell", "struct")))
    for (name, shape, kind), size in listing:
        if kind in _MATLAB_NUMBERS and not name.startswith("__"):
            variables[name] = Variable(shape, size, partial(read, name))
        elif kind in ("cell", "struct"):
            variables |= _under(name, _loaded(read(name)))
    return variables


def _loaded(value: Any) -> Variables:
    """The variables in something that SciPy has read, named by what follows its own name."""
    if type(value) is not np.ndarray:
        return {}
    if value.dtype.kind in "iufc":
        return {"": Variable(value.shape, value.nbytes, value.copy)}
    entries = value.ravel(order="F")
    if value.dtype.names:
        fields = {name: [_loaded(entry[name]) for entry in entries] for name in value.dtype.names}
        return {key: v for name, members in fields.items() for key, v in _field(name, members).items()}
    return _cells([_loaded(entry) for entry in entries]) if value.dtype.hasobject else {}


def _hdf5(node: Any, matlab: bool, visits: Iterator[int], depth: int) -> Variables:
    """MATLAB 7.3 reverses the axes, and stores cells and struct arrays as references."""
    import h5py

    if next(visits) > MAX_NODES or depth > MAX_DEPTH:
        raise ValueError(f"it has over {MAX_NODES:,} parts, or nests them more than {MAX_DEPTH} deep")

    def members(references: Any) -> list[Variables]:
        if references.size > MAX_NODES:
            raise ValueError(f"a cell array declares {references.size:,} cells, and the limit is {MAX_NODES:,}")
        return [_hdf5(node.file[ref], matlab, visits, depth + 1) for ref in np.ravel(references[()]) if ref]

    def holds_references(item: Any) -> bool:
        return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is h5py.Reference

    if isinstance(node, h5py.Group):
        variables: Variables = {}
        for name in node:  # links and external storage would read other files
            if not name.startswith("#") and isinstance(node.get(name, getlink=True), h5py.HardLink):
                child = node[name]
                is_field = holds_references(child) and "MATLAB_class" not in child.attrs
                variables |= _field(name, members(child) if is_field else [_hdf5(child, matlab, visits, depth + 1)])
        return variables if depth else {name.removeprefix("."): variable for name, variable in variables.items()}
    if not isinstance(node, h5py.Dataset) or node.shape is None or node.is_virtual or node.external:
        return {}
    if node.attrs.get("MATLAB_empty"):
        return {"": Variable((0, 0), 0, partial(np.zeros, (0, 0)))}
    if holds_references(node):
        return _cells(members(node))
    parts = next((pair for pair in (("real", "imag"), ("re", "im")) if set(pair) == set(node.dtype.names or ())), None)
    kind = node.attrs.get("MATLAB_class", "double")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if kind not in _MATLAB_NUMBERS or not (parts or node.dtype.kind in "iufc"):
        return {}
    reverse = matlab or "MATLAB_class" in node.attrs

    def read() -> Array:
        if parts is None:
            array = np.asarray(node[()])
        else:
            array = np.empty(node.shape, np.result_type(node.dtype[0], np.complex64))
            node.read_direct(array.view([(part, array.real.dtype) for part in parts]))
        return array.T if reverse else array

    return {"": Variable(node.shape[:: -1 if reverse else 1], math.prod(node.shape) * node.dtype.itemsize, read)}


def _under(prefix: str, variables: Variables) -> Variables:
    return {prefix + name: variable for name, variable in variables.items()}


def _cells(members: list[Variables], brackets: str = "{}") -> Variables:
    variables = {}
    for name, first in members[0].items() if members else ():
        column = [member[name] for member in members if name in member and member[name].shape == first.shape]
        if len(column) == len(members):
            variables[name] = Variable(
                (*first.shape, len(column)), sum(v.size for v in column), partial(_stack, column)
            )
    for number, member in enumerate(members, 1):
        variables |= _under(f"{brackets[0]}{number}{brackets[1]}", member)
    return variables


def _field(name: str, members: list[Variables]) -> Variables:
    named = [_under(f".{name}", member) for member in members]
    return named[0] if len(named) == 1 else _cells(named, "()")


def _stack(column: list[Variable]) -> Array:
    return np.stack([variable.read() for variable in column], axis=-1)
