"""Decide what each column of an element's table is. One that varies is used, plainly irrelevant, or asked about."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.files.elements import frequencies
from risgym.files.elements.columns import Column
from risgym.files.tables.headings import listed, places

_BYSTANDER = re.compile(
    r"^(|#|no\.?|nr\.?)$|\b(unnamed|index|idx|id|row|sample|point|std|stdev|sigma|err|error|uncertainty|temp|"
    r"temperature|time|timestamp|date|notes?|comments?)\b"
)
_OF_THE_WAVE = re.compile(r"wavelength|lambda|λ|incid|\baoi\b")


class Measurement(NamedTuple):
    """An element's rows at one frequency.

    Attributes:
        roles: "phase" and "amplitude", or "real" and "imag"; and "control" if there is one.
        notes: Sentences on how it was read.
        bystanders: In a table without a control, the columns that vary and are not named like one.
        carrier_hz: That frequency, if it is known.
        swept: Then the values of each role, and of "frequency" in Hz, in the rows of every frequency.
    """

    roles: dict[str, Column]
    notes: list[str]
    bystanders: list[Column]
    carrier_hz: float | None
    swept: dict[str, Array]


def assign(columns: list[Column], named: dict[str, str], frequency_hz: float | None, phase_only: bool) -> Measurement:
    """Give `columns` their roles, of which the user has fixed those in `named`, and keep one frequency's rows."""
    fixed = {role: _named(columns, role, name) for role, name in named.items() if name}
    if len(set(fixed.values())) < len(fixed):
        raise ValueError("the option columns gives one column two roles")
    free = [column for column in columns if column not in fixed.values()]
    notes, carrier, swept = [], None, {}
    sweep = fixed.pop("frequency", None) if "frequency" in named else _guess(free, "frequency")
    if sweep and sweep.problem and frequency_hz is None and len(set(sweep.cells.tolist()) - {""}) < 2:
        free.remove(sweep)  # one frequency, written once or in words
    elif sweep:
        hertz, known = _in_hertz(_checked(sweep, "frequency"), frequency_hz)
        chosen = frequencies.choose(hertz, frequency_hz, known)
        rows, note = frequencies.rows_at(hertz, chosen), f"Frequency {frequencies.as_text(chosen, known)}."
        carrier, swept = (chosen, {"frequency": hertz}) if known else (None, {})
        fixed = {role: column.take(rows) for role, column in fixed.items()}
        free, notes = [column.take(rows) for column in free if column is not sweep], [note]
    elif frequency_hz is not None:
        raise ValueError(
            "it has no frequency column for the option frequency_hz (--frequency) to choose from. Leave that out, or "
            f"name the column (--columns 'frequency=NAME'). It has {_names(columns)}"
        )
    free = _with_power(free, named)
    roles = fixed | _reflection(free, fixed, named, phase_only)
    rest = [column for column in free if column.varies and column not in roles.values()]
    bystanders: list[Column] = []
    if "control" not in named:
        control, bystanders = _control(rest, roles)
        roles |= {"control": control} if control else {}
    if unused := [column for column in rest if column not in roles.values()]:
        notes.append(f"Not used: {_names(unused)}.")
    for role, column in roles.items():
        _checked(column, role)
    cells = "".join("".join(column.cells) for column in roles.values() if column.cells.dtype.kind == "U")
    if "." in cells and "," in cells:
        raise ValueError("its numbers use both '.' and ','; use one decimal mark and no grouping")
    swept |= {role: column.whole for role, column in roles.items()}
    return Measurement(roles, notes, bystanders, carrier, swept)


def _names(columns: list[Column], joint: str = ", ") -> str:
    return listed([f"{column.name!r:.80}" for column in columns], joint)


def _checked(column: Column, role: str) -> Column:
    if column.problem:
        raise ValueError(column.problem.replace("{}", role if column.role else f"{role} {column.name!r}", 1))
    return column


def _named(columns: list[Column], role: str, name: str) -> Column:
    found = [columns[place] for place in places(name, [column.name for column in columns])]
    if len(found := [column for column in found if column.role == role] or found) != 1:
        raise ValueError(f"{name!r} must name one column as the {role}, of {_names(found or columns)}")
    return found[0]


def _guess(columns: list[Column], role: str) -> Column | None:
    """The column whose heading suggests `role`. A constant one gives way, but an amplitude may well be constant."""
    found = [column for column in columns if column.role == role]
    likely = [
        column for column in found if column.varies or (role == "amplitude" and re.search("mag|amp", column.words))
    ]
    if len(found := likely or (found if role == "amplitude" else found[:1])) > 1:
        raise ValueError(
            f"both {_names(found[:2], ' and ')} look like the {role}; keep one of them, or name it with the option "
            f"columns (--columns '{role}=NAME')"
        )
    return found[0] if found else None


def _in_hertz(column: Column, wanted: float | None) -> tuple[Array, bool]:
    """The values, and whether they are in Hz. A column without a unit has the one in which it holds `wanted`."""
    count = len(frequencies.distinct(column.values))
    if count == len(column.values) > 1:
        raise ValueError(
            f"{column.name!r} runs over {count:,} frequencies from {column.values.min():g} to {column.values.max():g} "
            "with one row each, so this is one state's frequency sweep. An element needs several states at one "
            "frequency, or a folder with such a file per bias. If the column is something else, say so with the option "
            "columns (--columns 'frequency=')"
        )
    if unit := re.search(r"(?<![a-z])[kmgt]?hz", column.words):
        size = frequencies.UNITS[unit[0]]
    else:
        size = min(frequencies.UNITS.values(), key=lambda size: np.abs(column.values * size - (wanted or 0)).min())
        size = size if wanted else 1.0
    return column.values * size, bool(unit or wanted)


def _with_power(free: list[Column], named: dict[str, str]) -> list[Column]:
    """`free`, where a power counts as the amplitude only if nothing else gives that."""
    powers = [c for c in free if c.role in (None, "amplitude") and c.is_power]
    roles = {c.role for c in free if c not in powers and (c.varies or re.search("mag|amp", c.words))} | named.keys()
    role = None if "amplitude" in roles or roles >= {"real", "imag"} else "amplitude"
    return [replace(column, role=role) if column in powers else column for column in free]


def _reflection(
    free: list[Column], fixed: dict[str, Column], named: dict[str, str], phase_only: bool
) -> dict[str, Column]:
    """The columns of phase and amplitude if there are both, and otherwise of the real and imaginary parts."""
    if phase_only and "amplitude" in fixed:
        raise ValueError("the option phase_only takes the amplitude as 1, so columns cannot name one")
    offered = {
        c.role for c in free if c.role not in named and (c.varies or c.problem or c.role != "phase")
    } | fixed.keys()
    polar, parts = ["phase"] if phase_only else ["phase", "amplitude"], ["real", "imag"]
    surely_phase = any(c.role == "phase" and c.varies and re.search(r"phase|\bang\b|arg", c.words) for c in free)
    has_parts = offered.issuperset(parts) and any(c.role in parts and (c.varies or c.problem) for c in free)
    is_polar = fixed.keys() & polar or (surely_phase and offered.issuperset(polar)) or not has_parts
    roles = polar if is_polar and not fixed.keys() & parts else parts
    if missing := [role for role in roles if role not in offered]:
        way_out = ", or take it as 1 with the option phase_only (--phase-only)" * (missing == ["amplitude"])
        raise ValueError(
            f"it has no {missing[0]} column{' that varies' * (missing[0] == 'phase')} among "
            f"{_names([*fixed.values(), *free])}. Name one with the option columns (--columns '{missing[0]}=NAME')"
            + way_out
        )
    return {role: column for role in roles if role not in fixed and (column := _guess(free, role))}


def _control(rest: list[Column], roles: dict[str, Column]) -> tuple[Column | None, list[Column]]:
    """The control among the columns that vary and have no role yet; and, if there is none, the bystanders."""
    if control := _guess(rest, "control"):
        return control, []
    candidates, bystanders = [], []
    for column in rest:
        if 2 * np.isfinite(column.values).sum() < len(column.values):  # text, which may spell a sweep: d='4mm'
            if all(re.search(r"\d", str(cell)) for cell in column.cells):
                bystanders.append(replace(column, values=np.arange(len(column.values), dtype=float)))
        elif _BYSTANDER.search(column.words):
            bystanders += [] if column.problem else [column]
        elif not _repeats_the_reflection(column, roles):
            candidates.append(column)
    if len(candidates) > 1 or any(map(_may_be_no_control, candidates)):
        raise ValueError(
            f"it is not clear whether {_names(candidates, ' or ')} is what tunes the element. Name the control with "
            "the option columns (--columns 'control=NAME'), or say that there is none (--columns 'control=')"
        )
    return (candidates[0], []) if candidates else (None, bystanders)


def _may_be_no_control(column: Column) -> bool:
    """Whether a column may describe the wave instead: an angle, a wavelength, or numbers the size of hertz."""
    return bool(column.role or _OF_THE_WAVE.search(column.words) or np.nanmin(column.values) > 1e7)


def _repeats_the_reflection(column: Column, roles: dict[str, Column]) -> bool:
    """Whether a column is the reflection again in its other form. An angle may instead be one of incidence."""
    if column.role == "phase" and "real" in roles:
        angles = np.angle(roles["real"].values + 1j * roles["imag"].values)
        turns = (np.exp(1j * (values - angles)) for values in (column.values, np.radians(column.values)))
        return any(np.allclose(turn, 1, atol=0.05) for turn in turns)
    return column.role in ("amplitude", "real", "imag") or column.is_power
