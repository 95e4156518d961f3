"""Flags that several commands share, and the env options that they add up to."""

import functools
import inspect
import json
import tomllib
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from risgym import checks
from risgym.channels.stored import CONVENTIONS
from risgym.dynamics.registry import DYNAMICS
from risgym.envs.registry import DEFAULT_ID, SCENARIOS
from risgym.system.surfaces.registry import SURFACES
from risgym.system.utilities.registry import UTILITIES
from risgym_scripts.arguments.layers import is_file, layered, with_geometry_of

_IDS = ", ".join(env_id.removeprefix("risgym/") for env_id in SCENARIOS)

_OWN = "NAME|module:name"

Json = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else, on standard output.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace results that are already in --out.")]
Seed = Annotated[int, Option(help="The seed of everything random.")]
Jobs = Annotated[int | None, Option(help="Local worker processes. By default one per core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler instead of local processes.")]

Command = Callable[..., None]
Group = dict[str, Any]  # a parameter's name -> its annotation
ENVIRONMENT, CHANNELS, ELEMENT = "Environment", "Channels", "Element"  # headings in --help


def optional(kind: type, heading: str, text: str, *names: str, metavar: str | None = None) -> Any:
    """The annotation of a flag that is None unless given, listed under `heading` in --help."""
    return Annotated[kind | None, Option(*names, help=text, metavar=metavar, rich_help_panel=heading)]


Env = Annotated[str | None, Option(metavar="ID", help=f"The environment: {_IDS}.", rich_help_panel=ENVIRONMENT)]
CHANNEL_READING: Group = {
    "variables": optional(str, CHANNELS, "The file's names, such as 'h_d=A{1},G=A{2},h_r=A{3}'."),
    "axes": optional(
        str, CHANNELS, "Its axes, such as G=nmt: t trial, s subcarrier, k user, r its antenna, m antenna, n element."
    ),
    "user": optional(
        str, CHANNELS, "Which of its users to take, from 0, or all to serve them together.", metavar="K|all"
    ),
    "convention": optional(
        str,
        CHANNELS,
        f"Its model, by default plain. {'. '.join(f'{name}: {kind.model}' for name, kind in CONVENTIONS.items())}.",
    ),
}
ELEMENT_READING: Group = {
    "phase_unit": optional(str, ELEMENT, "deg or rad, if the table does not say."),
    "amplitude_unit": optional(str, ELEMENT, "linear, db or power, if the table does not say."),
    "discrete": optional(bool, ELEMENT, "The table's rows are its only states.", "--discrete"),
    "phase_only": optional(bool, ELEMENT, "Take the amplitude as 1 at every phase.", "--phase-only"),
    "columns": optional(str, ELEMENT, "The table's headings or column numbers, such as 'control=len,phase=4'."),
    "frequency_hz": optional(
        str, ELEMENT, "The frequency to read, such as 9.5e9 or 9.5GHz.", "--frequency", metavar="HZ"
    ),
    "reference": optional(str, ELEMENT, "A metal plate's file, to calibrate a folder.", metavar="FILE"),
    "background": optional(str, ELEMENT, "The empty fixture's, with --reference.", metavar="FILE"),
    "reference_reflection": optional(
        str, ELEMENT, "What the reference reflects: -1 for metal. By default 1, so phases count from its.", metavar="X"
    ),
    "s_parameter": optional(str, ELEMENT, "Which one to read from files that hold several, such as S21."),
    "normalize": optional(bool, ELEMENT, "Scale the amplitudes so that the largest is 1.", "--normalize"),
    "average": optional(bool, ELEMENT, "Average the rows or files that share a control value.", "--average"),
}
ELEMENT_CHOICE: Group = {
    "element": optional(str, ELEMENT, "practical, ideal, circuit, or your measurements.", metavar="NAME|PATH"),
    "best_states": optional(bool, ELEMENT, "With bits, take the best states, not evenly spaced ones.", "--best-states"),
    **ELEMENT_READING,
}
SYSTEM: Group = {
    "utility": optional(str, ENVIRONMENT, f"What to maximise: {', '.join(UTILITIES)}, or your own.", metavar=_OWN),
    "ris": optional(str, ENVIRONMENT, f"The kind of surface: {', '.join(SURFACES)}, or your own.", metavar=_OWN),
    "constraints": optional(
        str,
        ENVIRONMENT,
        """Bounds and metrics, such as '[{of="rates",at_least=2}]'. For a run, its functions' names with commas.""",
        metavar="TABLES|module:name",
    ),
}
ENV_OPTIONS: Group = {
    **SYSTEM,
    "dynamics": optional(str, ENVIRONMENT, f"{', '.join(DYNAMICS)} or your own; several with commas.", metavar=_OWN),
    "set_": optional(
        list[str],
        ENVIRONMENT,
        "An env option, such as n_elements=64, snr_db=[-15,0] or geometry.ris=[50,5]. Repeatable.",
        "--set",
        metavar="KEY=VALUE",
    ),
    "channels": optional(
        list[str],
        CHANNELS,
        "Your own channels: a file, a folder, or a function that draws them. Repeat it for several files.",
        metavar="FILE|module:name",
    ),
    **CHANNEL_READING,
    "site": optional(str, CHANNELS, "A ray-traced site: its file, a DeepMIMO folder or square.", metavar="PATH|NAME"),
    **ELEMENT_CHOICE,
}


def adding(*groups: Group) -> Callable[[Command], Command]:
    """Give a command the flags of `groups`. It finds their values in `context.params`, not among its arguments."""
    added = {name: annotation for group in groups for name, annotation in group.items()}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            command(**{name: value for name, value in arguments.items() if name not in added})

        signature, kind = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
        more = [inspect.Parameter(name, kind, default=None, annotation=added[name]) for name in added]
        run.__signature__ = signature.replace(parameters=[*signature.parameters.values(), *more])  # type: ignore[attr-defined]
        return run

    return decorate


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


def _paths(value: Any) -> str | list[str]:
    paths = list(map(str, value)) if isinstance(value, list | tuple) else [str(value)]
    return paths if len(paths) > 1 else paths[0]


def given(flags: dict[str, Any], group: Group) -> dict[str, Any]:
    """Those of a group's flags that are on the command line, by parameter name."""
    values = {name: flags[name] for name in group if flags.get(name) is not None and flags[name] is not False}
    return values | ({"user": _value(values["user"])} if "user" in values else {})


def env_options(flags: dict[str, Any], base: dict[str, Any] | None = None, env_id: str | None = None) -> dict[str, Any]:
    """`base` changed by a command's `flags`, which are its parameters by name. `--env` wins over `env_id`."""
    changes = key_values("--set", flags.get("set_"))
    files = {key: _paths(flags[key]) for key in ("channels", "site", "element") if flags.get(key) not in (None, (), [])}
    files |= {key: _value(text) for key, text in given(flags, SYSTEM).items()}
    if flags.get("dynamics") is not None:
        files["dynamics"] = _value(flags["dynamics"])
    reading = {"channels": given(flags, CHANNEL_READING), "element": given(flags, ELEMENT_READING)}
    dotted = {f"{key}.{name}": value for key, values in reading.items() for name, value in values.items()}
    dotted |= {"element.best_states": True} if flags.get("best_states") else {}
    if twice := changes.keys() & (files | dotted):
        raise ValueError(f"{min(twice)} is given both by --set and by its own flag; keep one")
    base = with_geometry_of(flags.get("env") or env_id or DEFAULT_ID, checks.table("options", base or {}), changes)
    options = layered(base, changes | files)
    for key, values in reading.items():
        if values and not is_file(key, options.get(key)):
            flag = next(iter(values)).removesuffix("_hz").replace("_", "-")
            raise ValueError(f"--{flag} says how to read a file; give --{key} too, with the file's path")
    return layered({}, options | dotted)
