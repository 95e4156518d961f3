"""A study's [figure] table. It decides only how results are drawn, so changing it plays nothing again."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.scoring.tables import printable
from risgym import checks
from risgym_scripts.output import plots

Styles = dict[str, dict[str, Any]]
_PLACES = ("x", "y", "title")  # what can be labelled besides the methods
_LONGEST = 200
_CLOSE = 0.015  # of a panel's height
_SAME = 1e-4  # relative
_DASHES = ("-", (0, (5, 3)), (0, (1, 2)), (0, (6, 2, 1, 2)), (0, (2, 4)))


@dataclass(frozen=True)
class Look:
    """The figure's exact width in inches, the methods to draw and their order, and the user's words for things.

    `log` names the logarithmic axes, and `math` lets labels hold mathematics between dollar signs. `intervals`
    is one of `plots.INTERVALS`. `overlay` draws in one panel the curves that would each have had their own.
    """

    width_in: float | None = None
    show: tuple[str, ...] | None = None
    labels: dict[str, str] = field(default_factory=dict)
    log: str | None = None
    math: bool = False
    intervals: str = "bars"
    overlay: bool = False

    @classmethod
    def from_table(cls, table: dict[str, Any]) -> "Look":
        """Check all but the methods' names."""
        width, show = checks.table("figure", table, [*cls.__annotations__]).get("width_in"), table.get("show")
        log, math = table.get("log"), checks.flag("figure.math", table.get("math", False))
        if show is not None and not (isinstance(show, list) and show and all(isinstance(name, str) for name in show)):
            raise ValueError(f"figure.show must be a list of one or more methods, got {show!r:.80}")
        labels = checks.table("figure.labels", table.get("labels", {}))
        for key, label in labels.items():
            if not isinstance(label, str) or len(label) > _LONGEST:
                raise ValueError(f"figure.labels.{key} must be text of at most {_LONGEST} characters")
            if math:
                _require_math(key, label)
        log = None if log is None else checks.choice("figure.log", log, ("x", "y", "xy", "none"))
        width = None if width is None else checks.number("figure.width_in", width, 2.5, 40)
        intervals = checks.choice("figure.intervals", table.get("intervals", cls.intervals), plots.INTERVALS)
        overlay = checks.flag("figure.overlay", table.get("overlay", False))
        return cls(width, show and tuple(show), labels, log, math, intervals, overlay)

    def check(self, everywhere: Collection[str], here: Collection[str]) -> None:
        """Refuse a name that is no method of the study, and a list that leaves nothing of one experiment."""
        for name in self.show or ():
            checks.choice("method in figure.show", name, everywhere)
        checks.table("figure.labels", self.labels, [*_PLACES, *everywhere])
        if self.show and not set(self.show) & set(here):
            raise ValueError(f"figure.show leaves nothing to draw of the methods {', '.join(here)}")

    def label(self, key: str, default: str) -> str:
        """The user's label for an axis or a method, or else `default`."""
        if key not in self.labels:
            return default
        return printable(self.labels[key]) if self.math else plots.text(self.labels[key], _LONGEST)

    def chosen(self, styles: Styles) -> Styles:
        """Those of `styles` that are shown, in order and relabelled.

        Each curve is drawn thinner than the one before, so one that lies under another stays visible.
        """
        names = [name for name in self.show or styles if name in styles]
        shrinking = [1 - place / max(len(names) - 1, 1) for place in range(len(names))]
        return {
            name: styles[name]
            | {"label": self.label(name, styles[name]["label"]), "lw": 0.9 + size, "ms": 4 + 3 * size}
            for name, size in zip(names, shrinking, strict=True)
        }


def spans_decades(values: Sequence[float]) -> bool:
    """Whether `values` ask for a logarithmic axis."""
    return len(values) > 0 and 0 < 100 * min(values) <= max(values)


def told_apart(styles: Styles, panels: list[dict[str, list[float | None]]]) -> Styles:
    """`styles`, in which curves that lie on each other in some panel have their own dashes and nested markers."""
    under: dict[str, set[str]] = {name: set() for name in styles}
    for panel in panels:
        curves = {name: np.array(panel[name], float) for name in styles if name in panel and None not in panel[name]}
        height = np.ptp(np.concatenate(list(curves.values()))) if curves else 0
        for (first, low), (second, high) in itertools.combinations(curves.items(), 2):
            if low.shape == high.shape and np.median(np.abs(low - high)) <= _CLOSE * height:
                under[second].add(first)
    layer: dict[str, int] = {}
    for name in styles:
        layer[name] = 1 + max((layer[other] for other in under[name]), default=-1)
    changed = dict(styles)
    for name in styles:
        if above := [other for other in styles if name in under[other]] or [name] * bool(under[name]):
            size = 4 + 3 * (max(layer[other] for other in above) - layer[name])
            dashes = _DASHES[layer[name] % len(_DASHES)] if styles[name]["marker"] else styles[name]["linestyle"]
            changed[name] = styles[name] | {"linestyle": dashes, "ms": min(size, 16)}
    return changed


def overlaid(styles: Styles, panels: dict[str, dict[str, list[float | None]]]) -> list[Styles]:
    """The styles for each of the titled `panels`, where all are drawn as one. Each title has a colour.

    A method whose curve is the same in all of them is drawn once, as it would have been.
    """
    curves = {name: [np.array(levels.get(name, []), float) for levels in panels.values()] for name in styles}
    constant = {
        name
        for name, (first, *others) in curves.items()
        if all(other.shape == first.shape and np.allclose(other, first, rtol=_SAME) for other in others)
    }
    each = [
        {
            name: style | {"color": colour, "label": f"{style['label']}, {plots.text(title, 60)}"}
            for name, style in styles.items()
            if name not in constant
        }
        for title, colour in zip(panels, itertools.cycle(plots.OTHER_COLOURS))
    ]
    each[-1] |= {name: style for name, style in styles.items() if name in constant}
    return each


def _require_math(key: str, label: str) -> None:
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(printable(label))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"figure.labels.{key} cannot be set as mathematics: {str(error).splitlines()[-1]}") from None
