"""Tables of results as plain cells, and as Markdown or LaTeX in which users' text stays text."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from agents.scoring.rows import Comparison, Row
from solvers.policies.oracle import KNOWLEDGE
from solvers.policies.registry import NAMES

Cells = list[list[str]]  # the header, then the rows
GRADIENT_MARK = "†"
GRADIENT_NOTE = f"{GRADIENT_MARK} Trained with the simulator's gradient, which a real link does not give."
_KNOWLEDGE = {
    "true": "true channel",
    "observed": "observed channel",
    "averaged": "averaged channel",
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
    scale, unit = (1, "s") if seconds >= 0.9995 else (1e3, "ms") if seconds >= 0.9995e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def with_spread(value: float | None, interval: tuple[float, float] | None, sign: str = "", form: str = ".3f") -> str:
    """A figure, with its interval shown as the larger of the two half-widths."""
    if value is None:
        return "-"
    text = f"{value:{sign}z{form}}"
    return f"{text} ±{max(value - interval[0], interval[1] - value, 0):{form}}" if interval else text


def form_for(values: Iterable[float | None]) -> str:
    """Three decimals, unless a user's own unit makes the `values` very small or very large."""
    largest = max((abs(value) for value in values if value), default=1.0)
    return ".3f" if 0.05 <= largest < 1e6 else ".3g"


def with_unit(name: str, unit: str) -> str:
    """The name of a value as on an axis."""
    return f"{name} ({unit})" if unit else name


def comparison(found: Comparison, timed: bool = True) -> Cells:
    """Cells for the rows. A column that would be empty is left out."""

    def figure(row: Row, key: str, sign: str = "", spread: bool = True) -> str:
        form = (
            form_for(row.value for row in rows) if name != "SE" and ("value" in key or "difference" in key) else ".3f"
        )
        return with_spread(getattr(row, key), getattr(row, f"{key}_interval") if spread else None, sign, form)

    rows, name = found.rows.values(), found.quantity
    short = "SE" if name == "SE" else "value"
    columns = {
        "policy": list(labels(rows).values()),
        "SE" if name == "SE" else with_unit(name, found.unit): [figure(row, "value") for row in rows],
        f"final {name}": [figure(row, "final_value", spread=False) for row in rows],
        **({} if name == "SE" else {"SE": [figure(row, "se", spread=False) for row in rows]}),
        "score": [figure(row, "score") for row in rows],
        "final score": [figure(row, "final_score") for row in rows],
        f"{short} - {found.versus}": [figure(row, "difference", "+") for row in rows],
    }
    if found.rival:
        columns[f"{short} - {found.rival}"] = [figure(row, "rival_difference", "+") for row in rows]
    if any(row.untrained for row in rows):
        heading = f"{short} - {'its ' * (found.versus == 'untrained')}untrained"
        columns[heading] = [figure(row, "untrained_difference", "+") for row in rows]
    if any(row.checkpoints for row in rows):
        columns["checkpoint"] = [_span(row.checkpoints, ",") for row in rows]
    if any(row.user_rates for row in rows):
        columns["users' rates"] = [_rates(row.user_rates) for row in rows]
        columns["unserved"] = ["-" if row.unserved is None else f"{row.unserved:.1%}" for row in rows]
    if any(row.gap is not None for row in rows):
        columns["to bound"] = [figure(row, "gap", spread=False) for row in rows]
    if timed:
        columns["decision"] = [duration(row.seconds_per_decision) for row in rows]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _span(values: Sequence[float] | None, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end(values), form) for end in (min, max))) if values else "-"


def _rates(rates: list[float] | None) -> str:
    return " ".join(f"{rate:.2f}" for rate in rates) if rates and len(rates) <= _USERS_SHOWN else _span(rates, ".2f")


def labels(rows: Collection[Row], counted: bool = True) -> dict[str, str]:
    """Each row's name, with what sets it apart from the others. `counted` adds its numbers of runs and episodes.

    A name that stands at several points of a study gets the label that says the most.
    """
    episodes = max((row.episodes for row in rows), default=0)
    # Among solvers on the true channel alone there is nobody to know more than.
    observers = any(row.knowledge != "true" and row.seconds_per_decision is not None for row in rows)
    labelled: dict[str, str] = {}
    for row in rows:
        remarks = [f"{row.runs} runs"] * (row.runs > 1) + [f"first {row.episodes}"] * (row.episodes < episodes)
        remarks *= counted
        if row.knowledge and row.name.removesuffix(" (standard)") not in NAMES:  # a built-in's name says what it knows
            remarks.append(_KNOWLEDGE.get(row.knowledge, row.knowledge))
        elif row.knows_more and observers:
            remarks.append("knows more")
        if row.precoding:
            remarks.append(_PRECODING.get(row.precoding, f"{row.precoding} precoder"))
        remarks += ["sampled"] * (row.deterministic is False)
        label = row.name + GRADIENT_MARK * row.simulator_gradient + f" ({', '.join(remarks)})" * bool(remarks)
        labelled[row.name] = max(label, labelled.get(row.name, ""), key=len)
    return labelled


def notes(found: Comparison) -> list[str]:
    """What a reader needs beside the table, a line each."""
    rows = found.rows.values()
    lines = [f"A score of 0 is peak, and 1 is {found.reference} on the true channel."]
    if found.reference != "fp":
        where = "With several users" if found.quantity == "SE" and any(row.user_rates for row in rows) else "Here"
        lines[0] += f" {where} that is the best known value, not a proven optimum: there is no bound."
    if found.probing:
        lines.append("The headline is the score, the mean over the episode, because probing costs rate.")
    if found.rival:
        at_end = f", and {found.final_rival} at the last step" * (found.final_rival != found.rival)
        lines.append(f"The strongest rival is {found.rival}{at_end}.")
    if informed := [row.name for row in rows if row.knows_more and row.knowledge in KNOWLEDGE[1:]]:
        lines.append(f"Given whole channel estimates, which an agent is not, and so no rivals: {', '.join(informed)}.")
    if any(row.precoding == "found" for row in rows):
        lines.append("A row that is handed the env's precoder set only the surface. Chance is random-actions, not 0.")
    if any(row.precoding == "wmmse" for row in rows):
        lines.append("A row that is handed WMMSE chose only phases. So did peak: chance is random-actions, not 0.")
    lines += [f"The rival {name} does not support this scenario: {why}." for name, why in found.unsupported.items()]
    if any(row.gap is not None for row in rows):
        lines.append("No phases can gain more at the last step than the distance to the bound.")
    if any(row.untrained for row in rows):
        lines.append("An untrained row is the same network at step 0, so the lead over it is what learning added.")
    if any(row.user_rates for row in rows):
        lines.append("Unserved is the share of episodes in which some user gets no rate.")
    if any(row.simulator_gradient for row in rows):
        lines.append(GRADIENT_NOTE)
    return lines + caveats(found) + warnings(rows)


def caveats(found: Comparison) -> list[str]:
    """What the figures leave out."""
    rows, lines = found.rows.values(), []
    if {"peak", found.reference} <= found.rows.keys():
        scored = (any(row.score is not None for row in rows), any(row.final_score is not None for row in rows))
        if absent := {(False, False): "score", (False, True): "mean score", (True, False): "final score"}.get(scored):
            lines.append(
                f"There is no {absent}, because {found.reference} is within the noise of peak. Compare the "
                f"{found.quantity}."
            )
    if idle := [row.name for row in rows if row.untrained and not _has_learned(row)]:
        lines.append(f"Not clearly above the untrained network, so no learning shows: {', '.join(idle)}.")
    if single := [row.name for row in rows if row.learned and row.runs == 1]:
        lines.append(f"One run is all there is of {', '.join(single)}, so the intervals ignore any luck in training.")
    return lines


def _has_learned(row: Row) -> bool:
    return any(
        ends and ends[0] > 0 for ends in (row.untrained_difference_interval, row.final_untrained_difference_interval)
    )


def warnings(rows: Iterable[Row], deterministic: bool | None = None) -> list[str]:
    """Reasons to doubt a row. `deterministic` is what the caller asked for."""
    lines, rows = [], list(rows)
    for row in rows:
        if row.probes is False:
            advice = "; to let it sample, give deterministic=False (--no-deterministic)" * bool(row.deterministic)
            lines.append(f"Warning: {row.name} hardly ever changes its action, and this task needs probing{advice}.")
        for number, doubts in enumerate(row.run_doubts or (), 1):
            if doubts:
                lines.append(f"Warning: in training {row.name}{f', run {number}' * (row.runs > 1)}, {doubts}.")
    if deterministic is not None and all(row.deterministic is None for row in rows):
        lines.append("Warning: deterministic changed nothing, because no policy's predict takes it.")
    return lines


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
    return table + "\n" * bool(below) + "".join(f"{markdown_text(line)}\n" for line in below)


def latex(cells: Cells, below: Sequence[str] = ()) -> str:
    """A booktabs tabular."""
    head, *body = (
        " & ".join(printable(cell).translate(str.maketrans(_LATEX)) for cell in row) + r" \\" for row in cells
    )
    comments = (f"% {printable(line)}" for line in below)
    begin = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    return "\n".join([begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", *comments, ""])
