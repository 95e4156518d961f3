"""Text files as editors and spreadsheets save them."""

import math
import os
import tomllib
from pathlib import Path
from typing import Any

import charset_normalizer

from risgym.files.storage.stored import reading, require_file

MAX_TEXT_BYTES = 4 * 2**20
_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def read_text(
    path: str | os.PathLike[str], code_page: str | None = None, limit: int = MAX_TEXT_BYTES, padded: bool = False
) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or the given `code_page`, with "\\n" line ends.

    A `padded` file may end in NUL bytes, as one does that was growing at a power cut. Its unfinished line is marked
    by the lack of a line end.
    """
    require_file(path, limit)
    # Latin-1 takes the bytes that a code page leaves undefined, as in a Japanese comment.
    encodings = [*_UNICODE, code_page, "latin_1"] if code_page else _UNICODE
    # The library's threshold and ranking are made for prose. They reject tables of numbers, or take them for Chinese.
    matches = charset_normalizer.from_bytes(
        Path(path).read_bytes(), threshold=math.inf, cp_isolation=encodings, preemptive_behaviour=False
    )
    match = max(matches, key=lambda match: (_ascii_share(str(match)), match.encoding != "latin_1"), default=None)
    if match is None or not _ascii_share(text := str(match)):
        raise ValueError("it is not valid UTF-8 or UTF-16 text; save the file as UTF-8")
    text = text.rstrip("\0") if padded else text
    if "\0" in text:
        raise ValueError("it is not a text file")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _ascii_share(text: str) -> float:
    """How much of a text is ASCII other than NUL, as nearly all of a table is."""
    text = text.rstrip("\0")
    return (len(text.encode("ascii", "ignore")) - text.count("\0")) / len(text) if text else 1.0


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A TOML file's tables. A syntax error quotes its line."""
    with reading(path):
        text = read_text(path)
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            place = str(error).partition("(at line ")[2].partition(",")[0]
            line = f": {text.split(chr(10))[int(place) - 1].strip()!r:.100}" if place.isdigit() else ""
            raise ValueError(
                f"it is not valid TOML. {error}{line}. Text needs straight quotes, and numbers a decimal point"
            ) from None
