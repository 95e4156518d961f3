"""Our own stored formats. Each file names its format and version, and reading one never runs code."""

import json
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from risgym.checks import Array, plain
from risgym.files.storage.writing import atomic, newest

VERSIONS = {
    "run": 1,
    "weights": 1,
    "demonstrations": 1,
    "report": 1,
    "solution": 1,
    "curve": 1,
    "export": 1,
    "fit": 1,
    "bench": 1,
    "cell": 1,
    "study": 1,
    "power-log": 1,
    "tuning": 1,
    "twin": 1,
    "site": 1,
    "scene": 1,
}
MAX_ARRAY_BYTES = 4 * 2**30
MAX_JSON_BYTES = 64 * 2**20
_SIGNS_OF_DAMAGE = (
    *(OSError, EOFError, LookupError, TypeError, AttributeError, RuntimeError, ArithmeticError, MemoryError),
    *(SyntaxError, tokenize.TokenError, zipfile.BadZipFile, zlib.error),  # the first two from a .npy header
)


class NewerFormatError(ValueError):
    """A later release wrote the file, so it must not be taken for damaged and replaced."""


class OtherFormatError(ValueError):
    """The file is not of the kind that was asked for."""


def header(kind: str) -> dict[str, Any]:
    """The two keys with which every stored file starts."""
    return {"format": f"risgym-{kind}", "version": VERSIONS[kind]}


def check_header(content: Any, kind: str) -> dict[str, Any]:
    """Return `content` if it is a file of this kind that this release can read."""
    if not isinstance(content, dict) or content.get("format") != f"risgym-{kind}":
        raise OtherFormatError(f"it is not a risgym {kind} file")
    version = content.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"its format version {version!r} is not valid")
    if version > VERSIONS[kind]:
        raise NewerFormatError(
            f"its format version {version} is newer than this risgym reads ({VERSIONS[kind]}); upgrade"
        )
    return content


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever goes wrong while reading `path` into one ValueError that names the file."""
    try:
        yield
    except ValueError as error:
        kind = type(error) if isinstance(error, NewerFormatError | OtherFormatError) else ValueError
        raise kind(f"cannot read {path}: {error}") from None
    except _SIGNS_OF_DAMAGE as error:
        cause = getattr(error, "strerror", None) or f"the file is damaged or cut off ({type(error).__name__}: {error})"
        raise ValueError(f"cannot read {path}: {cause}") from None


def require_file(path: str | os.PathLike[str], limit: float) -> None:
    """Refuse what is missing, empty, not an ordinary file, or over `limit` bytes."""
    size = os.stat(path).st_size
    if not os.path.isfile(path):
        raise ValueError("it is not an ordinary file")
    if size == 0:
        raise ValueError("the file is empty")
    if size > limit:
        raise ValueError(f"the file has {size:,} bytes, and the limit is {limit:,}")


def require_size(total: float, limit: int | None = None) -> None:
    """Refuse arrays whose declared size is past the limit, before they take memory."""
    if total > (limit := limit or MAX_ARRAY_BYTES):
        raise ValueError(f"its arrays declare {total / 2**30:,.1f} GiB, and the limit is {limit >> 30} GiB")


def read_json(path: Path, kind: str) -> dict[str, Any]:
    """A JSON file of ours."""
    with reading(path := newest(path)):
        require_file(path, MAX_JSON_BYTES)
        try:
            return check_header(json.loads(path.read_bytes()), kind)
        except json.JSONDecodeError as error:
            raise ValueError(f"the file is damaged or cut off ({error})") from None


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Shape and dtype of the array in an open .npy file."""
    first = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(file)
    return shape, dtype


def npz_contents(archive: zipfile.ZipFile) -> dict[str, tuple[tuple[int, ...], np.dtype[Any]]]:
    """Shape and dtype of each array in an .npz archive, from the headers alone."""
    contents = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                contents[member.removesuffix(".npy")] = npy_header(file)
    return contents


def npz_array(archive: zipfile.ZipFile, name: str) -> Array:
    """One array of an .npz archive. Pickled objects are refused."""
    with archive.open(f"{name}.npy") as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def write_arrays(
    path: Path, kind: str, details: dict[str, Any], arrays: dict[str, Any], compress: bool = False
) -> None:
    """An .npz file whose `header` entry is JSON text."""
    save = np.savez_compressed if compress else np.savez
    with atomic(path) as file:
        save(file, header=np.array(json.dumps(header(kind) | plain(details))), **arrays)


def read_arrays(path: Path, kind: str, limit: int | None = None) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and arrays that `write_arrays` stored. The archive's checksums catch damage."""
    with reading(path := newest(path)):
        if path.is_dir() or (path.is_file() and path.suffix != ".npz" and not zipfile.is_zipfile(path)):
            check_header(None, kind)  # whereas an .npz file that is no archive is damaged
        require_file(path, limit or 2 * MAX_ARRAY_BYTES)
        with zipfile.ZipFile(path) as archive:
            contents = npz_contents(archive)
            require_size(sum(math.prod(shape) * dtype.itemsize for shape, dtype in contents.values()), limit)
            details = check_header(
                json.loads(str(npz_array(archive, "header"))) if "header" in contents else None, kind
            )
            arrays = {name: npz_array(archive, name) for name in contents if name != "header"}
        for name, array in arrays.items():
            if array.dtype.kind not in "biufc" or not np.isfinite(array).all():
                raise ValueError(f"{name} holds something other than finite numbers")
    return details, arrays
