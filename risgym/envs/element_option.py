"""Turn the JSON value of an `element` option into an element."""

import inspect
import os
from collections.abc import Callable
from typing import Any

from risgym import checks
from risgym.elements.base import DiscreteElement, Element
from risgym.elements.best_states import WithBestStates
from risgym.elements.circuit import circuit_element
from risgym.elements.measured import MeasuredElement
from risgym.elements.practical import PracticalElement
from risgym.files.elements.reading import load_element

TYPES: dict[str, Callable[..., Element]] = {
    "practical": PracticalElement,
    "ideal": lambda: PracticalElement(alpha_min=1),
    "circuit": circuit_element,
    "measured": MeasuredElement,
    "discrete": DiscreteElement,
}
NAMED = ("practical", "ideal", "circuit")


def make_element(value: Any) -> Element:
    """Accept an Element, a name in `NAMED`, a path, {"path": ..., **reading options} or {"type": ..., **args}.

    Either table may have the key "best_states".
    """
    if isinstance(value, Element):
        return value
    is_word = isinstance(value, str) and not any(mark in value for mark in "./\\")
    if is_word and not (os.path.isfile if value in NAMED else os.path.exists)(value):
        value = {"type": checks.choice("element (a name, or the path of a table)", value, NAMED)}
    if isinstance(value, str | os.PathLike):
        return load_element(value)
    arguments = checks.table("element", value)
    best = checks.flag("best_states", arguments.pop("best_states", False))
    build: Callable[..., Element] = load_element
    if "path" not in arguments:
        build = TYPES[checks.choice("element type", arguments.pop("type", "practical"), TYPES)]
    signature = inspect.signature(build)
    try:
        signature.bind(**checks.table("element", arguments, [*signature.parameters, "best_states"]))
    except TypeError as error:
        raise ValueError(f"element: {error}") from None
    element = build(**arguments)
    return WithBestStates(element) if best else element
