"""Text files as editors and spreadsheets save them."""

import codecs
import os
import tomllib
from pathlib import Path
from typing import Any

from risgym.files.storage.stored import reading, require_file

MAX_TEXT_BYTES = 4 * 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(
    path: str | os.PathLike[str], fallback: str | None = None, limit: int = MAX_TEXT_BYTES, padded: bool = False
) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with "\\n" line ends. Other bytes are read as `fallback`.

    A `padded` file may end in NUL bytes, as one does that was growing at a power cut. Its unfinished line is marked
    by the lack of a line end.
    """
    require_file(path, limit)
    raw = Path(path).read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback is None or encoding != "utf-8":
            raise ValueError(f"byte {error.start} is not valid {encoding.upper()}; save the file as UTF-8") from None
        text = raw.decode(fallback, errors="replace")
    text = text.rstrip("\0") if padded else text
    if "\0" in text:
        raise ValueError("it is not a text file")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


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
