"""Write what `solve` found. Every array has one row per channel, and NaN marks a gap that was not certified."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from risgym.checks import Array
from risgym.files.storage.stored import header, write_arrays
from risgym.files.storage.writing import atomic, write_csv

Arrays = dict[str, Array]


def _real(arrays: Arrays) -> Arrays:
    real: Arrays = {}
    for name, array in arrays.items():
        real |= {f"{name}_real": array.real, f"{name}_imag": array.imag} if np.iscomplexobj(array) else {name: array}
    return real


def _plain(row: Array) -> Any:
    return row.tolist() if row.ndim or not np.isnan(row) else None


def stream_json(file: TextIO, details: dict[str, Any], arrays: Arrays) -> None:
    """One JSON object, written a channel at a time."""
    file.write(json.dumps(header("solution") | details).removesuffix("}"))
    for name, array in _real(arrays).items():
        file.write(f',\n"{name}": [')
        file.writelines(", " * bool(index) + json.dumps(_plain(row)) for index, row in enumerate(array))
        file.write("]")
    file.write("}\n")


def _write_mat(path: Path, details: dict[str, Any], arrays: Arrays) -> None:
    from scipy.io import savemat

    with atomic(path) as file:
        savemat(file, {"header": json.dumps(header("solution") | details), **arrays}, oned_as="column")


def _write_csv(path: Path, details: dict[str, Any], arrays: Arrays) -> None:
    arrays, columns = _real(arrays), ["channel"]
    for name, array in arrays.items():
        columns += ["_".join([name, *map(str, index)]) for index in np.ndindex(array.shape[1:])]

    def rows() -> Iterator[dict[str, Any]]:
        for channel, parts in enumerate(zip(*arrays.values(), strict=True)):
            values = [
                channel,
                *(value for part in parts for value in (part.ravel().tolist() if part.ndim else [_plain(part)])),
            ]
            yield dict(zip(columns, values, strict=True)) | header("solution")

    write_csv(path, rows(), [*columns, *header("solution")])


WRITERS: dict[str, Callable[[Path, dict[str, Any], Arrays], None]] = {
    ".npz": lambda path, details, arrays: write_arrays(path, "solution", details, arrays),
    ".mat": _write_mat,
    ".csv": _write_csv,
}
