"""Flags that several commands share, and the env options that they add up to."""

import json
import tomllib
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from risgym import checks
from risgym.envs.registry import SCENARIOS

_IDS = ", ".join(env_id.removeprefix("risgym/") for env_id in SCENARIOS)

Json = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else, on standard output.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace results that are already in --out.")]
Seed = Annotated[int, Option(help="The seed of everything random.")]
Jobs = Annotated[int | None, Option(help="Local worker processes. By default one per core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler instead of local processes.")]
Env = Annotated[str | None, Option(metavar="ID", help=f"The environment: {_IDS}.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="An env option, such as n_elements=64 or snr_db=[-15,0]. Repeatable."),
]
Channels = Annotated[Path | None, Option(metavar="FILE", help="Your own channels: .npz, .mat or HDF5.")]
Variables = Annotated[str | None, Option(help="The channel file's names, such as 'h_d=A{1},G=A{2},h_r=A{3}'.")]
Axes = Annotated[str | None, Option(help="Its axes, such as G=nmt: t trial, k user, m antenna, n element.")]
User = Annotated[int | None, Option(help="Which of its users or receive antennas to take, from 0.")]
Convention = Annotated[
    str | None,
    Option(help="Its model: plain (h = h_d + G diag(x) h_r, the default), hermitian (h^H = h_d^H + ...) or row."),
]
Element = Annotated[str | None, Option(metavar="NAME|CSV", help="practical, ideal, circuit, or a measured table.")]
PhaseUnit = Annotated[str | None, Option(help="deg or rad, if the element table does not say.")]
AmplitudeUnit = Annotated[str | None, Option(help="linear or db, if the element table does not say.")]
Discrete = Annotated[bool, Option("--discrete", help="The element table's rows are its only states.")]

_FILE_FLAGS = {
    "channels": ("variables", "axes", "user", "convention"),
    "element": ("phase_unit", "amplitude_unit", "discrete"),
}
_ALTERNATIVES = (
    (("snr_db",), ("tx_power_dbm", "noise_power_dbm")),
    (("element",), ("alpha_min", "phi", "gamma")),
)


def key_values(flag: str, pairs: list[str] | None) -> dict[str, Any]:
    """KEY=VALUE pairs. A value is read as JSON or TOML if it is either, and as text otherwise."""
    values = {}
    for pair in pairs or ():
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals:
            raise ValueError(f"{flag} takes KEY=VALUE, got {pair!r}")
        values[key] = _value(text)
    return values


def _value(text: str) -> Any:
    if text.lower() in (words := {"true": True, "false": False, "none": None}):
        return words[text.lower()]
    for parse in (json.loads, float, lambda value: tomllib.loads(f"value = {value}")["value"]):
        try:
            return parse(text)
        except ValueError:
            pass
    return text


def layered(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`base` with `changes`. A change also displaces the other way of saying the same, such as dBm for snr_db."""
    displaced = [
        key for pair in _ALTERNATIVES for one, other in (pair, pair[::-1]) if changes.keys() & one for key in other
    ]
    if changes.get("channels") is not None:
        displaced += ["n_antennas", "n_elements"]
    return {key: value for key, value in base.items() if key not in displaced} | changes


def env_options(flags: dict[str, Any], base: dict[str, Any] | None = None) -> dict[str, Any]:
    """`base` changed by a command's `flags`, which are its parameters by name."""
    changes = key_values("--set", flags.get("set_"))
    changes |= {key: str(flags[key]) for key in _FILE_FLAGS if flags.get(key) is not None}
    options = layered(checks.table("options", base or {}), changes)
    for key, names in _FILE_FLAGS.items():
        if reading := {name: flags[name] for name in names if flags.get(name) is not None and flags[name] is not False}:
            file = options.get(key)
            if file is None:
                raise ValueError(f"--{next(iter(reading)).replace('_', '-')} says how to read a file; give --{key} too")
            options[key] = (file if isinstance(file, dict) else {"path": file}) | reading
    return options
