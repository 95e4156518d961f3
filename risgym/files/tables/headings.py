"""What headings say, and how a user names a table's columns."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from risgym import checks

_LOSS = re.compile(r"loss(?!less)|attenuation|isolation|(?<![a-z])(att|atten|[ipr]l)(?![a-z])", re.IGNORECASE)


def normalised(text: str) -> str:
    """`text` with typographic forms of signs, spaces and digits made plain."""
    text = text.replace("º", "°").replace("²", "^2")
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u200b", "")


def names_a_loss(heading: str) -> bool:
    """Whether a heading is of a loss, whose decibels rise as the signal falls."""
    return bool(_LOSS.search(heading))


def by_role(option: Any, roles: Iterable[str], example: str) -> dict[str, str]:
    """A `columns` option as a dict from role to heading or number. "" says that no column has the role."""
    if isinstance(option, str):
        parts = re.split(r",(?=\s*\w+\s*=(?!'))", option)  # a heading may have commas of its own
        pairs = [[text.strip() for text in part.split("=", 1)] for part in parts]
        if any(len(pair) < 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
            raise ValueError(f"columns must look like {example!r}, each role once, got {option!r}")
        option = dict(pairs)
    table = checks.table("columns", {} if option is None else option, roles)
    return {role: "" if name is None else normalised(str(name)) for role, name in table.items()}


def places(name: str, headings: list[str]) -> list[int]:
    """The headings that a user's `name` can mean: exactly, as a number from 1, without a unit, or as a part."""
    lowered = [heading.lower() for heading in headings]
    for test in (
        lambda place: headings[place] == name,
        lambda place: str(place + 1) == name,
        lambda place: name.lower() in (lowered[place], re.sub(r"\s*[(\[][^(\[]*[)\]]$", "", lowered[place])),
        lambda place: not name.isdigit() and name.lower() in lowered[place],
    ):
        if found := list(filter(test, range(len(headings)))):
            return found
    return []


def listed(names: list[str], joint: str = ", ") -> str:
    """The first dozen of `names`, for a message."""
    return joint.join(names[:12]) + ", ..." * (len(names) > 12)
