"""Work out from their shapes which axis of each channel array is which. docs/files.md states the rules.

Axes are named t (trial), s (subcarrier), k (user), r (a user's antenna), m (base-station antenna) and n (element);
"1" is an axis of length one that means nothing. Every consistent naming is listed, and the plainest is taken only if it
is alone. The further axes s and r are tried only if they are asked for, or if nothing fits without them.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from risgym.files.arrays.variables import Variable
from risgym.links.base import MAX_ANTENNAS, MAX_ELEMENTS

ORDER = "tskrmn"
AXES = {"h_d": "tskrm", "H": "tskrmn", "G": "tsmn", "h_r": "tskrn"}
LETTERS = "t is the trial, s the subcarrier, k the user, r its antenna, m the base station's antenna and n the element"
_FURTHER = "sr"
_FEW_USERS = 8
_USUAL_AXES = 5  # with more, an array is padded, as link-level simulators do: most of its axes have length one
Shapes = dict[str, tuple[int, ...]]


class Layout(NamedTuple):
    """The axis names of each array, and the length of each axis."""

    axes: dict[str, str]
    sizes: dict[str, int]

    def __str__(self) -> str:
        shown = [axis for axis in ORDER[1:] if axis in "mn" or (axis in _FURTHER and self.sizes[axis] > 1)]
        return ", ".join([f"{self.sizes['t']:,} channel(s)", *(f"{a.upper()} = {self.sizes[a]}" for a in shown)])


def find_layout(
    arrays: dict[str, Variable],
    given: dict[str, str],
    wanted: dict[str, int],
    has_user: bool,
    cascade: str,
    trials_first: bool = False,
) -> tuple[Layout, Layout | None]:
    """The layout of `arrays`, and the next most likely one if there is any.

    Args:
        arrays: By role: "h_d", "H", "G" or "h_r".
        given: Axis names that the user has fixed.
        wanted: The lengths of s and r that an env asks for.
        has_user: A user has been picked, so there should be an axis to pick from.
        cascade: "mn" or "nm": the order of H's axes in the file's convention.
        trials_first: Settle a tie for an H whose first axis is the trial.
    """
    shapes = {role: array.shape for role, array in arrays.items()}
    listing = ", ".join(f"{role} {shape}" for role, shape in shapes.items())
    ranked: dict[tuple[str, ...], tuple[tuple[int, ...], Layout]] = {}
    further = "".join(axis for axis in _FURTHER if axis in wanted or axis in "".join(given.values()))
    usual = [] if further else list(_layouts(arrays, given, padded=False))
    fitting = usual or list(_layouts(arrays, given, True, further)) or _layouts(arrays, given, True, _FURTHER)
    for layout in (layout for layout in fitting if wanted.items() <= layout.sizes.items()):
        meaning = tuple(_long_axes(layout.axes[role], shape) for role, shape in shapes.items())
        entry = _oddness(layout, has_user, cascade, padded=not usual), layout
        ranked[meaning] = min(ranked.get(meaning, entry), entry, key=lambda pair: pair[0])
    if not ranked:
        raise ValueError(
            f"the shapes {listing} do not fit together{' with those axes' * bool(given)}"
            f"{''.join(f', with {axis.upper()} = {size}' for axis, size in wanted.items())}: h_d needs M values, h_r "
            f"N, and G or H M x N (M <= {MAX_ANTENNAS}, N <= {MAX_ELEMENTS}), with any trials first or last. "
            f"The option axes (--axes G=mnt) names other orders, where {LETTERS}. Axes of length 1 do not count; from "
            "any other, such as paths, pick or sum first"
        )
    least = min(oddness for oddness, _ in ranked.values())
    plainest = [layout for oddness, layout in ranked.values() if oddness == least]
    if trials_first:
        plainest = [layout for layout in plainest if layout.axes["H"].startswith("t")] or plainest
    if len(plainest) == 1 and not given and (swapped := _with_trials_for_users(plainest[0], shapes)):
        if plainest[0].sizes["k"] <= max(plainest[0].sizes["t"], _FEW_USERS):
            return plainest[0], swapped
        plainest.insert(0, swapped)
    if len(plainest) > 1:
        choices = " or ".join(f"{option_for(layout, plainest)} ({layout})" for layout in plainest[:6])
        raise ValueError(
            f"the layout of {listing} is ambiguous. Settle it with the option axes (--axes), where {LETTERS}: {choices}"
        )
    if usual and least[-1] and not given:  # H is transposed, though perhaps only for an axis of length one
        for layout in _layouts(arrays, given, padded=True):
            if _long_axes(layout.axes["H"], shapes["H"]).strip("t") == cascade:
                return plainest[0], layout
    others = (layout for oddness, layout in ranked.values() if oddness == (*least[:-1], least[-1] + 1))
    same_trials = (layout for layout in others if layout.sizes["t"] == plainest[0].sizes["t"] or not trials_first)
    return plainest[0], next(same_trials, None)


def fits(arrays: dict[str, Variable]) -> bool:
    """Whether these arrays, by role, could be the channels of a surface with more than one element."""
    padded = any(len(array.shape) > _USUAL_AXES for array in arrays.values())
    return any(layout.sizes["n"] > 1 for layout in _layouts(arrays, {}, padded))


def option_for(layout: Layout, among: list[Layout]) -> str:
    """The `axes` option that tells `layout` from the others."""
    differing = [role for role in layout.axes if len({other.axes[role] for other in among}) > 1]
    return ",".join(f"{role}={layout.axes[role]}" for role in differing)


def _with_trials_for_users(layout: Layout, shapes: Shapes) -> Layout | None:
    """The other reading of arrays that end in users and trials, since some simulators put the snapshots first."""
    axes = {role: names.replace("kt", "tk") if names.endswith("kt") else names for role, names in layout.axes.items()}
    sizes = _sizes(shapes, axes, {})
    return Layout(axes, sizes) if sizes and sizes != layout.sizes and min(sizes["k"], sizes["t"]) > 1 else None


def _long_axes(names: str, shape: tuple[int, ...]) -> str:
    return "".join(name for name, length in zip(names, shape, strict=True) if length != 1)


def _layouts(arrays: dict[str, Variable], given: dict[str, str], padded: bool, further: str = "") -> Iterator[Layout]:
    shapes, partial = {role: array.shape for role, array in arrays.items()}, [Layout({}, {})]
    for role, array in arrays.items():
        namings = list(_namings(role, array, given.get(role), padded, further))
        longer = (layout.axes | {role: names} for layout in partial for names in namings)
        partial = [Layout(axes, sizes) for axes in longer if (sizes := _sizes(shapes, axes, given))]
    return iter(partial)


def _namings(role: str, array: Variable, given: str | None, padded: bool, further: str) -> Iterator[str]:
    """The axes of a cell array with several are trials and users, in either order, even for a G repeated per user."""
    own = len(array.shape) - array.cell_axes
    allowed = AXES[role] + "k" * (role == "G" and (array.cell_axes > 0 or "k" in (given or "")))
    if given is not None and set(given) - set(allowed + "1"):
        raise ValueError(f"the axes of {role} must be letters from {AXES[role]!r}, got {given!r}")
    allowed = "".join(axis for axis in allowed if axis in further or axis not in _FURTHER)
    for names in (_padded_names if padded else _usual_names)(array.shape, allowed):
        named = names.replace("1", "")
        if given is None:
            if set(names[own:]) == {"t", "k"} if array.cell_axes else "t" not in (named if padded else names)[1:-1]:
                yield names
        elif given in (names, named) or (padded and _agrees(given, names)):
            yield names


def _usual_names(shape: tuple[int, ...], allowed: str) -> Iterator[str]:
    """Every way to name the axes, each letter once. One of length one may have a letter too."""
    if len(shape) <= _USUAL_AXES:
        for letters in itertools.product(*(allowed + "1" * (length == 1) for length in shape)):
            if all(letters.count(letter) < 2 for letter in allowed):
                yield "".join(letters)


def _padded_names(shape: tuple[int, ...], allowed: str) -> Iterator[str]:
    """Every way to name only the axes that are longer than one."""
    for letters in map(iter, itertools.permutations(allowed, len(shape) - shape.count(1))):
        yield "".join("1" if length == 1 else next(letters) for length in shape)


def _agrees(given: str, names: str) -> bool:
    """Whether a user's letters can mean these padded `names`. They may also name axes of length one."""
    rest = iter(names)  # each letter takes the next axis that can be it
    in_order = all((letter if letter in names else "1") in rest for letter in given)
    return in_order and set(names) <= {*given, "1"}


def _sizes(shapes: Shapes, axes: dict[str, str], given: dict[str, str]) -> dict[str, int] | None:
    """The length of each axis, if the arrays agree. G, or an array whose axes were given, may serve all trials."""

    def serves_all(role: str, axis: str) -> bool:
        return (axis, role) == ("t", "G") or (axis in "ts" and role in given)

    sizes = {}
    for axis in ORDER:
        lengths = {
            shape[axes[role].index(axis)] if axis in axes[role] else 1
            for role, shape in shapes.items()
            if role in axes and (axis in axes[role] or (axis in AXES[role] and not serves_all(role, axis)))
        }
        if len(lengths) > 1:
            return None
        sizes[axis] = lengths.pop() if lengths else 1
    return sizes if sizes["m"] <= MAX_ANTENNAS and sizes["n"] <= MAX_ELEMENTS else None


def _oddness(layout: Layout, has_user: bool, cascade: str, padded: bool) -> tuple[int, ...]:
    """Reasons against a layout, weightiest first."""
    axes, sizes = layout
    expected = "n" if padded else "mn"  # among padding, one antenna cannot be told from none
    absent = sum(axis in AXES[role] and axis not in names for role, names in axes.items() for axis in expected)
    users = sizes["k"] == 1 if has_user else any("k" in names for names in axes.values())
    idle = sum(names.count("1") for role, names in axes.items() if len(names) > 2 or role in ("G", "H"))
    trials_first = {names[0] == "t" for names in axes.values() if "t" in names and len(names) > 1 and sizes["t"] > 1}
    order = "".join(axis for axis in axes.get("H", cascade) if axis in "mn")
    transposed = order == cascade[::-1] and sizes["m"] != sizes["n"]
    if padded:  # trials amid the padding are as odd as a transposed H, and odder if they leave no antennas
        amid = any("t" in names[1:-1] for names in axes.values())
        long = [names.replace("1", "").strip("t") for names in axes.values() if "s" in names]
        astray = any(names[0 if True in trials_first else -1] != "s" for names in long)  # s lies next to t
        return absent, users, amid and sizes["m"] == 1, len(trials_first) > 1, amid + transposed + astray
    return absent, users, idle, len(trials_first) > 1, transposed
