"""Overwrite a run without risk: the new one trains in a folder inside it, and takes its place when it has finished."""

import shutil
from pathlib import Path

from agents import tensorboard
from agents.runs import CONFIG, FILES
from risgym.files.storage.writing import newest, remove, write_bytes

_INSIDE = "replacement"


def current(folder: Path) -> Path:
    """Where the newest run of `folder` is: an unfinished replacement if there is one, or else `folder` itself."""
    return folder / _INSIDE if (folder / _INSIDE / CONFIG).exists() else folder


def begin(folder: Path) -> Path:
    """The folder in which to train a new run for `folder`. An earlier, unfinished replacement gives way to it."""
    _remove(folder / _INSIDE)
    return folder / _INSIDE if any((folder / name).exists() for name in (*FILES, tensorboard.FOLDER)) else folder


def finish(folder: Path) -> None:
    """Let a replacement take the old run's place. If this is cut short, it can be done again."""
    if (new := current(folder)) == folder:
        return
    _remove(folder)
    if (new / tensorboard.FOLDER).exists():
        shutil.copytree(new / tensorboard.FOLDER, folder / tensorboard.FOLDER)
    for name in reversed(FILES):  # run.json last, so that it never stands beside another run's weights
        if (new / name).exists():
            write_bytes(folder / name, newest(new / name).read_bytes())
    _remove(new)


def _remove(folder: Path) -> None:
    """Remove a run's own files, run.json first, and its folder if nothing else is there."""
    if folder.is_dir():
        for name in FILES:
            if not name.startswith("curve"):  # a locked curve may stay, but the rest would pass for the next run's
                (folder / name).unlink(missing_ok=True)
            remove(folder / name)
        shutil.rmtree(folder / tensorboard.FOLDER, ignore_errors=True)
        if not any(folder.iterdir()):
            folder.rmdir()
