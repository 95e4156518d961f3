"""A column of an element's table, and what its heading says that it holds."""

import re
from dataclasses import dataclass, replace
from typing import Any

from risgym import checks
from risgym.checks import Array
from risgym.files.tables.headings import by_role

_NOT_IMPEDANCE = r"^(?!.*(\b[zy](\d|in\b|\b)|imped|admit|ohm|\bimp\b)).*"
ROLES = {  # the first that matches a heading wins
    "phase": r"phase|\b(ang|angle|theta|phi|arg|deg|degrees?|rad|radians?)\b|[θφ°]|\bangs\d",
    "control": r"bias|volt|control|ctrl|capacit|\b(state|code|dac|m?v|v ?(dc|r|b)|pf)\b",
    "amplitude": r"magn|ampl|\b(mag|amp|abs|alpha|gain|loss|db|modulus)\b|α|\|.+\||\b(mag|db)s\d",  # noqa: RUF001
    "real": _NOT_IMPEDANCE + r"(\b|\d)re(al)?(\b|s\d)",
    "imag": _NOT_IMPEDANCE + r"(\b|\d)im(ag|aginary)?(\b|s\d)",
    "frequency": r"^(?!.*(reson|\bf? ?res\b|width|\bbw\b)).*(fr[eé][qck]|stimulus|\b[kmgt]?hz\b|^f[c0]?$)",
}
_POWER = re.compile(  # an absolute power, or one that drives the element, is no reflection
    r"^(?!.*(dbm|dbw|\b[mμuk]?w\b|watt|absor|input|incid|source|pump|laser|consum|dissip|\btx\b))"
    r".*(power|\bpwr\b|reflect[ae]nce|reflectivity|transmittance|efficiency|abs2|(s\d\d|gamma|γ) ?(\^|\*\*) ?2\b)"  # noqa: RUF001
)
_SQUARED = re.compile(r"squared?\b|\bsqr?\b|(\^|\*\*) ?2\b")
VARIATION = re.compile(r" - (?:[\w$]+='[^']*'[ ,]*)+$")  # how HFSS ends the heading of one trace among a sweep's


@dataclass(frozen=True, eq=False)
class Column:
    """One quantity, with a value per row.

    Attributes:
        name: Its heading, or its variable's name.
        role: The key of `ROLES` that the name suggests, if any.
        values: Its numbers, and NaN where a cell is not one.
        cells: Its cells as they were written, by which it counts as constant or not.
        problem: Why it cannot be used, if so. That matters only if it is needed.
        source: The column that these rows were taken from, if any.
    """

    name: str
    role: str | None
    values: Array
    cells: Array
    problem: str = ""
    source: "Column | None" = None

    @property
    def words(self) -> str:
        """The name as lower-case words."""
        return words(self.name)

    @property
    def is_power(self) -> bool:
        """Whether the name says that it holds the square of an amplitude."""
        squared = role_of(self.name) == "amplitude" and _SQUARED.search(self.words)
        return "sqrt" not in self.words and bool(squared or _POWER.search(self.words))

    @property
    def varies(self) -> bool:
        """Whether any two rows differ."""
        content = self.cells if self.problem else self.values
        return bool((content != content[:1]).any())

    @property
    def whole(self) -> Array:
        """The values before any rows were taken."""
        return (self.source or self).values

    def take(self, rows: Array) -> "Column":
        """The column with only these rows."""
        return replace(self, values=self.values[rows], cells=self.cells[rows], source=self)


def words(heading: str) -> str:
    """A heading as lower-case words, also if it was written as code."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z]|dB)(?<!d)|_", " ", VARIATION.sub("", heading[:2000])).lower()


def role_of(heading: str) -> str | None:
    """The key of `ROLES` that a heading suggests."""
    text = words(heading)[:500]
    return next((role for role, pattern in ROLES.items() if re.search(pattern, text)), None)


def named_columns(option: Any) -> dict[str, str]:
    """The `columns` option of an element's table."""
    named = by_role(option, ROLES, "control=len,phase=4")
    if any(map(named.get, ("phase", "amplitude"))) and any(map(named.get, ("real", "imag"))):
        raise ValueError("columns may name phase and amplitude, or real and imag, but not both")
    return named


def s_parameters(columns: list[Column]) -> list[str]:
    """The S-parameters that headings name, such as "S21" for `dB(S(2,1))`."""
    return sorted({name for column in columns if (name := _s_parameter(column))})


def of_s_parameter(columns: list[Column], wanted: str) -> list[Column]:
    """`columns` without those of other S-parameters."""
    wanted = checks.choice("s_parameter", str(wanted).upper(), s_parameters(columns))
    return [column for column in columns if _s_parameter(column) in (None, wanted)]


def _s_parameter(column: Column) -> str | None:
    match = re.search(r"(?:\b|mag|db|ang|re|im)s ?\(?(\d),? ?(\d)(?!\d)", column.words)
    return match and f"S{match[1]}{match[2]}"
