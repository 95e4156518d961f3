"""Tables of results as plain cells, and as Markdown or LaTeX in which users' text stays text."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from agents.scoring.rows import Comparison, Row
from solvers.policies.registry import NAMES

Cells = list[list[str]]  # the header, then the rows
GRADIENT_MARK = "†"
GRADIENT_NOTE = f"{GRADIENT_MARK} Trained with the simulator's gradient, which a real link does not give."
_KNOWLEDGE = {
    "true": "perfect CSI",
    "observed": "given CSI estimates",
    "averaged": "given averaged CSI estimates",
    "state": "knows the hidden state",
    "draws": "knows the future",
    "env": "holds the env",
}
_USERS_SHOWN = 8  # of more users, a table gives the lowest and the highest rate
_PRECODING = {"wmmse": "handed WMMSE", "found": "handed the precoder", "mrt": "maximum ratio", "zf": "zero forcing"}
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
    GRADIENT_MARK: r"\dag{}",
}


def printable(text: Any) -> str:
    """`text` on one line, without control characters."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def duration(seconds: float | None) -> str:
    """Three significant digits in a fitting unit."""
    if seconds is None:
        return "-"
    if seconds >= 0.9995:
        return f"{seconds:.3g} s"
    return f"{1e3 * seconds:.3g} ms" if seconds >= 0.9995e-3 else f"{1e6 * seconds:.3g} µs"


def with_spread(value: float | None, interval: tuple[float, float] | None, sign: str = "", form: str = ".3f") -> str:
    """A figure, with its interval shown as the larger of the two half-widths."""
    if value is None:
        return "-"
    text = f"{value:{sign}z{form}}"
    return f"{text} ±{max(value - interval[0], interval[1] - value, 0):{form}}" if interval else text


def form_for(values: Iterable[float | None]) -> str:
    """Three decimals, unless a user's own unit or a low SNR makes the `values` very small or very large."""
    largest = max((abs(value) for value in values if value), default=1.0)
    return ".3f" if 0.05 <= largest < 1e6 else ".3g"


def value_form(found: Comparison) -> str:
    """The format of the values in `found`, and of their differences."""
    return form_for(row.value for row in found.rows.values())


def with_unit(name: str, unit: str) -> str:
    """The name of a value as on an axis."""
    return f"{name} ({unit})" if unit else name


def comparison(found: Comparison, timed: bool = True) -> Cells:
    """Cells for the rows. A column that would be empty is left out."""
    rows = found.rows.values()
    bounded = any(row.feasible is not None for row in rows)
    name = found.value_name
    short = "SE" if name == "SE" else "value"
    form = value_form(found)

    def column(key: str, form: str, sign: str = "", spread: bool = True) -> list[str]:
        intervals = (getattr(row, f"{key}_interval") if spread else None for row in rows)
        return [with_spread(getattr(row, key), ends, sign, form) for row, ends in zip(rows, intervals, strict=True)]

    columns = {"policy": list(labels(rows).values())}
    columns["SE" if name == "SE" else with_unit(name, found.unit)] = column("value", form)
    columns["final value" if bounded else f"final {name}"] = column("final_value", form, spread=False)
    if bounded and found.has_dynamics:  # whose value is the reward, and no utility
        columns["link's utility"] = column("utility", form, spread=False)
    elif bounded and found.quantity != "SE":
        columns[found.quantity] = column("utility", form, spread=False)
    if name != "SE":
        columns["SE"] = column("se", form_for(row.se for row in rows), spread=False)
    if bounded:
        columns["feasible"] = column("feasible", ".1%", spread=False)
        columns["final feasible"] = column("final_feasible", ".1%", spread=False)
    columns["score"] = column("score", ".3f")
    columns["final score"] = column("final_score", ".3f")
    columns[f"{short} - {found.versus}"] = column("difference", form, "+")
    if found.rival:
        columns[f"{short} - {found.rival}"] = column("rival_difference", form, "+")
    if any(row.untrained for row in rows):
        untrained = "its untrained" if found.versus == "untrained" else "untrained"
        columns[f"{short} - {untrained}"] = column("untrained_difference", form, "+")
    if any(row.checkpoints for row in rows):
        columns["checkpoint"] = [_span(row.checkpoints, ",") for row in rows]
    if any(row.user_rates for row in rows):
        columns["users' rates"] = [_each(row.user_rates, ".2f") for row in rows]
        columns["unserved"] = ["-" if row.unserved is None else f"{row.unserved:.1%}" for row in rows]
    for heading, cells in _metrics(rows).items():
        columns[f"metric {heading}" if heading in (*columns, "decision") else heading] = cells
    if any(row.gap is not None for row in rows):
        columns["to bound"] = column("gap", form, spread=False)
    if timed:
        columns["decision"] = [duration(row.seconds_per_decision) for row in rows]
    if found.has_dynamics:
        columns = {heading: cells for heading, cells in columns.items() if not heading.startswith("final ")}
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _metrics(rows: Collection[Row]) -> dict[str, list[str]]:
    """A column for each constraint's metric, unless that would only repeat the users' rates."""
    columns = {}
    for name, metric in next((row.metrics for row in rows if row.metrics), {}).items():
        values = [row.metrics[name].each if row.metrics else None for row in rows]
        if name != "rates" or not any(row.user_rates for row in rows):
            form = form_for(value for each in values for value in each or ())
            columns[with_unit(name, metric.unit)] = [_each(each, form) for each in values]
    return columns


def _span(values: Sequence[float] | None, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end(values), form) for end in (min, max))) if values else "-"


def _each(values: list[float] | None, form: str) -> str:
    if values and len(values) <= _USERS_SHOWN:
        return " ".join(format(value, form) for value in values)
    return _span(values, form)


def labels(rows: Collection[Row], counted: bool = True) -> dict[str, str]:
    """Each row's name, with what sets it apart from the others. `counted` adds its numbers of runs and episodes.

    A name that stands at several points of a study gets the label that says the most.
    """
    episodes = max((row.episodes for row in rows), default=0)
    # Among solvers on the true channel alone there is nobody to know more than.
    observers = any(row.knowledge != "true" and row.seconds_per_decision is not None for row in rows)
    labelled: dict[str, str] = {}
    for row in rows:
        remarks = []
        if counted and row.runs > 1:
            remarks.append(f"{row.runs} runs")
        if counted and row.episodes < episodes:
            remarks.append(f"first {row.episodes}")
        built_in = row.name.removesuffix(" (standard)") in NAMES  # whose name says what it knows
        if row.knowledge and (not built_in or (row.knows_more and observers)):
            remarks.append(_KNOWLEDGE.get(row.knowledge, row.knowledge))
        elif row.knows_more and observers:  # its runs differ in what they know
            remarks.append("more CSI than an agent")
        if row.precoding:
            remarks.append(_PRECODING.get(row.precoding, f"{row.precoding} precoder"))
        if row.deterministic is False:
            remarks.append("sampled")
        if row.less_feasible_than:
            remarks.append("less feasible")
        label = row.name + GRADIENT_MARK if row.simulator_gradient else row.name
        if remarks:
            label += f" ({', '.join(remarks)})"
        labelled[row.name] = max(label, labelled.get(row.name, ""), key=len)
    return labelled


def markdown_text(text: str) -> str:
    """`text` with Markdown's marks escaped."""
    return re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", printable(text))


def markdown(cells: Cells, below: Sequence[str] = ()) -> str:
    """A pipe table, aligned so that it also reads as plain text."""
    escaped = [[markdown_text(cell) for cell in row] for row in cells]
    widths = [max(3, *map(len, column)) for column in zip(*escaped, strict=True)]
    escaped.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    aligned = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in escaped)
    table = "".join(f"| {' | '.join(row)} |\n" for row in aligned)
    if not below:
        return table
    return table + "\n" + "".join(f"{markdown_text(line)}\n" for line in below)


def latex(cells: Cells, below: Sequence[str] = ()) -> str:
    """A booktabs tabular."""
    head, *body = (
        " & ".join(printable(cell).translate(str.maketrans(_LATEX)) for cell in row) + r" \\" for row in cells
    )
    comments = (f"% {printable(line)}" for line in below)
    begin = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    return "\n".join([begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", *comments, ""])
