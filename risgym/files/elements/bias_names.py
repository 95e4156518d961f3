"""The bias in the name of each file of a measured series, such as `4.s1p` or `cell2_bias_-1.5V.S1P`."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.files.tables.headings import listed, normalised

_NUMBER = re.compile(
    r"(?P<sign>[+-]|(?:minus|neg|plus|pos)_?)?(?P<digits>\d+(?:[.,p]\d+)?(?:e[+-]?\d+)?)(?P<milli>[ _]?mv)?"
)
_FILLER = re.compile(r"bias|volt(age|s)?|v(dc|b)?|[\s_=]")  # words in which one series' names may differ
_REPEAT = re.compile(r"(?<=.)[ _-]*(\(\d+\)|(rep|repeat|run|trial|take|copy)[ _]?\d*)$")
_OR_AVERAGE = ", or average repeats with the option average (--average)"
_SPLIT_DECIMAL = re.compile(r"(?<![a-z\d.])\d{1,2}_\d+ ?v")


class _Name(NamedTuple):
    file: str
    stem: str
    numbers: list[re.Match[str]]
    pattern: str


def biases(files: list[Path], average: bool) -> list[Array]:
    """The one number in which the names differ. A file that is named unlike the others is an error.

    To `average` repeats, names may differ in several numbers, and each that recurs is returned.
    """
    stems = [normalised(file.stem).lower() for file in files]
    stems = [_REPEAT.sub("", stem) for stem in stems] if average else stems
    names = [
        _Name(file.name, stem, list(_NUMBER.finditer(stem)), _FILLER.sub("", _NUMBER.sub("#", stem)))
        for file, stem in zip(files, stems, strict=True)
    ]
    _refuse([name.file for name in names if not name.numbers], "no number in its name to give its bias")
    usual = Counter(name.pattern for name in names).most_common(1)[0][0]
    _refuse(
        [name.file for name in names if name.pattern != usual], "a name unlike the others', so its bias is in doubt"
    )
    if split := [name.file for name in names if _SPLIT_DECIMAL.search(name.stem)]:
        raise ValueError(f"{split[0]} may hold one number or two; write a decimal as 1.5 or 1p5")
    slots = [_values(list(numbers)) for numbers in zip(*(name.numbers for name in names), strict=True)]
    varying = [values for values in slots if np.ptp(values)] or slots[-1:]
    if average and (recurring := [values for values in varying if len(set(values)) < len(values)]):
        return recurring
    if len(varying) > 1:
        raise ValueError(
            f"names such as {names[0].file} and {names[-1].file} differ in more than one number, so the bias is in "
            f"doubt; keep one series in a folder, named by its bias alone{_OR_AVERAGE}"
        )
    seen: dict[float, str] = {}
    for name, value in zip(names, varying[0], strict=True):
        if seen.setdefault(value, name.file) != name.file:
            raise ValueError(
                f"{seen[value]} and {name.file} both have the bias {value:g}; keep one of them{_OR_AVERAGE}"
            )
    return varying


def _refuse(names: list[str], reason: str) -> None:
    if names:
        raise ValueError(
            f"{listed(names)}{' each' * (len(names) > 1)} has {reason}. Name a metal plate with the option reference "
            "(--reference) and the empty fixture with background (--background), and move any other file away"
        )


def _values(numbers: list[re.Match[str]]) -> Array:
    """One place's number in every name. A hyphen that joins each of them to a word is no sign, and mV are 1e-3."""
    joined = all(number["sign"] == "-" and number.string[: number.start()][-1:].isalnum() for number in numbers)
    values = np.array([float(re.sub("[,p]", ".", number["digits"])) for number in numbers])
    negative = np.array([not joined and (number["sign"] or "+")[0] in "-mn" for number in numbers])
    return np.where(negative, -values, values) / [1000 if number["milli"] else 1 for number in numbers] + 0.0
