"""Walk the tags of a MATLAB v5 file without keeping its data.

SciPy takes memory for whatever size a file declares, even deep inside a struct, and can crash on a damaged tag. This
pass comes first, so that both end in an error message.
"""

import math
import os
import struct
import zlib
from collections.abc import Callable
from typing import BinaryIO

from risgym.files.stored import require_size

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_CELL, _SPARSE, _SINGLE, _OPAQUE = 1, 5, 7, 17
_COMPLEX = 0x800
_MAX_DEPTH = 32
_BLOCK = 2**20
_DAMAGED = "the file is damaged or cut off"
Read = Callable[[int], bytes]


def declared_bytes(path: str) -> list[int]:
    """The memory that each top-level variable takes once read. One that is past the limit is refused."""
    sizes = []
    with open(path, "rb") as file:
        order, end = "<" if file.read(128)[126:] == b"IM" else ">", os.path.getsize(path)
        while file.tell() < end:
            kind, length = struct.unpack(order + "II", _exactly(file.read, 8))
            following, read = file.tell() + length, file.read
            if kind == _COMPRESSED and following <= end:
                inflate = _inflater(file, following)
                kind, length = struct.unpack(order + "II", _exactly(inflate, 8))
                read = inflate  # type: ignore[assignment]
            if kind != _MATRIX or following > end:
                raise ValueError(_DAMAGED)
            sizes.append(_matrix(read, length, order, 0))
            file.seek(following)
    return sizes


def _matrix(read: Read, length: int, order: str, depth: int) -> int:
    size = cells = flags = position = 0
    while length > 0:
        tag = _exactly(read, 8)
        kind, count = struct.unpack(order + "II", tag)
        small = kind >> 16  # up to four bytes of data sit in the tag itself
        kind, padded = (kind & 0xFFFF, 0) if small else (kind, count + -count % 8)
        length -= 8 + padded
        if small > 4 or depth > _MAX_DEPTH or kind not in (*_DATA_TYPES, _MATRIX):
            raise ValueError(_DAMAGED)
        if kind == _MATRIX:
            if position < 3 or 4 <= flags & 0xFF <= 15:
                raise ValueError(_DAMAGED)
            size += _matrix(read, padded, order, depth + 1)
        elif position < 2 and padded <= 256:
            data = _exactly(read, padded)[:count] or tag[4:]
            words = struct.unpack_from(f"{order}{len(data) // 4}I", data)
            if position == 0:
                flags = words[0]
            elif flags & 0xFF not in (_SPARSE, _OPAQUE):
                cells = math.prod(words)
                size = cells * (4 if flags & 0xFF == _SINGLE else 8) * (2 if flags & _COMPLEX else 1)
        else:
            for start in range(0, padded, _BLOCK):
                _exactly(read, min(_BLOCK, padded - start))
        require_size(size)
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
