"""Work out from their shapes which axis of each channel array is which. docs/files.md states the rules.

Axes are named t (trial), k (user or receive antenna), m (base-station antenna) and n (element); "1" is an axis of
length one that means nothing. Every consistent naming is listed, and the plainest is taken only if it is alone.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from risgym.links.single import MAX_ANTENNAS, MAX_ELEMENTS

AXES = {"h_d": "tkm", "H": "tkmn", "G": "tmn", "h_r": "tkn"}
Shapes = dict[str, tuple[int, ...]]


class Layout(NamedTuple):
    """The axis names of each array, and the length of each axis."""

    axes: dict[str, str]
    sizes: dict[str, int]

    def __str__(self) -> str:
        return f"{self.sizes['t']:,} channel(s), M = {self.sizes['m']}, N = {self.sizes['n']}"


def find_layout(shapes: Shapes, given: dict[str, str], has_user: bool, cascade: str) -> tuple[Layout, Layout | None]:
    """The layout of arrays with these `shapes`, and the one with H transposed if that would fit as well.

    Args:
        shapes: By role: "h_d", "H", "G" or "h_r".
        given: Axis names that the user has fixed.
        has_user: A user has been picked, so there should be an axis to pick from.
        cascade: "mn" or "nm": the order of H's axes in the file's convention.
    """
    listing = ", ".join(f"{role} {shape}" for role, shape in shapes.items())
    options = [list(_namings(role, shape, given.get(role))) for role, shape in shapes.items()]
    ranked: dict[tuple[str, ...], tuple[tuple[int, ...], Layout]] = {}
    for combination in itertools.product(*options):
        axes = dict(zip(shapes, combination, strict=True))
        if (sizes := _sizes(shapes, axes, given)) is not None:
            layout = Layout(axes, sizes)
            meaning = tuple(_long_axes(axes[role], shape) for role, shape in shapes.items())
            entry = _oddness(layout, has_user, cascade), layout
            ranked[meaning] = min(ranked.get(meaning, entry), entry, key=lambda pair: pair[0])
    if not ranked:
        raise ValueError(
            f"the shapes {listing} do not fit together{' with those axes' if given else ''}: h_d needs M values, h_r "
            f"N, and G or H M x N (M <= {MAX_ANTENNAS}, N <= {MAX_ELEMENTS}), with any trials first or last. "
            "The option axes (--axes G=mnt) names other orders"
        )
    least = min(oddness for oddness, _ in ranked.values())
    plainest = [layout for oddness, layout in ranked.values() if oddness == least]
    if len(plainest) > 1:
        choices = " or ".join(f"{option_for(layout, plainest)} ({layout})" for layout in plainest[:6])
        raise ValueError(
            f"the layout of {listing} is ambiguous. Settle it with the option axes (--axes), where t is the trial, "
            f"k the user, m the antenna and n the element: {choices}"
        )
    others = (layout for oddness, layout in ranked.values() if oddness == (*least[:-1], least[-1] + 1))
    return plainest[0], next(others, None)


def option_for(layout: Layout, among: list[Layout]) -> str:
    """The `axes` option that tells `layout` from the others."""
    differing = [role for role in layout.axes if len({other.axes[role] for other in among}) > 1]
    return ",".join(f"{role}={layout.axes[role]}" for role in differing)


def _long_axes(names: str, shape: tuple[int, ...]) -> str:
    return "".join(name for name, length in zip(names, shape, strict=True) if length != 1)


def _namings(role: str, shape: tuple[int, ...], given: str | None) -> Iterator[str]:
    if given is not None and set(given) - set(AXES[role] + "1"):
        raise ValueError(f"the axes of {role} must be letters from {AXES[role]!r}, got {given!r}")
    if len(shape) > 5:
        return
    for letters in itertools.product(*(AXES[role] + "1" * (length == 1) for length in shape)):
        names = "".join(letters)
        named = names.replace("1", "")
        if len(set(named)) < len(named):
            continue
        if given is None:
            if "t" not in names[1:-1]:
                yield names
        elif given in (names, named):
            yield names


def _sizes(shapes: Shapes, axes: dict[str, str], given: dict[str, str]) -> dict[str, int] | None:
    """The length of each axis, if the arrays agree. G, or an array whose axes were given, may serve all trials."""
    sizes = {}
    for axis in "tkmn":
        lengths = {
            shape[axes[role].index(axis)] if axis in axes[role] else 1
            for role, shape in shapes.items()
            if axis in axes[role] or (axis in AXES[role] and not (axis == "t" and (role == "G" or role in given)))
        }
        if len(lengths) > 1:
            return None
        sizes[axis] = lengths.pop() if lengths else 1
    return sizes if sizes["m"] <= MAX_ANTENNAS and sizes["n"] <= MAX_ELEMENTS else None


def _oddness(layout: Layout, has_user: bool, cascade: str) -> tuple[int, ...]:
    """Reasons against a layout, weightiest first."""
    axes, sizes = layout
    absent = sum(axis in AXES[role] and axis not in names for role, names in axes.items() for axis in "mn")
    users = sizes["k"] == 1 if has_user else any("k" in names for names in axes.values())
    idle = sum(names.count("1") for role, names in axes.items() if len(names) > 2 or role in ("G", "H"))
    trials_first = {names[0] == "t" for names in axes.values() if "t" in names and len(names) > 1 and sizes["t"] > 1}
    order = "".join(axis for axis in axes.get("H", cascade) if axis in "mn")
    transposed = order == cascade[::-1] and sizes["m"] != sizes["n"]
    return absent, users, idle, len(trials_first) > 1, transposed
