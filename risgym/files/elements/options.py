"""The options of `load_element`, which describes each."""

import cmath
import contextlib
from dataclasses import dataclass
from typing import Any

from risgym import checks
from risgym.elements.bands import MAX_AMPLITUDE
from risgym.files.elements import frequencies
from risgym.files.elements.columns import named_columns
from risgym.files.tables.headings import normalised


@dataclass(frozen=True)
class Options:
    """Checked as far as can be without the file. `columns` becomes a dict, and the frequency and reflection numbers."""

    phase_unit: str | None
    amplitude_unit: str | None
    discrete: bool
    phase_only: bool
    columns: Any
    frequency_hz: Any
    reference: Any
    background: Any
    s_parameter: str | None
    reference_reflection: Any
    normalize: bool
    average: bool

    def __post_init__(self) -> None:
        values = vars(self)  # written to directly, since the class is frozen
        values |= {name: checks.flag(name, values[name]) for name in ("discrete", "phase_only", "normalize", "average")}
        values |= {"columns": named_columns(self.columns), "frequency_hz": frequencies.in_hz(self.frequency_hz)}
        if self.reference_reflection is not None:
            values["reference_reflection"] = _reflection(self.reference_reflection)
        if self.normalize and self.phase_only:
            raise ValueError("phase_only takes every amplitude as 1, so there is nothing to normalize; give one")
        for name in ("background", "reference_reflection"):
            if values[name] is not None and self.reference is None:
                raise ValueError(f"a {name} needs a reference too (--reference): the file of a metal plate")

    def refuse(self, what: str, *names: str) -> None:
        """Stop if any of these options is set, since it has no meaning for `what`."""
        if given := [name for name in names if getattr(self, name) not in (None, {})]:
            raise ValueError(f"the option {given[0]} (--{given[0].replace('_', '-')}) does not apply to {what}")


def _reflection(value: Any) -> complex:
    with contextlib.suppress(ValueError):
        number = complex(normalised(str(value)).replace(" ", "").replace("i", "j"))
        if cmath.isfinite(number) and 0 < abs(number) <= MAX_AMPLITUDE:
            return number if number.imag else number.real
    raise ValueError(
        f"reference_reflection must be a number such as -1 or '-0.98+0.05j', of a size above 0 and up to "
        f"{MAX_AMPLITUDE}, got {value!r:.80}"
    )
