"""Patterns as text, and codebooks of them."""

import json
import os
import re
from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.files.storage.stored import reading
from risgym.files.storage.text import read_text
from risgym.files.tables.cells import PATTERN, Line, bare, lines_of

_BINARY = re.compile(r"[!']?0b([01]+)", re.IGNORECASE)


def pattern_text(pattern: Array, states: int) -> str:
    """0x and the states from the top left: a bit each if there are two and that fills whole digits, or a digit."""
    digits = pattern.ravel()
    if states == 2 and digits.size % 4 == 0:
        digits = digits.reshape(-1, 4) @ [8, 4, 2, 1]
    return "0x" + "".join(f"{digit:x}" for digit in digits.tolist())


def from_text(cells: list[Line], shape: tuple[int, int], states: int, place: str = "line") -> Array:
    """(T, N) the patterns in these cells. Leading zeros may be missing if no cell has one, as with Python's `hex`."""
    size, binary = shape[0] * shape[1], states == 2 and all(_BINARY.fullmatch(cell) for _, cell in cells)
    texts = []
    for number, cell in cells:
        if not (match := (_BINARY if binary else PATTERN).fullmatch(cell)):
            raise ValueError(f"{place} {number}: the pattern must be hexadecimal, such as 0xff00ff00, got {cell!r:.40}")
        texts.append(match[1] or match[2])
    packed = not binary and states == 2 and size % 4 == 0
    longest = max(map(len, texts))
    width = size // 4 if packed and longest != size else size
    unpadded = longest == width and not any(text[0] == "0" and len(text) > 1 for text in texts)
    patterns = np.empty((len(texts), size), np.uint8)
    for row, (number, _), text in zip(patterns, cells, texts, strict=True):
        text = text.zfill(width) if unpadded else text
        if packed and 4 * len(text) == size:
            row[:] = np.unpackbits(np.frombuffer(bytes.fromhex(text + "0" * (len(text) % 2)), np.uint8))[:size]
            continue
        if len(text) != size:
            raise ValueError(
                f"{place} {number}: the pattern has {len(text)} digits, and a surface of {shape[0]} x "
                f"{shape[1]} with {states} states needs {size // 4 if packed else size}"
            )
        row[:] = np.frombuffer(bytes.fromhex("0" + "0".join(text)), np.uint8)
        if row.max() >= states:
            raise ValueError(
                f"{place} {number}: the pattern has a digit for each of {size} elements, and {row.max():x} is not one "
                f"of {states} states. Check the surface's shape and its number of states"
            )
    return patterns


def read_codebook(path: str | os.PathLike[str], shape: tuple[int, int], states: int) -> dict[str, Array]:
    """Flat patterns by name, from JSON or a table. Patterns that have no name beside them are counted from 0."""
    with reading(path):
        return numbered_patterns(read_text(path, "cp1252"), shape, states)


def numbered_patterns(text: str, shape: tuple[int, int], states: int) -> dict[str, Array]:
    """As `read_codebook`, from the file's text."""
    if text.lstrip().startswith(("{", "[")):
        place, entries = "entry", list(enumerate(_entries(json.loads(text)), 1))
    else:
        table = bare(list(lines_of(text)), lambda row: any(map(PATTERN.fullmatch, row)))
        place, entries = "line", [(number, list(filter(None, row))) for number, row in table.rows] if table else []
    if not entries:
        raise ValueError("it holds no pattern, such as 0xff00ff00")
    names, cells = [], []
    for count, (number, entry) in enumerate(entries):
        *name, pattern = sorted(entry or [""], key=lambda cell: bool(PATTERN.fullmatch(cell)))
        if len(name) > 1:
            raise ValueError(f"{place} {number} must hold a pattern and at most its number, got {entry!r:.80}")
        names.append(plain_name(name[0]) if name else str(count))
        cells.append((number, pattern))
    if len(set(names)) < len(names):
        raise ValueError("two of its patterns have the same number")
    return dict(zip(names, from_text(cells, shape, states, place), strict=True))


def plain_name(cell: str) -> str:
    """A pattern's number, whether it was written as 7, 007 or 7.0."""
    match = re.fullmatch(r"0*(\d+?)(\.0*)?", cell)
    return match[1] if match else cell


def _entries(codebook: Any) -> list[list[str]]:
    """A list of patterns or of records, a dict from number to pattern, or either under one key."""
    if isinstance(codebook, dict):
        if len(inner := [value for value in codebook.values() if isinstance(value, list | dict)]) == 1:
            return _entries(inner[0])
        codebook = list(map(list, codebook.items()))
    rows = (
        entry.values() if isinstance(entry, dict) else entry if isinstance(entry, list) else [entry]
        for entry in codebook
    )
    return [list(map(str, row)) for row in rows]
