"""From options as users spell them to the fields of a `Scenario`."""

import os
from typing import Any

import numpy as np

from risgym import checks
from risgym.channels.function import ChannelFunction, as_function
from risgym.channels.geometry import Geometry
from risgym.channels.stored import Channels
from risgym.elements.options import NAMED
from risgym.files.channels.reading import make_channels

# Options that are another way to give a field, with that field.
ALIASES = dict.fromkeys(("alpha_min", "phi", "gamma"), "element")
ALIASES |= dict.fromkeys(("tx_power_dbm", "noise_power_dbm"), "snr_db")
_FILE_OPTIONS = ("element", "channels")
_PATH_KEYS = ("path", "reference", "background")
_SIZES = ("n_users", "n_antennas", "n_elements")


def resolved(given: dict[str, Any]) -> dict[str, Any]:
    """`given` without aliases, with its channels loaded, and with the sizes that those or a geometry imply."""
    given = dict(given)
    if shape := {key: given.pop(key) for key in ("alpha_min", "phi", "gamma") if key in given}:
        if given.get("element", "practical") != "practical":
            raise ValueError(f"{', '.join(shape)} shape the practical element and cannot be combined with element")
        given["element"] = shape
    if "tx_power_dbm" in given or "noise_power_dbm" in given:
        if "snr_db" in given:
            raise ValueError("give snr_db, or tx_power_dbm with noise_power_dbm, not both")
        tx = span("tx_power_dbm", given.pop("tx_power_dbm", None), np.inf)
        given["snr_db"] = np.subtract(tx, checks.number("noise_power_dbm", given.pop("noise_power_dbm", None))).tolist()
    if "geometry" in given:
        if "snr_db" not in given:
            raise ValueError("a geometry brings path loss, so give tx_power_dbm and noise_power_dbm (or snr_db) too")
        given["geometry"] = Geometry.from_table(given["geometry"])
    if "channels" in given:
        given["draw"] = as_function(given["channels"])
        given["channels"] = None if given["draw"] else make_channels(given["channels"])
    return fixed_sizes(given.get("channels"), given.get("draw"), given.get("geometry"))[1] | given


def fixed_sizes(
    channels: Channels | None, draw: ChannelFunction | None, geometry: Geometry | None
) -> tuple[str, dict[str, int]]:
    """What fixes any of the sizes, in words, and those sizes."""
    if channels is not None:
        return "the channel file", dict(zip(_SIZES, (1, *channels.H.shape[1:])[-3:], strict=True))
    if draw is not None:
        return f"the channel function {draw.name}", dict(zip(_SIZES, draw.shape, strict=True))
    return "the geometry's list of users", {"n_users": len(geometry.users)} if geometry and geometry.users else {}


def span(name: str, value: Any, limit: float) -> float | tuple[float, float]:
    """A number, or a range [low, high] to draw from, within +-`limit`."""
    if not isinstance(value, list | tuple):
        return checks.number(name, value, -limit, limit)
    if len(value) != 2:
        raise ValueError(f"{name} must be a number or a range [low, high], got {value!r:.80}")
    low = checks.number(f"the low end of {name}", value[0], -limit, limit)
    return low, checks.number(f"the high end of {name}", value[1], low, limit)


def with_absolute_paths(options: dict[str, Any], folder: str | os.PathLike[str] = ".") -> dict[str, Any]:
    """`options` with the files that it names made absolute, taking relative ones from `folder`."""

    def resolve(value: Any) -> Any:
        if isinstance(value, dict):
            return value | {key: resolve(value[key]) for key in _PATH_KEYS if key in value}
        if isinstance(value, str | os.PathLike) and os.path.exists(path := os.path.join(folder, value)):
            return value if value in NAMED and os.path.isdir(path) else os.path.abspath(path)
        return value

    return {key: resolve(value) if key in _FILE_OPTIONS else value for key, value in options.items()}
