"""Open an .npz, .npy, .mat or HDF5 file, and name other formats for what they are. Content decides, not the name."""

import math
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from risgym.files.arrays.hdf5 import open_hdf5
from risgym.files.arrays.matlab import mat_variables
from risgym.files.arrays.variables import Variables, typed, under, unreadable
from risgym.files.storage import stored

SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5", ".hdf")  # what counts in a folder
_HDF5 = b"\x89HDF\r\n\x1a\n"
_OLD_TORCH = b"\x8a\nl\xfc\x9cF\xf9 j\xa8P\x19"  # the number with which torch.save once began
_PICKLED = "pickled objects, which can run code and are never loaded"
_SAVE = "numpy.savez('new.npz', NAME=array, ...)"
_TORCH = (
    "it is a PyTorch file, which can run code and is never loaded. Read it with torch.load, turn each tensor into an "
    f"array with .numpy(), and save those with {_SAVE}"
)


def array_format(path: str | os.PathLike[str]) -> str | None:
    """Which of "zip", "npy", "hdf5", "mat" and "pickle" the file is, if any."""
    stored.require_file(path, math.inf)
    with open(path, "rb") as file:
        start = file.read(128)
        if start.startswith(b"PK") and start[2:3] < b"\t":
            return "zip"
        if start.startswith(np.lib.format.MAGIC_PREFIX):
            return "npy"
        if start.startswith(b"MATLAB 7.3") or _has_hdf5_signature(file):
            return "hdf5"
    if start[124:] in (b"\0\1IM", b"\1\0MI"):
        return "mat"
    return "pickle" if start[:1] == b"\x80" and start[1:2] < b"\t" else None


@contextmanager
def open_variables(path: str | os.PathLike[str], lone_name: str) -> Iterator[Variables]:
    """The file's variables, readable inside the block. The one array of an .npy file is called `lone_name`."""
    kind = array_format(path)
    if kind == "zip":
        with zipfile.ZipFile(path) as archive:
            yield _npz(archive)
    elif kind == "npy":
        with open(path, "rb") as file:
            shape, dtype = stored.npy_header(file)
        if dtype.hasobject:
            raise ValueError(f"it holds {_PICKLED}; save plain arrays with {_SAVE}")
        yield under(lone_name, typed(shape, dtype, partial(np.load, path, allow_pickle=False)))
    elif kind == "hdf5":
        with open_hdf5(path) as variables:
            yield variables
    elif kind == "mat":
        yield mat_variables(os.fspath(path))
    else:
        raise ValueError(_what_it_is(Path(path), kind))


def is_row_major_npy(path: str | os.PathLike[str]) -> bool:
    """Whether it is an .npy file in NumPy's own order, which an array that came from MATLAB does not have."""
    with open(path, "rb") as file:
        start = file.read(4096)
    return start.startswith(np.lib.format.MAGIC_PREFIX) and b"'fortran_order': False" in start


def _has_hdf5_signature(file: BinaryIO) -> bool:
    """It stands at the start, or after a user block of 512 bytes times a power of two."""
    offset, end = 0, file.seek(0, os.SEEK_END)
    while offset < end:
        file.seek(offset)
        if file.read(len(_HDF5)) == _HDF5:
            return True
        offset = max(512, 2 * offset)
    return False


def _npz(archive: zipfile.ZipFile) -> Variables:
    variables: Variables = {}
    for name, (shape, dtype) in stored.npz_contents(archive).items():
        read = partial(stored.npz_array, archive, name)
        variables |= under(name, unreadable(f"made of {_PICKLED}") if dtype.hasobject else typed(shape, dtype, read))
    if not variables and (members := archive.namelist()):
        if any(member.endswith("data.pkl") for member in members):
            raise ValueError(_TORCH)
        if "xl/workbook.xml" in members:
            raise ValueError(f"it is an Excel workbook. Save a table as CSV, and channels with {_SAVE}")
        raise ValueError(f"it is a zip archive of {members[0]!r} and no NumPy array; unpack it first")
    return variables


def _what_it_is(path: Path, kind: str | None) -> str:
    with open(path, "rb") as file:
        start = file.read(512)
    if kind == "pickle":
        return _TORCH if _OLD_TORCH in start[:32] else f"it holds {_PICKLED}; save plain arrays with {_SAVE}"
    if start[4:10] == b'\0\0\0\0{"':
        return f"it is a safetensors file. Read it with safetensors.numpy.load_file, and save its arrays with {_SAVE}"
    if start.startswith(b"# Created by Octave"):
        return "it is in Octave's text format; save it again with `save -v7`"
    is_text = start[:2] in (b"\xff\xfe", b"\xfe\xff") or all(byte >= 32 or byte in b"\t\n\r" for byte in start)
    if is_text and not any(mark.startswith(start[:6]) for mark in (b"MATLAB", b"PK", b"\x93NUMPY", _HDF5)):
        return (
            "it is a text file, not an .npz, .npy, .mat or HDF5 file. Read its numbers yourself, as with "
            f"numpy.loadtxt, shape them into channels, and save those with {_SAVE}"
        )
    return "it is cut off, or not an .npz, .npy, .mat (v5 to v7.3) or HDF5 file"
