"""`risgym solve`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Context, Option

import solvers
from agents.scoring.episodes import Progress
from risgym import Channels, Link, checks
from risgym.checks import Array
from risgym.envs.scenario import Scenario
from risgym.files.writing import require_free
from risgym.links.single import DEFAULT_RHO, DEFAULT_SNR_DB
from risgym_scripts.arguments import flags
from risgym_scripts.arguments.units import warn_about_units
from risgym_scripts.output import solutions, terminal

_LINK_FLAGS = ("snr_db", "tx_power_dbm", "noise_power_dbm", "rho_b", "rho_u", "alpha_min", "phi", "gamma", "bits")
_ENTRIES_AT_ONCE = 2**19
_CERTIFIED_AT_ONCE = 20


@flags.adding(flags.CHANNEL_READING, flags.ELEMENT_CHOICE)
def solve(
    context: Context,
    channels: Annotated[Path, Argument(metavar="FILE", help="Channels in an .npz, .mat or HDF5 file.")],
    solver: Annotated[str, Option(help=f"One of {', '.join(solvers.METHODS)}.")] = "fp",
    snr_db: Annotated[float | None, Option(help=f"Transmit over noise power. By default {DEFAULT_SNR_DB:g}.")] = None,
    tx_power_dbm: Annotated[float | None, Option(help="Transmit power, instead of --snr-db.")] = None,
    noise_power_dbm: Annotated[float | None, Option(help="Noise power, with --tx-power-dbm.")] = None,
    rho_b: Annotated[float, Option(help="Distortion at the base station.")] = DEFAULT_RHO,
    rho_u: Annotated[float, Option(help="Distortion at the user.")] = DEFAULT_RHO,
    certify: Annotated[int, Option(help="Find the certified gap for this many channels, from the first.")] = 1000,
    out: Annotated[Path | None, Option(help="An .npz, .mat or .csv file for the per-channel results.")] = None,
    alpha_min: Annotated[float | None, Option(help="The practical element's lowest amplitude.")] = None,
    phi: Annotated[float | None, Option(help="Its phase offset, in radians.")] = None,
    gamma: Annotated[float | None, Option(help="Its steepness.")] = None,
    bits: Annotated[int | None, Option(help="Quantise the phases to 1 to 8 bits.")] = None,
    seed: flags.Seed = 0,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Find the best phases for your own channels.

    Example: risgym solve channels.mat --snr-db 0 --element varactor.csv --out phases.mat
    """
    checks.choice("solver", solver, solvers.METHODS)
    checks.integer("--certify", certify)
    if out:
        checks.choice("--out file type", out.suffix.lower(), solutions.WRITERS)
        if out.exists() and channels.exists() and out.samefile(channels):
            raise ValueError("--out is the channel file itself; choose another path")
        require_free(out, overwrite, folder=False)
    options = flags.env_options(context.params) | {key: context.params[key] for key in _LINK_FLAGS}
    scenario = Scenario.from_options(options | {"split": "all"})
    assert scenario.channels is not None
    warn_about_units(scenario)
    with terminal.progress_bar() as progress:
        arrays = _solve_all(scenario, scenario.channels, solver, seed, certify, progress)
    details = {"solver": solver, "seed": seed, "convention": scenario.channels.convention}
    details |= {key: value for key, value in scenario.to_dict().items() if key in (*_LINK_FLAGS, "element")}
    if out:
        solutions.WRITERS[out.suffix.lower()](out, details, arrays)
        terminal.note(f"Wrote {', '.join(arrays)} to {out}.")
    if certify < len(scenario.channels):
        terminal.note(f"The gap is certified for the first {certify:,} channels; --certify sets how many.")
    if json:
        solutions.stream_json(sys.stdout, details, arrays)
    else:
        _summarise(f"{solver} on {len(scenario.channels):,} channel(s) at {scenario.snr_db:g} dB", arrays)


def _solve_all(
    scenario: Scenario, channels: Channels, solver: str, seed: int, certify: int, progress: Progress
) -> dict[str, Array]:
    """A part at a time, so that the file's data is never copied whole."""
    count, element = len(channels), scenario.surface_element
    arrays: dict[str, Array] = {}

    def link(part: slice) -> Link:
        hardware: dict[str, Any] = {"rho_b": scenario.rho_b, "rho_u": scenario.rho_u, "element": element}
        return Link(channels.h_d[part], channels.H[part], snr_db=scenario.snr_db, **hardware)

    size = max(4, _ENTRIES_AT_ONCE // channels.H[0].size)
    for number, first in enumerate(range(0, count, size)):
        progress("solving", first, count)
        batch = link(part := slice(first, first + size))
        solution = solvers.solve(batch, solver, seed=seed + number * (solver == "random"))
        precoder = batch.precoder(solution.theta)
        found = {
            "se": solution.se,
            "gap": np.full_like(solution.se, np.nan),
            "phases": solution.theta,
            "coefficients": element.coefficient(solution.theta),
            "precoder": precoder if channels.convention == "plain" else precoder.conj(),
            "controls": element.control(solution.theta),
        }
        arrays = arrays or {k: np.empty((count, *v.shape[1:]), v.dtype) for k, v in found.items() if v is not None}
        for name, array in arrays.items():
            array[part] = found[name]
    for first in range(0, certify := min(certify, count), _CERTIFIED_AT_ONCE):
        progress("certifying", first, certify)
        part = slice(first, min(first + _CERTIFIED_AT_ONCE, certify))
        arrays["gap"][part] = (solvers.upper_bound(link(part)) - arrays["se"][part]).clip(0)
    return arrays


def _summarise(title: str, arrays: dict[str, Array]) -> None:
    cells = [["bit/s/Hz", "mean", "lowest", "median", "highest"]]
    for name, values in (("SE", arrays["se"]), ("certified gap", arrays["gap"][~np.isnan(arrays["gap"])])):
        if len(values):
            cells.append([name, *(f"{f(values):.4f}" for f in (np.mean, np.min, np.median, np.max))])
    terminal.show_table(title, cells)
