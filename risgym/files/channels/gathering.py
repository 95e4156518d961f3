"""The variables of a folder or a list of files, as if one file held them all."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from risgym.checks import Array
from risgym.files.arrays.opening import SUFFIXES, open_variables
from risgym.files.arrays.variables import Variable, Variables, unindexed, unreadable
from risgym.files.channels.names import role_of
from risgym.files.storage.stored import reading

MAX_FILES = 200


def as_paths(value: Any) -> list[str]:
    """The paths in a value that is one, or a list of them."""
    members = list(value) if isinstance(value, list | tuple) else [value]
    if not members or not all(isinstance(member, str | os.PathLike) for member in members):
        raise ValueError(f"channels must be the path of a file or folder, or a list of paths, got {value!r:.80}")
    return list(map(os.fspath, members))


def contents(paths: list[str]) -> tuple[list[Path], list[Path]]:
    """The files to read, each once, and what else the folders among `paths` hold."""
    files: dict[str, Path] = {}
    others = []
    for path in map(Path, paths):
        if len(paths) > 1 and not path.exists():
            raise ValueError(f"there is no file {path}")
        is_folder = path.is_dir()
        for item in sorted(path.glob("[!.]*")) if is_folder else [path]:
            if not is_folder or (item.suffix.lower() in SUFFIXES and not item.is_dir()):
                files.setdefault(os.path.realpath(item), item)
            else:
                others.append(item)
    if not files:
        raise ValueError("it is a folder with no .npz, .npy, .mat or HDF5 file")
    if len(files) > MAX_FILES:
        raise ValueError(f"it has {len(files):,} array files, and at most {MAX_FILES} are read as one")
    return list(files.values()), others


@contextmanager
def open_all(paths: list[str]) -> Iterator[Variables]:
    """Every file's variables, readable inside the block.

    A name that several files have gets its file's stem in front, as `G.data`. The only array of a file also goes by
    that stem.
    """
    files, others = contents(paths)
    stems = Counter(file.stem for file in files)
    with ExitStack() as stack:
        held: dict[str, Variables] = {}
        for file in files:
            lone_name = file.stem if role_of(file.stem) or len(files) > 1 else "H"  # G.npy is not taken for a cascade
            if list(map(Path, paths)) == [file]:
                yield stack.enter_context(open_variables(file, lone_name))
                return
            with reading(file.name):
                found = stack.enter_context(open_variables(file, lone_name))
            label = file.stem if stems[file.stem] == 1 else str(file)
            named = {id(v): v._replace(read=partial(_read, file, v)) for v in found.values()}  # links stay one array
            held[label] = {name: named[id(variable)] for name, variable in found.items()}
        yield _merged(held, others)


def _read(file: Path, variable: Variable) -> Array:
    with reading(file.name):
        return variable.read()


def _merged(held: dict[str, Variables], others: list[Path]) -> Variables:
    counts = Counter(name for found in held.values() for name in found)
    merged = {
        name if counts[name] == 1 else f"{label}.{name}": variable
        for label, found in held.items()
        for name, variable in found.items()
    }
    for label, found in held.items():
        arrays = [v for name, v in found.items() if unindexed(name) == name and not v.problem and set(v.shape) - {1}]
        if len(arrays) == 1:
            merged.setdefault(label, arrays[0])
    for other in others:  # so that h_d.csv is refused by name, not missed
        merged.setdefault(other.stem, unreadable(f"{other.name}, which is no .npz, .npy, .mat or HDF5 file")[""])
    return merged
