"""Write our own power log, so that each reading is on disk before the next is taken."""

import datetime
import hashlib
import os
from pathlib import Path
from typing import Any

from risgym.checks import Array
from risgym.files.storage.stored import header
from risgym.files.storage.text import read_text
from risgym.files.storage.writing import is_locked, newest, settle, write_bytes
from risgym.files.tables.patterns import pattern_text
from risgym.lab.log import KIND, MAX_BYTES, PowerLog
from risgym.lab.panel import Panel

_HEADINGS = b"reading,time,dbm,pattern\n"


def notes_on(panel: Panel) -> dict[str, str]:
    """What a log says of its surface. `wiring` identifies the groups and the element, which are too long to list."""
    values = [panel.groups.ravel().tolist(), (panel.coefficients.round(6) + 0j).tolist()]
    return {
        "surface": "{}x{}".format(*panel.shape),
        "states": str(panel.states),
        "wiring": hashlib.sha256(str(values).encode()).hexdigest()[:12],
    }


class Journal:
    """A log that grows. While another program holds the file, the whole of it is kept beside that."""

    def __init__(self, path: Path, notes: dict[str, Any], before: PowerLog | None = None) -> None:
        """Begin a log; or go on with the one that `before` was read from, and note what has changed."""
        self._path = path
        self._content = bytearray(_comment(header(KIND) | notes) + _HEADINGS)
        if before:
            content = read_text(newest(path), "cp1252", MAX_BYTES, padded=True).encode()
            if not content.startswith(b"# format=") or _HEADINGS not in content:
                raise ValueError(f"cannot add to {path}: it is not a log as risgym wrote it")
            whole = content[: content.rindex(b"\n") + 1]
            if whole.count(b",0x") < len(before.dbm):  # the last row lacks only its line break
                whole = content + b"\n"
            changed = {key: value for key, value in notes.items() if before.notes.get(key) != value}
            self._content = bytearray(whole + (_comment(changed) if changed else b""))
        write_bytes(path, bytes(self._content))

    def append(self, number: int, dbm: float, pattern: Array, states: int) -> None:
        """Add a row, and wait until the disk has it."""
        now = datetime.datetime.now().astimezone().isoformat(timespec="milliseconds")
        self._content += (row := f"{number},{now},{dbm!r},{pattern_text(pattern, states)}\n".encode())
        settle(self._path)
        try:
            with open(newest(self._path), "ab") as file:
                file.write(row)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            if not is_locked(error):
                raise
            write_bytes(self._path, bytes(self._content))


def _comment(notes: dict[str, Any]) -> bytes:
    return f"# {' '.join(f'{key}={value}' for key, value in notes.items())}\n".encode()
