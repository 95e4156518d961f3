"""What all figures share: the style, each method's look, and atomic saving. Matplotlib loads on first use."""

import itertools
import math
import textwrap
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from agents.scoring.intervals import Estimate
from agents.scoring.rows import Row
from agents.scoring.tables import form_for, labels, printable, with_unit
from risgym.files.storage.writing import atomic

SE_LABEL = "SE (bit/s/Hz)"
INTERVALS = ("bars", "bands", "none")  # the ways to draw a curve's 95% intervals
_LETTERS = 13  # to an inch, with a little to spare
_LEGEND_POINTS = 8
_KEY, _KEY_GAP, _COLUMN_GAP = 2.4, 0.5, 1.2  # lengths in a legend, in units of its font's size
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "0.9",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "lines.markerfacecolor": "none",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 200,
    "savefig.bbox": "standard",  # a user's "tight" would change the width
    "text.usetex": False,
    "text.parse_math": True,  # so that an escaped $ is drawn as itself
}
_LOOKS = {  # colour, marker, line
    "cap": ("0.45", "", ":"),
    "bound": ("black", "", "--"),
    "fp": ("#0072B2", "o", "-"),
    "plan": ("#332288", "+", "-"),
    "best": ("#332288", "+", "-"),
    "ao": ("#56B4E9", "x", "-"),
    "pga": ("#009E73", "s", "-"),
    "mm": ("#E69F00", "^", "-"),
    "ideal": ("#CC79A7", "v", "-"),
    "joint": ("#56B4E9", "o", "-"),
    "ascent": ("#0072B2", "o", "-"),
    "wmmse": ("#E69F00", "s", "-"),
    "fp-observed": ("#0072B2", "s", "--"),
    "fp-averaged": ("#56B4E9", "d", "--"),
    "greedy": ("#999933", "p", "-"),
    "momentum": ("#009E73", ">", "-"),
    "perturb": ("#999933", "x", "-"),
    "by-element": ("#E69F00", "s", "-"),
    "rows-columns": ("#56B4E9", "d", "-"),
    "conditional-mean": ("#CC79A7", "p", "-"),
    "gp": ("#009E73", "^", "-"),
    "lmmse": ("#E69F00", "v", "-"),
    "angular": ("#009E73", "<", "-"),
    "fingerprint": ("#56B4E9", "h", "-"),
    "sweep": ("#009E73", "p", "-"),
    "book": ("#56B4E9", "s", "--"),
    "mpc": ("#009E73", "^", "-"),
    "chase": ("#E69F00", "v", "-"),
    "myopic": ("#8C6D46", "D", "-."),
    "peak": ("#8C6D46", "D", "-."),
    "random": ("0.55", ".", "-."),
    "random-actions": ("0.55", "x", ":"),
    "mrt": ("#999933", "v", "-"),
    "zf": ("#009E73", "^", "-"),
    "no-ris": ("0.3", "1", "-."),
}
# A baseline that probes until the last step is its own colour, dashed.
_LOOKS |= {
    f"{name}-probe": (_LOOKS[name][0], marker, "--")
    for name, marker in (("gp", "2"), ("lmmse", "3"), ("angular", "4"), ("fingerprint", "+"))
}
_OTHER_SHAPES = [(marker, line) for line in ("-", "--", ":", "-.") for marker in "*PXhH8"]
OTHER_COLOURS = ("#CC1133", "#772277", "#117733", "#AA4499", "#44AA99", "#661100", "#6699CC", "#EE3377")
_UNTRAINED_COLOURS = ("#9955FF", "#00B5C2", "#FF7F8F", "#7FB800")  # which no other row has


@contextmanager
def figure(paths: Iterable[Path], width: float, height: float) -> Iterator[Any]:
    """A figure, in inches, that is saved to each of `paths` when the block ends."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        drawing = Figure(figsize=(width, height), layout="constrained")
        yield drawing
        for path in paths:
            with atomic(path) as file:
                dateless = {"CreationDate": None} if path.suffix == ".pdf" else None
                drawing.savefig(file, format=path.suffix[1:], metadata=dateless)


def text(value: Any, width: int = 40) -> str:
    """A user's text as a label: never mathematics, never hidden from a legend, and cut to `width`."""
    plain = printable(value)
    plain = plain if len(plain) <= width else f"{plain[: width // 3]}...{plain[-2 * width // 3 :]}"
    return " " * plain.startswith("_") + plain.replace("$", r"\$")


def wrapped(text: str, inches: float) -> str:
    """`text` in lines that fit. Words stay whole, which keeps an escaped $ escaped, and so does mathematics."""
    if "$" in text.replace(r"\$", ""):
        return text
    return "\n".join(textwrap.fill(line, int(_LETTERS * inches), break_long_words=False) for line in text.split("\n"))


def value_label(name: str, unit: str) -> str:
    """A value and its unit, for an axis."""
    return text(with_unit(name, unit), 80).lstrip()


def looks(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Line properties by name. A solver keeps its colour in every figure, and no two differ in colour alone."""
    names = list(dict.fromkeys(names))
    table: dict[str, tuple[str, ...]] = {}
    spare, colours = itertools.cycle(_OTHER_SHAPES), itertools.cycle(OTHER_COLOURS)
    for name in sorted(names, key=lambda name: name not in _LOOKS):
        colour, *shape = _LOOKS.get(name) or (next(colours),)
        if not shape or tuple(shape) in {look[1:] for look in table.values()}:
            shape = list(next(spare))
        table[name] = (colour, *shape)
    return {
        name: dict(zip(("color", "marker", "linestyle"), table[name], strict=True), label=text(name)) for name in names
    }


def row_looks(rows: Collection[Row]) -> dict[str, dict[str, Any]]:
    """`looks` for rows of results, each labelled with what sets it apart."""
    styles = looks(row.name for row in sorted(rows, key=lambda row: row.untrained_of is not None))
    styles = {row.name: styles[row.name] for row in rows}
    untrained = dict.fromkeys(row.name for row in rows if row.untrained_of)
    for name, colour in zip(untrained, itertools.cycle(_UNTRAINED_COLOURS)):
        styles[name] |= {"color": colour, "linestyle": ":"}
    for name, label in labels(rows, counted=False).items():
        styles[name]["label"] += text(label.removeprefix(name), 60)
    return styles


def curve(axes: Any, x: Sequence[float], estimates: Sequence[Estimate], style: dict[str, Any], intervals: str) -> None:
    """A line through the `estimates`, with their intervals drawn in one of the ways of `INTERVALS`."""
    value, low, high = np.array([(v, *(interval or (v, v))) for v, interval in estimates], float).T
    axes.plot(x, value, **style)
    colour = style["color"]
    if intervals == "bands":
        axes.fill_between(x, low, high, color=colour, alpha=0.12, lw=0)
    elif intervals == "bars" and (known := high > low).any():
        places, low, high = np.asarray(x)[known], low[known], high[known]
        axes.vlines(places, low, high, colour, lw=0.7)
        axes.scatter(np.tile(places, 2), np.concatenate([low, high]), s=16, color=colour, marker="_", lw=0.7)


def legend_below(drawing: Any) -> None:
    """One legend for all the axes, in as few rows as fit the figure's width. The figure grows to make room for it."""
    entries = {
        label: handle for axes in drawing.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    width = drawing.get_figwidth()
    longest = width / 2 if len(entries) > 4 else width  # so that one long label cannot force a single column
    texts = [wrapped(label, longest - 0.3) for label in entries]

    def placed(columns: int) -> Any:
        spacing = {"handlelength": _KEY, "handletextpad": _KEY_GAP, "columnspacing": _COLUMN_GAP, "labelspacing": 0.3}
        return drawing.legend(
            entries.values(), texts, loc="outside lower center", ncols=columns, fontsize=_LEGEND_POINTS, **spacing
        )

    trial = placed(1)
    lengths = np.array([entry.get_window_extent().width for entry in trial.texts]) / drawing.dpi
    trial.remove()
    legend = placed(_columns(lengths, width - 0.15))
    drawing.set_figheight(drawing.get_figheight() + legend.get_window_extent().height / drawing.dpi)


def _columns(lengths: Any, width: float) -> int:
    """The fewest columns that give a legend the fewest rows within `width`, for texts of `lengths` in inches."""
    em = _LEGEND_POINTS / 72
    for rows in range(1, len(lengths)):
        columns = np.array_split(lengths, math.ceil(len(lengths) / rows))  # as Matplotlib divides the entries
        needed = sum(column.max() + (_KEY + _KEY_GAP + _COLUMN_GAP) * em for column in columns) - _COLUMN_GAP * em
        if needed <= width:
            return len(columns)
    return 1


def dot_chart(axes: Any, names: list[str], values: list[Any], intervals: list[Any], styles: dict[str, Any]) -> None:
    """One labelled dot with its interval per name, from the top down. A value of None leaves its line empty."""
    for place, (name, value, interval) in enumerate(zip(names, values, intervals, strict=True)):
        if value is not None:
            low, high = interval or (value, value)
            axes.plot([low, high], [place, place], color=styles[name]["color"], lw=2)
            axes.plot(value, place, "o", color=styles[name]["color"], mfc=styles[name]["color"])
            axes.annotate(
                f"{value:z{form_for(values)}}", (high, place), (5, 0), textcoords="offset points", va="center", size=8
            )
    axes.set_yticks(range(len(names)), [styles[name]["label"] for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    low, high = axes.get_xlim()
    axes.set_xlim(low, high + 0.14 * (high - low))
