"""Walk the tags of a MATLAB v5 file without keeping its data.

SciPy takes memory for whatever size a file declares, even deep inside a struct, and can crash on a damaged tag. This
pass comes first, so that both end in an error message. It also lists the variables, which SciPy cannot do beside a
MATLAB object.
"""

import math
import os
import struct
import zlib
from collections.abc import Callable
from typing import BinaryIO, NamedTuple

from risgym.files.storage.stored import MAX_ARRAY_BYTES

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_CELL, _STRUCT, _CHAR, _SPARSE, _SINGLE, _OPAQUE = 1, 2, 4, 5, 7, 17
_KINDS = {_CELL: "container", _STRUCT: "container", _CHAR: "text"} | dict.fromkeys(range(_SPARSE, 16), "numbers")
_COMPLEX = 0x800
_MAX_DEPTH = 100
_MAX_HEADER_FIELD = 4096
_BLOCK = 2**20
_DAMAGED = "the file is damaged or cut off"
Read = Callable[[int], bytes]


class PastLimitError(ValueError):
    """A variable is too large or too deeply nested to read. The rest of its file may be fine."""


class Entry(NamedTuple):
    """A top-level variable. `kind` is "numbers", "container", "text" or "object", and `size` its bytes if dense."""

    name: str
    kind: str
    shape: tuple[int, ...]
    size: int
    is_complex: bool
    offset: int


def entries(path: str) -> list[Entry]:
    """Every top-level variable, from its first three tags."""
    found = []
    with open(path, "rb") as file:
        offset, end = 128, os.path.getsize(path)
        while offset < end:
            read, _, order, following = _open_matrix(file, offset)
            flags, shape = struct.unpack_from(order + "I", _header_field(read, order).ljust(4))[0], ()
            if flags & 0xFF != _OPAQUE:  # which has no shape
                data = _header_field(read, order)
                shape = struct.unpack_from(f"{order}{len(data) // 4}I", data)
            name, kind = _header_field(read, order).decode("latin1"), _KINDS.get(flags & 0xFF, "object")
            found.append(Entry(name, kind, shape, _dense_bytes(shape, flags), bool(flags & _COMPLEX), offset))
            offset = following
    return found


def declared_bytes(path: str, entry: Entry, limit: int = MAX_ARRAY_BYTES) -> int:
    """The memory that a variable takes once read, after checking each of its tags."""
    with open(path, "rb") as file:
        read, length, order, _ = _open_matrix(file, entry.offset)
        return _matrix(read, length, order, 0, limit)


def _open_matrix(file: BinaryIO, offset: int) -> tuple[Read, int, str, int]:
    """A reader of the variable at `offset`, its length, the file's byte order, and the next variable's offset."""
    end = file.seek(0, os.SEEK_END)
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    file.seek(offset)
    kind, length = struct.unpack(order + "II", _exactly(file.read, 8))
    following = file.tell() + length
    read: Read = file.read
    if kind == _COMPRESSED and following <= end:
        read = _inflater(file, following)
        kind, length = struct.unpack(order + "II", _exactly(read, 8))
    if kind != _MATRIX or following > end:
        raise ValueError(_DAMAGED)
    return read, length, order, following


def _header_field(read: Read, order: str) -> bytes:
    tag = _exactly(read, 8)
    kind, count = struct.unpack(order + "II", tag)
    if small := kind >> 16:
        return tag[4 : 4 + small]
    if count > _MAX_HEADER_FIELD:
        raise ValueError(_DAMAGED)
    return _exactly(read, count + -count % 8)[:count]


def _dense_bytes(shape: tuple[int, ...], flags: int) -> int:
    return math.prod(shape) * (4 if flags & 0xFF == _SINGLE else 8) * (2 if flags & _COMPLEX else 1)


def _matrix(read: Read, length: int, order: str, depth: int, limit: int) -> int:
    if depth > _MAX_DEPTH:
        raise PastLimitError(f"it is nested more than {_MAX_DEPTH} deep")
    size = cells = flags = position = 0
    while length > 0:
        tag = _exactly(read, 8)
        kind, count = struct.unpack(order + "II", tag)
        small = kind >> 16  # up to four bytes of data sit in the tag itself
        kind, padded = (kind & 0xFFFF, 0) if small else (kind, count + -count % 8)
        length -= 8 + padded
        if small > 4 or kind not in (*_DATA_TYPES, _MATRIX):
            raise ValueError(_DAMAGED)
        if kind == _MATRIX:
            if position < 3 or 4 <= flags & 0xFF <= 15:
                raise ValueError(_DAMAGED)
            size += _matrix(read, padded, order, depth + 1, limit)
        elif position < 2 and padded <= 256:
            data = _exactly(read, padded)[:count] or tag[4:]
            words = struct.unpack_from(f"{order}{len(data) // 4}I", data)
            if position == 0:
                flags = words[0]
            elif flags & 0xFF not in (_SPARSE, _OPAQUE):
                cells, size = math.prod(words), _dense_bytes(words, flags)
        else:
            for start in range(0, padded, _BLOCK):
                _exactly(read, min(_BLOCK, padded - start))
        if size > limit:
            raise PastLimitError(f"it declares {size / 2**30:,.1f} GiB, and the limit is {MAX_ARRAY_BYTES >> 30} GiB")
        position += 1
    numeric = 6 <= flags & 0xFF <= 15
    if (numeric and position != 4 + bool(flags & _COMPLEX)) or (flags & 0xFF == _CELL and position != 3 + cells):
        raise ValueError(_DAMAGED)
    return size


def _inflater(file: BinaryIO, end: int) -> Read:
    stream = zlib.decompressobj()

    def read(count: int) -> bytes:
        data = b""
        while len(data) < count and not stream.eof:
            source = stream.unconsumed_tail or file.read(min(2**14, end - file.tell()))
            more = stream.decompress(source, count - len(data))
            if not source and not more:
                break
            data += more
        return data

    return read


def _exactly(read: Read, count: int) -> bytes:
    data = read(count)
    if len(data) != count:
        raise ValueError(_DAMAGED)
    return data
