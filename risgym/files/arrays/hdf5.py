"""The variables of an HDF5 file. MATLAB 7.3 is one that reverses the axes and stores cells as references."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.files.arrays.matlab import OBJECT, dense
from risgym.files.arrays.variables import Variable, Variables, cells, complex_parts, field, struct, typed, unreadable
from risgym.files.storage.stored import require_size

MAX_DEPTH = 100
MAX_PARTS = 1_000_000
_MAX_LINKS = 16  # HDF5's own limit on a chain of soft links
_INTEGERS = (f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
_MATLAB_NUMBERS = ("double", "single", "logical", *_INTEGERS)
_ELSEWHERE = "stored in another file, which is never opened"


@contextmanager
def open_hdf5(path: str | os.PathLike[str]) -> Iterator[Variables]:
    """The file's variables, readable inside the block."""
    try:
        import h5py
    except ImportError:
        raise ValueError("HDF5 and MATLAB 7.3 files need h5py; install risgym with its [hdf5] extra") from None
    with open(path, "rb") as file:
        matlab = file.read(6) == b"MATLAB"
    with h5py.File(path, "r") as root:
        found = _Walk(h5py, matlab).visit(root["/"], 0)
        yield {name.removeprefix("."): variable for name, variable in found.items() if name}


class _Walk:
    """Visits each object once, so that two names for one array give the same `Variable`, and a loop ends."""

    def __init__(self, h5py: Any, matlab: bool) -> None:
        self._h5py, self._matlab = h5py, matlab
        self._seen: dict[Any, Variables] = {}

    def visit(self, node: Any, depth: int) -> Variables:
        if depth > MAX_DEPTH:
            return unreadable(f"nested more than {MAX_DEPTH} deep")
        if node.id not in self._seen:
            self._seen[node.id] = unreadable("a link to a group that holds it")
            is_group = isinstance(node, self._h5py.Group)
            self._seen[node.id] = self._group(node, depth) if is_group else self._dataset(node, depth)
        if max(len(self._seen), len(self._seen[node.id])) > MAX_PARTS:
            raise ValueError(f"it has over {MAX_PARTS:,} parts")
        return self._seen[node.id]

    def _group(self, group: Any, depth: int) -> Variables:
        if "MATLAB_sparse" in group.attrs:
            return self._sparse(group)
        fields: Variables = {}
        for name in group:
            if not isinstance(name, str) or name.startswith("#"):  # not UTF-8, or MATLAB's store of cells
                continue
            if isinstance(child := self._follow(group, name, iter(range(_MAX_LINKS))), str):
                fields |= field(name, [unreadable(child)])
            elif self._holds_references(child) and "MATLAB_class" not in child.attrs:
                fields |= field(name, *self._members(child, depth))
            else:
                fields |= field(name, [self.visit(child, depth + 1)])
        return struct(fields) if depth else fields

    def _follow(self, node: Any, path: str, links: Iterator[int]) -> Any:
        """The object at `path`, or in words why there is none. h5py's own look-up would open other files."""
        node = node.file["/"] if path.startswith("/") else node
        for name in (part for part in path.split("/") if part not in ("", ".")):
            link = node.get(name, getlink=True) if isinstance(node, self._h5py.Group) else None
            if isinstance(link, self._h5py.HardLink):
                node = node[name]
            elif isinstance(link, self._h5py.SoftLink) and next(links, None) is not None:
                node = self._follow(node, link.path, links)
            else:
                node = _ELSEWHERE if isinstance(link, self._h5py.ExternalLink) else "a link that leads nowhere"
            if isinstance(node, str):
                break
        return node

    def _dtype(self, node: Any) -> Any:
        try:
            return node.dtype if isinstance(node, self._h5py.Dataset) and node.shape is not None else None
        except (TypeError, ValueError):  # a type that NumPy does not have
            return None

    def _holds_references(self, node: Any) -> bool:
        return (dtype := self._dtype(node)) is not None and self._h5py.check_ref_dtype(dtype) is self._h5py.Reference

    def _members(self, node: Any, depth: int) -> tuple[list[Variables], tuple[int, ...]]:
        if node.is_virtual or node.external or node.size > MAX_PARTS:
            return [
                unreadable(f"a cell array of over {MAX_PARTS:,} cells" if node.size > MAX_PARTS else _ELSEWHERE)
            ], ()
        members = [self.visit(node.file[ref], depth + 1) for ref in np.ravel(node[()]) if ref]
        return members, node.shape[::-1] if len(members) == node.size else (len(members),)

    def _dataset(self, node: Any, depth: int) -> Variables:
        if (dtype := self._dtype(node)) is None:
            return unreadable("without data that NumPy can hold")
        if node.is_virtual or node.external:
            return unreadable(_ELSEWHERE)
        if np.any(node.attrs.get("MATLAB_empty")):
            return cells([], ())
        if self._holds_references(node):
            return cells(*self._members(node, depth))
        kind = node.attrs.get("MATLAB_class", "double")
        if (kind := kind.decode("latin1") if isinstance(kind, bytes) else kind) not in _MATLAB_NUMBERS:
            return unreadable("text" if kind == "char" else OBJECT)
        if self._h5py.check_string_dtype(dtype):
            return unreadable("text")
        reverse = self._matlab or "MATLAB_class" in node.attrs
        if (parts := complex_parts(dtype.names or ())) and all(dtype[part].kind in "iuf" for part in parts):
            dtype = np.result_type(dtype[0], dtype[1], np.complex64)

        def read() -> Array:
            if parts is None:
                array = np.asarray(node[()])
            else:  # straight into a complex array, so that a large one is held once
                array = np.empty(node.shape, dtype)
                node.read_direct(array.view([(part, array.real.dtype) for part in parts]))
            return array.T if reverse else array

        return typed(node.shape[:: -1 if reverse else 1], dtype, read)

    def _sparse(self, group: Any) -> Variables:
        """MATLAB's compressed columns. A matrix of zeros has no `data` and no `ir`."""
        nodes = {name: self._follow(group, name, iter(())) for name in ("data", "ir", "jc") if name in group}
        parts = {name: self._dataset(node, MAX_DEPTH)[""] for name, node in nodes.items()}
        if "jc" not in parts or any(part.problem for part in parts.values()):
            return unreadable("a damaged sparse matrix")
        shape = int(group.attrs["MATLAB_sparse"]), math.prod(parts["jc"].shape) - 1

        def read() -> Array:
            from scipy.sparse import csc_array

            require_size(sum(part.size for part in parts.values()))
            data, rows, starts = (parts[n].read().ravel() if n in parts else np.zeros(0) for n in ("data", "ir", "jc"))
            return dense(csc_array((data, rows.astype(int), starts.astype(int)), shape))

        return {"": Variable(shape, 16 * math.prod(shape), read, "data" in parts and parts["data"].is_complex)}
