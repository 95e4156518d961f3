"""`risgym tune`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Context, Exit, Option

import solvers
from risgym import SimulatedRoom, checks, plugins
from risgym.checks import Array
from risgym.files.storage.stored import header
from risgym.files.storage.writing import exclusive, newest, remove, require_free, write_json
from risgym.files.tables.patterns import pattern_text
from risgym.lab import meter
from risgym.lab.log import read_log
from risgym.lab.panel import Panel
from risgym_scripts.arguments import flags
from risgym_scripts.arguments.surface import States, Surface, shape
from risgym_scripts.output import patterns, plots, terminal
from solvers.tuning.base import GOALS
from solvers.tuning.run import MAX_READINGS, MIN_READINGS
from solvers.tuning.tuner import SEARCHES

_DEFAULTS: dict[str, Any] = {"method": "bayesian", "goal": "max", "readings": 128, "seed": 0}
_FILES = ("log.csv", "pattern.csv", "tune.json", "tune.png")


@flags.adding(
    {"element": flags.optional(str, flags.ELEMENT, "The states' measured table.", metavar="PATH")},
    flags.ELEMENT_READING,
)
def tune(
    context: Context,
    device: Annotated[
        str,
        Option(
            metavar="module:name|simulated",
            help="Your function, which sets a pattern and returns the power in dBm; or a simulated room.",
        ),
    ],
    surface: Surface = None,
    states: States = None,
    readings: Annotated[int | None, Option(help="How many to take in all. By default 128.")] = None,
    method: Annotated[str | None, Option(help=f"{', '.join(SEARCHES)}. By default the first.")] = None,
    goal: Annotated[str | None, Option(help="max for the most power, min for a null. By default max.")] = None,
    groups: Annotated[str | None, Option(help="What switches together: rows, columns, or tiles such as 2x2.")] = None,
    seed: Annotated[int | None, Option(help="The seed of everything random. By default 0.")] = None,
    out: Annotated[Path, Option(help="A folder for the log, the pattern and the picture.")] = Path("results/tune"),
    resume: Annotated[bool, Option("--resume", help="Go on from the log in --out, with its settings.")] = False,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Find a real surface's best pattern from power readings. Exits with 1 if they do not respond to the pattern."""
    log, given = out / "log.csv", {key: context.params[key] for key in _DEFAULTS if context.params[key] is not None}
    size, settings = None if surface is None else shape("--surface", surface), dict(_DEFAULTS)
    if resume:
        if overwrite:
            raise ValueError("--resume keeps the log and --overwrite replaces it; give one")
        before = read_log(newest(log), size, states)
        size, states = before.panel.shape, before.panel.states
        settings |= {key: type(usual)(before.notes.get(key, usual)) for key, usual in _DEFAULTS.items()}
    elif log.exists() and not overwrite:
        raise ValueError(f"{log} already exists; go on with --resume, choose another --out, or use --overwrite")
    require_free(out, overwrite or resume, folder=True)
    if size is None and device != "simulated":
        raise ValueError("give the surface's shape, such as --surface 16x16")
    arguments: dict[str, Any] = {
        "surface": size or (16, 16),
        "states": states,
        "element": flags.env_options(context.params).get("element"),
        "groups": shape("--groups", groups) if groups and groups[0].isdigit() else groups,
    }
    panel, settings = Panel.of(**arguments), settings | given
    checks.choice("method", settings["method"], SEARCHES)  # before --overwrite removes anything
    checks.choice("goal", settings["goal"], GOALS)
    checks.integer("readings", settings["readings"], MIN_READINGS, MAX_READINGS)
    seed = checks.integer("seed", settings["seed"])

    with exclusive(out), contextlib.redirect_stdout(sys.stderr):  # what the device prints is no result
        room = SimulatedRoom(panel.shape, panel.states, seed=seed) if device == "simulated" else None
        measure = _named(room, f"simulated-{seed}") if room else _device(device)
        if overwrite:
            for name in _FILES:
                remove(out / name)
        try:
            with terminal.progress_bar() as progress:
                found = solvers.tune(measure, **arguments | settings, log=log, resume=resume, progress=progress)
        except (Exception, KeyboardInterrupt) as error:
            if log.exists() and (isinstance(error, KeyboardInterrupt) or "the device" in str(error)):
                terminal.note(f"Every reading so far is in {log}. Add --resume to go on.")
            raise

    first = np.delete(found.readings, found.discounted)[0]
    result = header("tuning") | {"surface": panel.shape, "states": panel.states} | settings
    result |= {"dbm": found.dbm, "first_dbm": first, "responds": found.responds, "pattern": found.pattern}
    result |= {"discounted": [k + 1 for k in found.discounted], "drift_db": found.drift_db}
    result["step_at"] = None if found.step_at is None else found.step_at + 1
    with exclusive(out):
        write_json(out / "tune.json", result)
        patterns.write_pattern(out / "pattern.csv", found.pattern)
        with plots.figure([out / "tune.png"], 8, 3.4) as figure:
            patterns.draw_tuning(figure, found, panel.states, settings["method"], settings["goal"])
    terminal.note(f"Wrote {', '.join(_FILES)} to {out}.")
    if json:
        terminal.show_json(result)
    else:
        rows = {"first pattern": first, "best pattern, read again": found.dbm}
        if room and groups is None and settings["goal"] == "max":
            rows["the simulated room's optimum"] = room.optimum_dbm
        below = [f"The surface is set to {pattern_text(found.pattern, panel.states)}"]
        if found.drift_db is not None:
            below.insert(
                0, f"Drift: a poor pattern read {found.drift_db:+.2f} dB at the end, against its first reading"
            )
        cells = [["", "dBm"], *([name, f"{value:.2f}"] for name, value in rows.items())]
        terminal.show_table(f"{len(found.readings)} readings by the {settings['method']} method", cells, below)
    if not found.responds:
        raise Exit(1)


def _device(name: str) -> meter.Measure:
    """The user's function."""
    if not plugins.is_reference(name):
        raise ValueError(f"--device takes module:name, such as bench:measure for bench.py, or simulated; got {name!r}")
    meter.require_function(function := plugins.resolve(name, "device"))
    return _named(function, name)


def _named(function: meter.Measure, name: str) -> meter.Measure:
    """The function under the name that its log and its errors give it."""

    def measure(pattern: Array) -> Any:
        try:
            return function(pattern)
        except Exception as error:
            raise ValueError(f"the device {name} failed: {type(error).__name__}: {error}") from error

    measure.__qualname__ = name
    return measure
