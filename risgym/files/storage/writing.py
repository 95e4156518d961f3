"""Write files so that an interruption leaves the old content or the new, never a part, and a lock loses none."""

import csv
import errno
import io
import json
import logging
import os
import re
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO

import filelock

from risgym import checks

_LEFTOVER = re.compile(r"(\..+)?\.lock|\.[0-9a-f]{32}\.tmp")  # what a killed process leaves: a lock, or half a file
_PAUSES = (0.02, 0.1, 0.0)  # seconds after each try at a locked file; a virus scanner lets go in about that time
_BUSY = (errno.EBUSY, errno.ETXTBSY)  # how an SMB share says that another machine has a file open
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS)  # from flock on some cluster file systems
_kept_aside: ContextVar[set[Path] | None] = ContextVar("kept_aside", default=None)


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` when the block ends without an error.

    If another program holds `path`, as Excel does on Windows, the content is kept in `pending(path)`. That is an error,
    except within `despite_locks`.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        # Readers prefer waiting content, so while there is any, the new content must replace that first.
        is_placed = newest(path) == path and _moved(temporary, path, _PAUSES)
        is_waiting = not is_placed and _moved(temporary, pending(path), _PAUSES)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise
    if is_placed or (is_waiting and settle(path)):
        return
    locked, kept = (path, pending(path)) if is_waiting else (newest(path), temporary)
    said = f"{locked} is locked, perhaps by a program that has it open. Its new content is in {kept.name}"
    if not is_waiting or (aside := _kept_aside.get()) is None:
        raise PermissionError(said)
    if path not in aside:
        aside.add(path)
        logging.getLogger("risgym").warning(f"Warning: {said} until it is free.")


def is_locked(error: OSError) -> bool:
    """Whether `error` is what a change to a file raises while another program holds that file."""
    return isinstance(error, PermissionError) or error.errno in _BUSY


def pending(path: Path) -> Path:
    """Where the content of `path` waits while that is locked."""
    return path.with_name(f"{path.name}.pending")


def newest(path: Path) -> Path:
    """The file that holds what was last written to `path`."""
    return pending(path) if os.path.isfile(pending(path)) else path


def settle(path: Path) -> bool:
    """Put waiting content in its place if that is free now. Returns whether nothing waits any more."""
    return newest(path) == path or _moved(pending(path), path, (0.0,))


def remove(path: Path) -> None:
    """Delete a file that is outdated. One that is locked stays, until the next write takes its place."""
    pending(path).unlink(missing_ok=True)
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        if not is_locked(error):
            raise


@contextmanager
def despite_locks() -> Iterator[None]:
    """For long work, which a locked file must not stop. What had to wait is put in its place at the end."""
    token = _kept_aside.set(aside := set[Path]())
    try:
        yield
    finally:
        _kept_aside.reset(token)
        for path in sorted(aside):
            if not settle(path):
                logging.getLogger("risgym").warning(
                    f"Warning: {path} is still locked, and out of date. Replace it with {pending(path).name}."
                )


@contextmanager
def exclusive(path: Path, folder: bool = True) -> Iterator[None]:
    """Keep other risgym processes away from `path`, and work `despite_locks`. The system frees it if this one dies.

    On a file system that has no locks, the work goes on with a warning.
    """
    name = path / ".lock" if folder else path.with_name(f".{path.name}.lock")
    lock = filelock.FileLock(name, timeout=0)
    name.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(
            f"{path} is in use by another risgym process; wait for it, or choose another "
            f"{'folder' if folder else 'file'}"
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        logging.getLogger("risgym").warning(
            f"Warning: the file system of {name.parent} has no locks ({error.strerror}), so the work goes on without "
            "one. Make sure that no other risgym process writes there meanwhile."
        )
    try:
        with despite_locks():
            yield
    finally:
        lock.release()


def _moved(source: Path, path: Path, pauses: Iterable[float]) -> bool:
    for pause in pauses:
        try:
            os.replace(source, path)
        except OSError as error:
            if not is_locked(error):
                raise
            time.sleep(pause)
        else:
            _sync(path.parent)
            return True
    return False


def _sync(folder: Path) -> None:
    """A new name outlasts a power cut only once its folder is on the disk. Not every system can open a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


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
