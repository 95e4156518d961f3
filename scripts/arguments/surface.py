"""The flags that describe a laboratory's surface."""

import re
from typing import Annotated

from typer import Option

Surface = Annotated[str | None, Option(metavar="ROWSxCOLUMNS", help="The surface's shape, such as 16x16.")]
States = Annotated[int | None, Option(help="How many states an element has, from 2 to 16. By default 2.")]


def shape(flag: str, text: str) -> tuple[int, int]:
    """The rows and columns in text such as 16x16."""
    if not (match := re.fullmatch(r"[(\[ ]*(\d{1,9}) *[xX*,\u00d7] *(\d{1,9})[)\] ]*", text)):
        raise ValueError(f"{flag} takes ROWSxCOLUMNS, such as 16x16; got {text!r:.40}")
    return int(match[1]), int(match[2])
