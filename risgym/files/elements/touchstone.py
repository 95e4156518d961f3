"""One S-parameter across frequency from each of several Touchstone files, of version 1 or 2."""

import io
import logging
import os
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.files.elements import frequencies
from risgym.files.elements.options import Options
from risgym.files.storage.stored import reading
from risgym.files.storage.text import read_text
from risgym.files.tables.headings import listed

MAX_BYTES = 64 * 2**20
SUFFIX = re.compile(r"(?i)\.(s\d+p|ts)")
_OPTION_LINE = re.compile(r"^[ \t]*#(.*)", re.MULTILINE)
_OPTION_WORDS = {"ghz": "[kmg]?hz", "s": "[syzgh]", "ma": "db|ma|ri"}  # each default, with what may replace it


class _Sweep(NamedTuple):
    """A file's frequencies (F,), S-matrices (F, P, P), the reference impedance of each port, and the wanted entry."""

    hertz: Array
    s: Array
    ohms: Array
    entry: tuple[int, int]


def is_touchstone(path: Path) -> bool:
    """Whether the name ends as that of a Touchstone file does."""
    return bool(SUFFIX.fullmatch(path.suffix))


def reflections(paths: list[Path], options: Options) -> tuple[float, Array, Array, list[str]]:
    """The chosen frequency, those that all files have (F,), their values (files, F), and sentences on the reading.

    The values are at the reference impedance that most files have.
    """
    options.refuse("Touchstone files", "columns", "phase_unit", "amplitude_unit")
    sweeps = [_read(path, options) for path in paths]
    carrier = frequencies.choose(sweeps[0].hertz, options.frequency_hz)
    usual = np.array([_usual_ohms(sweeps, port) for port in range(max(len(sweep.ohms) for sweep in sweeps))])
    x, changed, at = [], [], frequencies.as_text(carrier)
    for path, (hertz, s, ohms, (i, j)) in zip(paths, sweeps, strict=True):
        if not (row := frequencies.rows_at(hertz, carrier)).any():
            raise ValueError(f"{path.name} has no measurement at {at}, as others do")
        if not np.isfinite(s[row, i, j]).all():
            raise ValueError(f"{path.name} has the value {s[row, i, j][0]} at {at}")
        if (ohms != usual[: len(ohms)]).any():
            from skrf.network import renormalize_s

            good = np.isfinite(s).all(axis=(1, 2))
            if not (min(ohms.real.min(), usual.real.min()) > 0 and np.asarray(good)[row].all()):
                raise ValueError(f"{path.name} has another reference impedance, and cannot be renormalised")
            old, new = (np.tile(z, (good.sum(), 1)) for z in (ohms, usual[: len(ohms)]))
            s[good], s[~good] = renormalize_s(s[good], old, new), np.nan
            changed.append(path.name)
        x.append(s[:, i, j])
    target = " and ".join(f"{ohms:g}" for ohms in dict.fromkeys(np.real_if_close(usual)))
    notes = [f"Renormalised to the others' {target} ohm: {listed(changed)}."] * bool(changed)
    files = np.repeat(np.arange(len(x)), list(map(len, x)))
    grid = frequencies.shared(files, np.concatenate([sweep.hertz for sweep in sweeps]), np.concatenate(x))
    return carrier, *grid, [f"Frequency {at}.", *notes]


def scattering_matrix(path: str | os.PathLike[str], frequency_hz: float | str | None) -> Array:
    """(P, P) all the S-parameters of one file at one frequency, at the file's own reference impedances."""
    with reading(path):
        if not is_touchstone(Path(path)):
            raise ValueError("a scattering matrix is read from a Touchstone file, such as surface.s36p")
        hertz, s, ohms = _sweep(Path(path))
        carrier = frequencies.choose(hertz, frequencies.in_hz(frequency_hz))
    at = " and ".join(f"{z:g}" for z in dict.fromkeys(np.real_if_close(ohms[0])))
    message = "Read %s: %d ports at %s, referred to %s ohm, as the element's reflection must be."
    logging.getLogger("risgym").warning(message, path, s.shape[1], frequencies.as_text(carrier), at)
    return s[frequencies.rows_at(hertz, carrier).argmax()]


def _usual_ohms(sweeps: list[_Sweep], port: int) -> complex:
    counts = Counter(complex(sweep.ohms[port]) for sweep in sweeps if port < len(sweep.ohms))
    return max(counts, key=lambda ohms: (counts[ohms], ohms == 50))


def _read(path: Path, options: Options) -> _Sweep:
    with reading(path.name):
        hertz, s, ohms = _sweep(path)
        return _Sweep(hertz, s, ohms[0], _entry(options.s_parameter, s.shape[1]))


def _sweep(path: Path) -> tuple[Array, Array, Array]:
    try:
        from skrf.io.touchstone import Touchstone  # never skrf.Network(path), which first tries to unpickle the file
    except ImportError:
        raise ValueError("Touchstone files need scikit-rf; install risgym with its [touchstone] extra") from None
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
    return hertz, s, np.asarray(file.z0, complex)


def _tidied(text: str) -> str:
    """Without what scikit-rf would misread or fail on."""
    text = re.sub(r"(?is)\[begin information\].*?(\[end information\]|\Z)", "", re.sub(r"!.*", "", text))
    if not _OPTION_LINE.search(text):
        raise ValueError("it has no option line, such as '# GHz S MA R 50', to say what its numbers are")
    shape = re.search(r"(?i)\[matrix format\]\s*(\S*)", text)
    if shape and checks.choice("[Matrix Format]", shape[1].lower(), ("full", "lower", "upper")) != "full":
        # Under the order 21_12, scikit-rf mirrors the triangle that it never filled. A symmetric matrix has no order.
        text = re.sub(r"(?i)\[two-port data order\].*", "", text)
        text = text.replace(shape[0], f"[Two-Port Data Order] 12_21\n[Matrix Format] {shape[1]}")
    if not re.search(r"^[^#\[\n]*\.", text, re.MULTILINE):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    return _OPTION_LINE.sub(_in_order, text, count=1)


def _in_order(line: re.Match[str]) -> str:
    """The option line as scikit-rf expects it. The format lets its words come in any order, or not at all."""
    words, ordered = line[1].lower().split(), []
    for default, pattern in _OPTION_WORDS.items():
        found = [word for word in words if re.fullmatch(pattern, word)]
        ordered.append(words.pop(words.index(found[0])) if found else default)
    if words and words[0] != "r":
        raise ValueError(f"its option line has the unknown word {words[0]!r:.40}; write it as '# GHz S MA R 50'")
    return f"# {' '.join(ordered + words)}"


def _entry(s_parameter: str | None, ports: int) -> tuple[int, int]:
    if s_parameter is None and ports > 1:
        raise ValueError(
            f"it has {ports} ports; choose with the option s_parameter (--s-parameter S11 for one antenna, or S21 "
            "between two)"
        )
    names = {f"S{i + 1}{j + 1}": (i, j) for i in range(min(ports, 9)) for j in range(min(ports, 9))}
    return names[checks.choice("s_parameter", "S11" if s_parameter is None else str(s_parameter).upper(), names)]
