"""A study's [figure] table. It decides only how results are drawn, so changing it plays nothing again."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from risgym import checks
from risgym_scripts.output import plots

Styles = dict[str, dict[str, Any]]
_PLACES = ("x", "y", "title")  # what can be labelled besides the methods
_LONGEST = 200


@dataclass(frozen=True)
class Look:
    """The figure's exact width in inches, the methods to draw and their order, and the user's words for things."""

    width_in: float | None = None
    show: tuple[str, ...] | None = None
    labels: dict[str, str] = field(default_factory=dict)

    @classmethod
    def from_table(cls, table: dict[str, Any]) -> "Look":
        """Check all but the methods' names."""
        width, show = checks.table("figure", table, ("width_in", "show", "labels")).get("width_in"), table.get("show")
        if show is not None and not (isinstance(show, list) and show and all(isinstance(name, str) for name in show)):
            raise ValueError(f"figure.show must be a list of one or more methods, got {show!r:.80}")
        labels = checks.table("figure.labels", table.get("labels", {}))
        for key, label in labels.items():
            if not isinstance(label, str) or len(label) > _LONGEST:
                raise ValueError(f"figure.labels.{key} must be text of at most {_LONGEST} characters")
        width = None if width is None else checks.number("figure.width_in", width, 2.5, 40)
        return cls(width, show and tuple(show), labels)

    def check(self, everywhere: Collection[str], here: Collection[str]) -> None:
        """Refuse a name that is no method of the study, and a list that leaves nothing of one experiment."""
        for name in self.show or ():
            checks.choice("method in figure.show", name, everywhere)
        checks.table("figure.labels", self.labels, [*_PLACES, *everywhere])
        if self.show and not set(self.show) & set(here):
            raise ValueError(f"figure.show leaves nothing to draw of the methods {', '.join(here)}")

    def label(self, key: str, default: str) -> str:
        """The user's label for an axis or a method, as plain text, or else `default`."""
        return plots.text(self.labels[key], _LONGEST) if key in self.labels else default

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
