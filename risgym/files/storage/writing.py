"""Write files so that an interruption leaves the old content or the new, never a part."""

import csv
import io
import json
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from risgym import checks

_LEFTOVER = re.compile(r"\.lock|\.[0-9a-f]{32}\.tmp")  # what a killed process leaves: its lock, or a half-written file


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` when the block ends without an error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    """Atomically write `content`."""
    with atomic(path) as file:
        file.write(content)


def to_json(value: Any) -> str:
    """Strict JSON: a NaN or infinity is an error here, not a surprise for the reader. NumPy values count as plain."""
    return json.dumps(checks.plain(value), indent=1, allow_nan=False) + "\n"


def write_json(path: Path, value: Any) -> None:
    """Atomically write `value` as JSON."""
    write_bytes(path, to_json(value).encode())


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]], columns: Iterable[str]) -> None:
    """Atomically write `rows`. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        value = value if type(value) is float else checks.plain(value)
        value = json.dumps(value) if isinstance(value, list | dict) else value
        return "'" + value if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value

    columns = list(columns)
    with atomic(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text)
        writer.writerow(map(cell, columns))
        writer.writerows([cell(row.get(column)) for column in columns] for row in rows)
        text.detach()


def require_free(path: Path, overwrite: bool, folder: bool) -> None:
    """Refuse, before any work, an output that would replace something unasked or could not be written."""
    if path.exists():
        if path.is_dir() != folder:
            raise ValueError(f"{path} is a {'file' if folder else 'folder'}; give a {'folder' if folder else 'file'}")
        if not overwrite and (not folder or any(not _LEFTOVER.fullmatch(item.name) for item in path.iterdir())):
            raise ValueError(f"{path} already exists; choose another path, or replace it with --overwrite")
    parent = next(p for p in (path / "_" if folder else path).absolute().parents if p.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise ValueError(f"cannot write {path}: {parent} is not a writable folder")
