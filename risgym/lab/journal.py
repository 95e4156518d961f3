"""Write our own power log, so that each reading is on disk before the next is taken."""

import datetime
import hashlib
import os
from pathlib import Path
from typing import Any

from risgym.checks import Array
from risgym.files.storage.stored import header
from risgym.files.storage.writing import write_bytes
from risgym.lab.log import KIND, PowerLog, pattern_text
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


def begin(path: Path, notes: dict[str, Any]) -> None:
    """A log with no reading yet."""
    write_bytes(path, _comment(header(KIND) | notes) + _HEADINGS)


def reopen(path: Path, log: PowerLog, notes: dict[str, str]) -> None:
    """Make the file that `log` was read from ready for more rows, and note what has changed."""
    content = path.read_bytes()
    if not content.startswith(b"# format=") or _HEADINGS not in content:
        raise ValueError(f"cannot add to {path}: it is not a log as risgym wrote it")
    whole = content[: content.rindex(b"\n") + 1]
    if whole.count(b",0x") < len(log.dbm):  # the last row lacks only its line break
        whole = content + b"\n"
    changed = {key: value for key, value in notes.items() if log.notes.get(key) != value}
    write_bytes(path, whole + (_comment(changed) if changed else b""))


def append(path: Path, number: int, dbm: float, pattern: Array, states: int) -> None:
    """Add a row, and wait until the disk has it."""
    now = datetime.datetime.now().astimezone().isoformat(timespec="milliseconds")
    with open(path, "ab") as file:
        file.write(f"{number},{now},{dbm!r},{pattern_text(pattern, states)}\n".encode())
        file.flush()
        os.fsync(file.fileno())


def _comment(notes: dict[str, Any]) -> bytes:
    return f"# {' '.join(f'{key}={value}' for key, value in notes.items())}\n".encode()
