"""The unit that a heading or a cell writes down, with any SI prefix."""

import math
import re
from typing import NamedTuple

_PREFIXES = dict(zip("yzafpnμm", (10.0**k for k in range(-24, 0, 3)), strict=True)) | {"u": 1e-6, "c": 1e-2}
_PREFIXES |= dict(zip("kMGTPEZY", (10.0**k for k in range(3, 27, 3)), strict=True))
_SPELLED = {"femto": "f", "pico": "p", "nano": "n", "micro": "μ", "milli": "m", "kilo": "k", "mega": "M", "giga": "G"}
_PREFIXED = {  # each unit that takes a prefix, and its spellings
    "W": "w|watts?",
    "V": "v|volts?",
    "Hz": "hz|hertz",
    "rad": "rad|radians?",
    "deg": "deg|degrees?|°",
    "m": "m|meters?|metres?",
    "ohm": "ohms?|ω",
    "U": "u",  # an analyser's unit for a ratio
    **{unit: unit.lower() for unit in ("A", "F", "H", "s", "eV")},
}
_PLAIN = {
    r"db[ic]?|dbfs": ("dB", 1.0),
    "dbm": ("dBW", 1e-3),
    "lin|linear": ("linear", 1.0),
    "%|percent": ("%", 1.0),
    "turns?|cycles?|rev": ("rad", 2 * math.pi),
    r"[x\u00d7*]? ?(π|pi)( ?rad)?": ("rad", math.pi),
    "gon": ("deg", 0.9),
    "np|nepers?": ("Np", 1.0),
    "in": ("m", 0.0254),
    "mil": ("m", 2.54e-5),
    "(deg|°) ?[cf]": ("temperature", 1.0),
}
# In brackets at the end, or the last word.
_IN_HEADING = re.compile(r"[(\[]\s*(?:in )?([^(\[]*?)\s*[)\]]\s*$|[\s_/,]+([^\s_/,()\[\]]+)$")


class Unit(NamedTuple):
    """A value v stands for `size` v in `base`. Where the base is decibels, `size` is the level that 0 dB stands for."""

    base: str
    size: float
    negated: bool = False


def parsed(text: str) -> Unit | None:
    """The unit that `text` spells, such as nW, -dBm or milliradians, if it is a known one."""
    if text[:1].isdigit():  # as most cells are
        return None
    if text.startswith("-"):
        unit = parsed(text[1:].lstrip("- "))
        return unit and unit._replace(negated=True)
    for spellings, (base, size) in _PLAIN.items():
        if re.fullmatch(spellings, text, re.IGNORECASE):
            return Unit(base, size)
    if text[:2].lower() == "db":
        unit = _prefixed(text[2:])
        return unit and unit._replace(base="dB" + unit.base)
    return _prefixed(text)


def written(heading: str) -> str:
    """What stands where a heading has its unit: anything in its last brackets, or a last word that is a unit."""
    heading = re.sub(r"(?i)\bd[ _]b[ _]?(?=[a-zμ]{0,2}\b)", "dB", heading[-100:])  # as tools split "dBW" into words
    if not (match := _IN_HEADING.search(heading)):
        return heading if len(heading) > 1 and parsed(heading) else ""
    # A last word such as the A of "Power A" is a label.
    return match[1] or (match[2] if match[2] and parsed(match[2]) and match[2].upper() not in "AFHMSU" else "")


def _prefixed(text: str) -> Unit | None:
    for base, spellings in _PREFIXED.items():
        if match := re.fullmatch(rf"(.{{0,5}}?) ?(?:{spellings})", text, re.IGNORECASE):
            prefix = _SPELLED.get(match[1].lower(), match[1])
            # Headings come in either case. No surface sees megawatts or millihertz.
            if base == "Hz":
                prefix = prefix.upper()
            elif base != "ohm":
                prefix = prefix.lower()
            if size := _PREFIXES.get(prefix, _PREFIXES.get(prefix.lower())) if prefix else 1.0:
                return Unit(base, size)
    return None
