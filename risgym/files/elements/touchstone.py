"""Read an element from a folder with a Touchstone file per bias, as a network analyser leaves it."""

import io
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.elements.tabulated import MAX_ROWS
from risgym.files.elements import frequencies
from risgym.files.elements.bias_names import biases
from risgym.files.elements.columns import Column, listed
from risgym.files.elements.roles import Table
from risgym.files.storage.stored import reading
from risgym.files.storage.text import read_text

MAX_BYTES = 64 * 2**20


class _Sweep(NamedTuple):
    """One file's S-parameter at each of its frequencies."""

    path: Path
    hertz: Array
    values: Array

    def at(self, frequency: float) -> complex:
        rows = frequencies.rows_at(self.hertz, frequency)
        if not len(rows):
            raise ValueError(f"{self.path.name} has no measurement at {frequencies.as_text(frequency)}, as others do")
        value = self.values[rows[np.abs(self.hertz[rows] - frequency).argmin()]]
        if not np.isfinite(value):
            raise ValueError(f"{self.path.name} has the value {value} at {frequencies.as_text(frequency)}")
        return complex(value)


def is_touchstone(path: Path) -> bool:
    """Whether the name ends as that of a Touchstone file does."""
    return bool(re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()))


def read_folder(
    folder: Path, frequency_hz: float | None, s_parameter: str | None, reference: Any, background: Any
) -> Table:
    """The reflection at each bias, as (cell - background) / (reference - background) if there is a reference."""
    if background is not None and reference is None:
        raise ValueError("a background needs a reference too (--reference): the file of a metal plate")
    given = {"reference": reference, "background": background}
    standards = {name: _find(name, value, folder) for name, value in given.items() if value is not None}
    paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    paths = [path for path in paths if not any(path.samefile(standard) for standard in standards.values())]
    files, others = list(filter(is_touchstone, paths)), [path.name for path in paths if not is_touchstone(path)]
    if not files:
        raise ValueError("it is a folder with no Touchstone file of a bias, such as 4.s1p or bias_1.5V.s2p")
    controls = biases(files)
    checks.integer("the number of biases", len(files), 2, MAX_ROWS)
    first = _read(files[0], s_parameter)
    frequency = frequencies.choose(first.hertz, frequency_hz)
    x = np.array([first.at(frequency), *(_read(path, s_parameter).at(frequency) for path in files[1:])])
    notes = [f"Frequency {frequencies.as_text(frequency)}."]
    if standards:
        measured = {name: _read(path, s_parameter).at(frequency) for name, path in standards.items()}
        plate, empty = measured["reference"], measured.get("background", 0)
        if plate == empty:
            raise ValueError("the reference equals the background, so it gives no scale")
        x = (x - empty) / (plate - empty)
        notes.append(f"Calibrated with {' and '.join(f'the {name} {path}' for name, path in standards.items())}.")
    else:
        notes.append("Taken as calibrated, since no reference was given.")
    if others:
        notes.append(f"Not used: {listed(others)}.")
    columns = {"real": x.real, "imag": x.imag, "control": controls}
    return Table(
        {role: Column("bias" if role == "control" else role, role, v, v) for role, v in columns.items()}, notes, []
    )


def _find(option: str, value: Any, folder: Path) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{option} must be the path of a Touchstone file, got {value!r:.80}")
    found = [path for path in (Path(value), folder / value) if path.is_file()]
    if not found:
        raise ValueError(f"there is no {option} file {value}, here or in that folder")
    if not found[0].samefile(found[-1]):
        raise ValueError(f"the {option} could be {found[0]} or {found[1]}; give its absolute path")
    return found[0]


def _read(path: Path, s_parameter: str | None) -> _Sweep:
    try:
        from skrf.io.touchstone import Touchstone  # never skrf.Network(path), which first tries to unpickle the file
    except ImportError:
        raise ValueError("Touchstone files need scikit-rf; install risgym with its [touchstone] extra") from None
    with reading(path.name):
        stream = io.StringIO(_tidied(read_text(path, fallback="latin1", limit=MAX_BYTES)))
        stream.name = path.name
        try:
            file = Touchstone(stream)
        except ValueError as error:
            raise ValueError(f"it is cut off, or not valid Touchstone ({str(error).strip():.120})") from None
        hertz, s = file.get_sparameter_arrays()
        if file.parameter != "s":
            raise ValueError(f"it holds {str(file.parameter).upper()}-parameters; export S-parameters")
        if not len(hertz) or file.frequency_nb not in (None, len(hertz)):
            raise ValueError(f"it is cut off: it has {len(hertz):,} of {file.frequency_nb or 'its'} frequencies")
        if not np.isfinite(hertz).all() or len(np.unique(hertz)) < len(hertz):
            raise ValueError("its frequencies repeat or are not finite; keep one sweep in a file")
        return _Sweep(path, hertz, s[:, *_ports(s_parameter, s.shape[1])])


def _tidied(text: str) -> str:
    """Without what scikit-rf would misread or fail on: a missing option line, comments, and decimal commas."""
    text = re.sub(r"!.*", "", text)
    if not re.search(r"^\s*#", text, re.MULTILINE):
        raise ValueError("it has no option line, such as '# GHz S MA R 50', to say what its numbers are")
    return text if re.search(r"^[^#\[\n]*\.", text, re.MULTILINE) else re.sub(r"(?<=\d),(?=\d)", ".", text)


def _ports(s_parameter: str | None, ports: int) -> tuple[int, int]:
    if s_parameter is None and ports > 1:
        raise ValueError(
            f"it has {ports} ports; choose with the option s_parameter (--s-parameter S11 for one antenna, or S21 "
            "between two)"
        )
    names = {f"S{i + 1}{j + 1}": (i, j) for i in range(min(ports, 9)) for j in range(min(ports, 9))}
    return names[checks.choice("s_parameter", "S11" if s_parameter is None else str(s_parameter).upper(), names)]
