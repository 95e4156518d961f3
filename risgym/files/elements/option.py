"""Turn the JSON value of an `element` option into an element."""

import inspect
import os
from collections.abc import Callable
from typing import Any, TypeVar

from risgym import checks
from risgym.elements.bands import Band, MeasuredBand
from risgym.elements.base import DiscreteElement, Element
from risgym.elements.best_states import WithBestStates
from risgym.elements.circuit import CircuitBand, circuit_element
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
_BANDS: dict[str, Callable[..., Band]] = {"circuit": CircuitBand, "measured": MeasuredBand}
_Made = TypeVar("_Made")


def make_element(value: Any) -> Element:
    """Accept an Element, a name in `NAMED`, a path, {"path": ..., **reading options} or {"type": ..., **args}.

    Either table may have the key "best_states". The key "band" is how `Element._to_dict_across` stores dispersion.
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
    band = arguments.pop("band", None) if build in (MeasuredElement, DiscreteElement) else None
    element = _built("element", build, arguments, "best_states")
    if band is not None:
        band = checks.table("band", band)
        element._with_band(_built("band", _BANDS[checks.choice("band type", band.pop("type", None), _BANDS)], band))
        if element.dispersive and arguments.get("controls") is None:
            raise ValueError("an element with a band needs controls")
    return WithBestStates(element) if best else element


def _built(what: str, build: Callable[..., _Made], arguments: dict[str, Any], *other_keys: str) -> _Made:
    signature = inspect.signature(build)
    try:
        signature.bind(**checks.table(what, arguments, [*signature.parameters, *other_keys]))
    except TypeError as error:
        raise ValueError(f"{what}: {error}") from None
    return build(**arguments)
