"""What all figures share: the style, each method's look, and atomic saving. Matplotlib loads on first use."""

import itertools
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from agents.scoring.rows import Row
from agents.scoring.tables import form_for, labels, printable, with_unit
from risgym.files.storage.writing import atomic

SE_LABEL = "SE (bit/s/Hz)"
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
    "peak": ("#8C6D46", "D", "-."),
    "random": ("0.55", ".", "-."),
    "random-actions": ("0.55", "x", ":"),
    "mrt": ("#999933", "v", "-"),
    "zf": ("#009E73", "^", "-"),
    "no-ris": ("0.3", "1", "-."),
}
# A rival that probes until the last step is its own colour, dashed.
_LOOKS |= {
    f"{name}-probe": (_LOOKS[name][0], marker, "--")
    for name, marker in (("gp", "2"), ("lmmse", "3"), ("angular", "4"), ("fingerprint", "+"))
}
_OTHER_SHAPES = [(marker, line) for line in ("-", "--", ":", "-.") for marker in "*PXhH8"]
_OTHER_COLOURS = ("#CC1133", "#772277", "#117733", "#AA4499", "#44AA99", "#661100", "#6699CC", "#EE3377")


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


def value_label(name: str, unit: str) -> str:
    """A value and its unit, for an axis."""
    return text(with_unit(name, unit), 80).lstrip()


def looks(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Line properties by name. A solver keeps its colour in every figure, and no two differ in colour alone."""
    names = list(dict.fromkeys(names))
    table: dict[str, tuple[str, ...]] = {}
    spare, colours = itertools.cycle(_OTHER_SHAPES), itertools.cycle(_OTHER_COLOURS)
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
    for row in rows:
        if row.untrained_of in styles:
            styles[row.name] |= {"color": styles[row.untrained_of]["color"], "linestyle": ":"}
    for name, label in labels(rows, counted=False).items():
        styles[name]["label"] += text(label.removeprefix(name), 60)
    return styles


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
