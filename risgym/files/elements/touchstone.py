"""One S-parameter across frequency from each of several Touchstone files, of version 1 or 2."""

import io
import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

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
# scikit-rf takes any comment that begins with these words for HFSS's, and fails on "! Gamma at 3 V".
_LIKE_HFSS = re.compile(
    r"^[ \t]*! (?=gamma|port)(?!port impedance[ \t]*[\d.,e+-]+[ \t]+[\d.,+-][\d.,e+ \t-]*$)", re.I | re.MULTILINE
)
_SIMILAR_OHMS = 0.01  # relative: a solver finds a slightly different port impedance in each run


class _Sweep(NamedTuple):
    """A file's frequencies (F,), S-matrices (F, P, P) and reference impedances (F, P).

    `waves` is scikit-rf's name for its definition of the S-parameters, which matters at a complex impedance.
    """

    hertz: Array
    s: Array
    ohms: Array
    waves: Any

    def ohms_at(self, hertz: Any, port: int) -> Any:
        """A port's reference impedance, interpolated."""
        rising = self.hertz.argsort()
        return np.interp(hertz, self.hertz[rising], self.ohms[rising, port])


def is_touchstone(path: Path) -> bool:
    """Whether the name ends as that of a Touchstone file does."""
    return bool(SUFFIX.fullmatch(path.suffix))


def reflections(paths: list[Path], options: Options) -> tuple[float, Array, Array, list[str]]:
    """The chosen frequency, those that all files have (F,), their values (files, F), and sentences on the reading.

    The values are at the reference impedance that most files have.
    """
    options.refuse("Touchstone files", "columns", "phase_unit", "amplitude_unit")
    sweeps, entries = zip(*(_read(path, options) for path in paths), strict=True)
    carrier = frequencies.choose(sweeps[0].hertz, options.frequency_hz)
    ports = max(sweep.s.shape[1] for sweep in sweeps)
    usual = [_with_usual_ohms(sweeps, port, carrier) for port in range(ports)]
    at = frequencies.as_text(carrier)
    x, changed = [], []
    for path, sweep, (i, j) in zip(paths, sweeps, entries, strict=True):
        if not (row := frequencies.rows_at(sweep.hertz, carrier)).any():
            raise ValueError(f"{path.name} has no measurement at {at}, as others do")
        if not np.isfinite(sweep.s[row, i, j]).all():
            raise ValueError(f"{path.name} has the value {sweep.s[row, i, j][0]} at {at}")
        s = sweep.s
        ohms = np.transpose([usual[port].ohms_at(sweep.hertz, port) for port in range(s.shape[1])])
        if not np.allclose(sweep.ohms[row], ohms[row], rtol=1e-9):
            s = _renormalised(sweep, ohms, usual[0].waves)
            if not np.isfinite(s[row]).all():
                raise ValueError(f"{path.name} has another reference impedance, and cannot be renormalised")
            changed.append(path.name)
        x.append(s[:, i, j])
    notes = [f"Frequency {at}."]
    if changed:
        target = _as_text([sweep.ohms_at(carrier, port) for port, sweep in enumerate(usual)])
        notes.append(f"Renormalised to the others' {target} ohm: {listed(changed)}.")
    files = np.repeat(np.arange(len(x)), list(map(len, x)))
    grid = frequencies.shared(files, np.concatenate([sweep.hertz for sweep in sweeps]), np.concatenate(x))
    return carrier, *grid, notes


def scattering_matrix(path: str | os.PathLike[str], frequency_hz: float | str | None) -> Array:
    """(P, P) all the S-parameters of one file at one frequency, at the file's own reference impedances."""
    with reading(path):
        if not is_touchstone(Path(path)):
            raise ValueError("a scattering matrix is read from a Touchstone file, such as surface.s36p")
        sweep = _sweep(Path(path))
        carrier = frequencies.choose(sweep.hertz, frequencies.in_hz(frequency_hz))
    row = frequencies.rows_at(sweep.hertz, carrier).argmax()
    logging.getLogger("risgym").warning(
        f"Read {path}: {sweep.s.shape[1]} ports at {frequencies.as_text(carrier)}, referred to "
        f"{_as_text(sweep.ohms[row])} ohm, as the element's reflection must be."
    )
    return sweep.s[row]


def _as_text(ohms: Any) -> str:
    return listed([f"{z:g}" for z in dict.fromkeys(np.real_if_close(ohms))], " and ")


def _with_usual_ohms(sweeps: Sequence[_Sweep], port: int, carrier: float) -> _Sweep:
    """A file that has this port's commonest reference impedance. A tie goes to 50 ohm."""
    having = [sweep for sweep in sweeps if port < sweep.s.shape[1]]
    ohms = np.array([sweep.ohms_at(carrier, port) for sweep in having])
    ranks = [(np.isclose(ohms, z, rtol=_SIMILAR_OHMS).sum(), np.sum(ohms == z), z == 50) for z in ohms]
    return having[ranks.index(max(ranks))]


def _renormalised(sweep: _Sweep, ohms: Array, waves: Any) -> Array:
    """The S-matrices at other reference impedances (F, P), and NaN where there are none, as below a port's cut-off."""
    from skrf.network import renormalize_s

    good = np.isfinite(sweep.s).all(axis=(1, 2)) & (np.minimum(sweep.ohms.real, ohms.real) > 0).all(axis=1)
    s = np.full_like(sweep.s, np.nan)
    if good.any():
        s[good] = renormalize_s(sweep.s[good], sweep.ohms[good], ohms[good], s_def=waves, s_def_old=sweep.waves)
    return s


def _read(path: Path, options: Options) -> tuple[_Sweep, tuple[int, int]]:
    """A file, and the wanted entry of its matrices."""
    with reading(path.name):
        sweep = _sweep(path)
        return sweep, _entry(options.s_parameter, sweep.s.shape[1])


def _sweep(path: Path) -> _Sweep:
    try:
        from skrf.io.touchstone import Touchstone  # never skrf.Network(path), which first tries to unpickle the file
    except ImportError:
        raise ValueError("Touchstone files need scikit-rf; install risgym with its [touchstone] extra") from None
    stream = io.StringIO(_tidied(read_text(path, "cp1252", limit=MAX_BYTES)))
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
    ohms = np.asarray(file.z0, complex)
    if ohms.shape not in (s.shape[:2], (1, s.shape[1])):
        raise ValueError(
            f"its '! Port Impedance' comments give {ohms.shape[1]} port(s) at {len(ohms):,} frequencies, and its data "
            f"has {s.shape[1]} at {len(s):,}; it may be cut off"
        )
    return _Sweep(hertz, s, np.broadcast_to(ohms, s.shape[:2]), file.s_def or "power")


def _tidied(text: str) -> str:
    """Without what scikit-rf would misread or fail on. Lines of comment stay, since HFSS has its impedances there."""
    text = re.sub(r"(?m)^([ \t]*[^!\s][^!\n]*)!.*", r"\1", text)  # it would take these for a keyword's value
    text = _LIKE_HFSS.sub("!", text)
    text = re.sub(r"(?ims)^[ \t]*\[begin information\].*?(\[end information\]|\Z)", "", text)
    if not _OPTION_LINE.search(text):
        raise ValueError("it has no option line, such as '# GHz S MA R 50', to say what its numbers are")
    shape = re.search(r"(?im)^[ \t]*\[matrix format\]\s*(\S*)", text)
    if shape and checks.choice("[Matrix Format]", shape[1].lower(), ("full", "lower", "upper")) != "full":
        # Under the order 21_12, scikit-rf mirrors the triangle that it never filled. A symmetric matrix has no order.
        text = re.sub(r"(?i)\[two-port data order\].*", "", text)
        text = re.sub(r"(?im)^[ \t]*\[matrix format\]\s*", "[Two-Port Data Order] 12_21\n[Matrix Format] ", text)
    if not re.search(r"^[^#!\[\n]*\.", text, re.MULTILINE):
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
