"""Tables of results as plain cells, and as Markdown or LaTeX in which users' text stays text."""

import re
from collections.abc import Collection
from typing import Any

Cells = list[list[str]]  # the header, then the rows
FIGURES = ("se", "final_se", "score", "final_score", "difference", "final_difference")
_LATEX = {mark: "\\" + mark for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "µ": r"$\mu$",
}


def printable(text: Any) -> str:
    """`text` on one line, without control characters."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def duration(seconds: float | None) -> str:
    """Three significant digits in a fitting unit."""
    if seconds is None:
        return "-"
    scale, unit = (1, "s") if seconds >= 0.9995 else (1e3, "ms") if seconds >= 0.9995e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def comparison(rows: Collection[Any], versus: str, timed: bool = True) -> Cells:
    """Cells for a report's rows. An interval is shown as the larger of its two half-widths."""

    def figure(row: Any, key: str, sign: str = "", spread: bool = True) -> str:
        value, interval = getattr(row, key), getattr(row, f"{key}_interval")
        if value is None:
            return "-"
        text = f"{value:{sign}z.3f}"
        return f"{text} ±{max(value - interval[0], interval[1] - value, 0):.3f}" if interval and spread else text

    cells = [["policy", "SE", "final SE", "score", "final score", f"SE - {versus}", "decision"]]
    for row in rows:
        name = row.name + f" ({row.runs} runs)" * (row.runs > 1)
        name += f" (first {row.episodes})" * (row.episodes < max(other.episodes for other in rows))
        figures = [
            figure(row, "se"),
            figure(row, "final_se", spread=False),
            figure(row, "score"),
            figure(row, "final_score"),
        ]
        cells.append([name, *figures, figure(row, "difference", "+"), duration(row.seconds_per_decision)])
    return cells if timed else [row[:-1] for row in cells]


def markdown_text(text: str) -> str:
    """`text` with Markdown's marks escaped."""
    return re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", printable(text))


def markdown(cells: Cells) -> str:
    """A pipe table, aligned so that it also reads as plain text."""
    escaped = [[markdown_text(cell) for cell in row] for row in cells]
    widths = [max(3, *map(len, column)) for column in zip(*escaped, strict=True)]
    escaped.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    aligned = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in escaped)
    return "".join(f"| {' | '.join(row)} |\n" for row in aligned)


def latex(cells: Cells) -> str:
    """A booktabs tabular."""
    head, *body = (
        " & ".join(printable(cell).translate(str.maketrans(_LATEX)) for cell in row) + r" \\" for row in cells
    )
    begin = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    return "\n".join([begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""])
