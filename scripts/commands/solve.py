"""`risgym solve`."""

import contextlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Context, Option

import solvers
from agents.scoring.episodes import Progress
from agents.scoring.tables import with_unit
from risgym import checks, plugins
from risgym.channels.stored import CONVENTIONS
from risgym.checks import Array
from risgym.envs.advice import advise
from risgym.envs.scenario import Scenario
from risgym.files.elements.touchstone import is_touchstone
from risgym.files.storage.writing import require_free
from risgym.links.base import DEFAULT_RHO, DEFAULT_SNR_DB, GENERAL, ONE_USER
from risgym.system.constraints import Constraint
from risgym_scripts.arguments import flags
from risgym_scripts.output import solutions, terminal
from solvers.dispatch import require_fit
from solvers.policies.answers import Precoder, checked_answer, paired, setting_of
from solvers.policies.oracle import reference_for

_ENTRIES_AT_ONCE = 2**19
_CERTIFIED, _CERTIFIED_AT_ONCE = 1000, 20
_POWER = "Power and distortion"
_LINK: flags.Group = {
    "snr_db": flags.optional(float, _POWER, f"Transmit over noise power. By default {DEFAULT_SNR_DB:g}."),
    "tx_power_dbm": flags.optional(float, _POWER, "Transmit power, instead of --snr-db."),
    "noise_power_dbm": flags.optional(float, _POWER, "Noise power, with --tx-power-dbm."),
    "rho_b": flags.optional(float, _POWER, f"Distortion at the base station. By default {DEFAULT_RHO:g}."),
    "rho_u": flags.optional(float, _POWER, f"Distortion at the user. By default {DEFAULT_RHO:g}."),
    "alpha_min": flags.optional(float, flags.ELEMENT, "The practical element's lowest amplitude."),
    "phi": flags.optional(float, flags.ELEMENT, "Its phase offset, in radians."),
    "gamma": flags.optional(float, flags.ELEMENT, "Its steepness."),
    "bits": flags.optional(int, flags.ELEMENT, "Quantise the phases to 1 to 8 bits, evenly spaced."),
}
_SETTABLE = (
    *("utility", "ris", "constraints"),
    *("user_antennas", "subcarriers", "bandwidth_hz", "surface", "element_spacing"),
)
_MORE: flags.Group = flags.SYSTEM | {
    "set_": flags.optional(
        list[str], flags.ENVIRONMENT, f"One of {', '.join(_SETTABLE)}, or a key in one.", "--set", metavar="KEY=VALUE"
    )
}
# A batch and its number -> phases with any further controls after them, and precoders
Solver = Callable[[Any, int], tuple[Array, Precoder]]


@flags.adding(_MORE, flags.CHANNEL_READING, flags.ELEMENT_CHOICE, _LINK)
def solve(
    context: Context,
    channels: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="Channels in an .npz, .npy, .mat or HDF5 file, or in several, or a folder."),
    ],
    solver: Annotated[
        str | None,
        Option(
            metavar="NAME|module:name",
            help=f"One of {', '.join(solvers.METHODS)}, or your own function from a link to phases. "
            "By default fp for the paper's link, and best for any other.",
        ),
    ] = None,
    user_weights: Annotated[
        str | None, Option(metavar="W,W,...", help="With --user all, each user's weight in the sum. By default 1.")
    ] = None,
    certify: Annotated[
        int | None,
        Option(help=f"Find the certified gap for this many channels, from the first. By default {_CERTIFIED}."),
    ] = None,
    out: Annotated[Path | None, Option(help="An .npz, .mat or .csv file for the per-channel results.")] = None,
    seed: flags.Seed = 0,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Find the best phases for your own channels.

    Example: risgym solve channels.mat --snr-db 0 --element varactor.csv --out phases.mat
    """
    checks.integer("--certify", certify or 0)
    if out:
        checks.choice("--out file type", out.suffix.lower(), solutions.WRITERS)
        _require_apart(out, [*channels, *filter(None, map(context.params.get, ("element", "reference", "background")))])
        require_free(out, overwrite, folder=False)
    scenario = _scenario(context.params)
    assert scenario.channels is not None
    count, unbounded = len(scenario.channels), scenario.kind != ONE_USER
    if unbounded and certify:
        raise ValueError(f"--certify is for one user: there is no certified bound for {scenario.kind}")
    solver, certify = solver or reference_for(scenario), 0 if unbounded else _CERTIFIED if certify is None else certify
    find = _solver(solver, scenario, checks.integer("seed", seed))
    advise(scenario, flags.env_options(context.params))
    # A user's solver may print, and standard output is for the results.
    with contextlib.redirect_stdout(sys.stderr), terminal.progress_bar() as progress:
        arrays = _solve_all(scenario, find, progress)
        _certify(scenario, arrays, min(certify, count), progress)
    if CONVENTIONS[scenario.channels.convention].is_row:
        _to_row_model(scenario, arrays)
    details = {"solver": solver, "seed": seed, "convention": scenario.channels.convention}
    details |= {key: value for key, value in scenario.to_dict().items() if key in (*_LINK, "element", *_SETTABLE)}
    details |= {"n_users": scenario.n_users, "user_weights": scenario.weights.tolist()} if unbounded else {}
    if out:
        solutions.WRITERS[out.suffix.lower()](out, details, arrays)
        terminal.note(f"Wrote {', '.join(arrays)} to {out}.")
    if unbounded:
        terminal.note(f"There is no certificate for {scenario.kind}: better phases may exist, and the gap is empty.")
    elif certify < count:
        terminal.note(f"The gap is certified for the first {certify:,} channels; --certify sets how many.")
    if scenario.has_bounds and (missed := int((~arrays["feasible"]).sum())):
        terminal.note(f"Warning: {solver} missed the constraints on {missed:,} of {count:,} channel(s); see feasible.")
    if json:
        solutions.stream_json(sys.stdout, details, arrays)
    else:
        _summarise(f"{solver} on {count:,} channel(s) at {scenario.snr_db:g} dB", scenario, arrays)


def _require_apart(out: Path, inputs: list[Any]) -> None:
    """Results must neither replace an input nor be read as one the next time."""
    for path in filter(Path.exists, map(Path, inputs)):
        if out.exists() and out.samefile(path):
            raise ValueError("--out is the channel or element file itself; choose another path")
        if out.parent.is_dir() and out.parent.samefile(path) and not any(map(is_touchstone, path.iterdir())):
            raise ValueError(f"--out is in {path}, whose files are read as the input; choose another folder")


def _scenario(given: dict[str, Any]) -> Scenario:
    if plugins.is_reference(first := str(given["channels"][0])):
        raise ValueError(f"there is no file {first}; solve takes stored channels, not a function")
    for key in flags.key_values("--set", given["set_"]):
        checks.choice("option for solve's --set", key.partition(".")[0], _SETTABLE)
    options = flags.env_options(given)
    if (weights := given["user_weights"]) is not None:
        if given["user"] != "all":
            raise ValueError("--user-weights is for users who are served together; give --user all too")
        try:
            options["user_weights"] = [float(weight) for weight in weights.strip("[]").split(",")]
        except ValueError:
            raise ValueError(f"--user-weights must be numbers such as 1,0.5,2, got {weights!r:.80}") from None
    scenario = Scenario.from_options(options | flags.given(given, _LINK) | {"split": "all"})
    if weights is not None and not scenario.several_users:
        raise ValueError("--user-weights is for several users, and the file holds one")
    return scenario


def _solver(name: str, scenario: Scenario, seed: int) -> Solver:
    function = plugins.resolve(name, "solver") if plugins.is_reference(name) else None
    if function is None:
        require_fit(name, scenario.kind)

    def find(link: Any, number: int) -> tuple[Array, Precoder]:
        if function is not None:
            setting, precoder, _ = checked_answer(function, link)
            if precoder is not None:
                return setting, precoder
            theta, further = setting[:, : scenario.n_phases], _controls(scenario, setting)
            if scenario.kind == GENERAL:
                return setting, paired(*link.precoder_and_variables(theta, **further))
            return setting, link.precoder(theta)
        solution = solvers.solve(link, name, seed=seed + number * (name == "random"))
        return setting_of(solution), paired(np.asarray(solution.precoder), getattr(solution, "variables", None))

    return find


def _controls(scenario: Scenario, setting: Array) -> dict[str, Array]:
    return {"controls": controls} if (controls := setting[:, scenario.n_phases :]).size else {}


def _link(scenario: Scenario, part: slice) -> Any:
    channels, link_model = scenario.channels, scenario.link_model
    assert channels is not None
    if scenario.kind == GENERAL:
        arrays: Any = channels._hops.take(part).each(lambda hop: hop.astype(complex))
    else:
        arrays = channels.h_d[part], channels._cascade(part)
    return link_model.link(arrays, scenario.snr_db, scenario.surface_element)


def _solve_all(scenario: Scenario, find: Solver, progress: Progress) -> dict[str, Array]:
    """A part at a time, so that the file's data is never copied whole."""
    assert scenario.channels is not None
    count, element, general = len(scenario.channels), scenario.surface_element, scenario.kind == GENERAL
    size = max(1 if general else 4, _ENTRIES_AT_ONCE // scenario.entries)
    arrays: dict[str, Array] = {}
    for number, first in enumerate(range(0, count, size)):
        progress("solving", first, count)
        link = _link(scenario, part := slice(first, first + size))
        setting, precoder = find(link, number)
        theta, further = setting[:, : scenario.n_phases], _controls(scenario, setting)
        rates = None if scenario.kind == ONE_USER else link.rates(theta, precoder, **further)
        found = {
            "se": link.spectral_efficiency(theta) if rates is None else rates @ link.weights,
            "value": link.value(theta, precoder, **further) if general else None,
            "gap": np.full(len(theta), np.nan),
            "rates": rates,
            "phases": theta,
            "coefficients": link.coefficients(theta, precoder, **further) if general else element.coefficient(theta),
            "precoder": precoder[0] if isinstance(precoder, tuple) else precoder,
            "variables": precoder[1] if isinstance(precoder, tuple) else None,
            "controls": element.control(theta),
            "surface_controls": further.get("controls"),
        }
        if scenario.constraints:
            assessment = link.assess(theta, precoder, **further)
            found |= {"feasible": assessment.feasible, "cost": assessment.cost}
            found |= {key: assessment.metrics[each.name] for key, each in _metric_keys(scenario).items()}
        arrays = arrays or {k: np.empty((count, *v.shape[1:]), v.dtype) for k, v in found.items() if v is not None}
        for name, array in arrays.items():
            array[part] = found[name]
    return arrays


def _metric_keys(scenario: Scenario) -> dict[str, Constraint]:
    """Each constraint under the name of its array, which MATLAB must take. Its place serves where its own will not."""
    keys = [re.sub(r"\W+", "_", f"metric_{each.name}", flags=re.ASCII)[:31] for each in scenario.constraints]
    if len(set(keys)) < len(keys):
        keys = [f"metric_{place}" for place in range(len(keys))]
    return dict(zip(keys, scenario.constraints, strict=True))


def _to_row_model(scenario: Scenario, arrays: dict[str, Array]) -> None:
    """Convert a solution of h = h_d + G Theta h_r, received as h^H w, for a file whose h is a row that multiplies w."""
    np.conjugate(arrays["precoder"], out=arrays["precoder"])
    coefficients = arrays["coefficients"]
    if scenario.ris.needs_hops and coefficients.ndim == 4:  # a matrix for each channel and subcarrier
        arrays["coefficients"] = coefficients.mT
        if not all(np.allclose(theta, theta.mT) for theta in coefficients):
            terminal.note(
                "Warning: this surface's Theta is not symmetric. It acts as in G Theta h_r, so the file's model has "
                "its transpose, which the results hold. If you defined it for h_r Theta G, give its transpose."
            )


def _certify(scenario: Scenario, arrays: dict[str, Array], count: int, progress: Progress) -> None:
    for first in range(0, count, _CERTIFIED_AT_ONCE):
        progress("certifying", first, count)
        part = slice(first, min(first + _CERTIFIED_AT_ONCE, count))
        arrays["gap"][part] = (solvers.upper_bound(_link(scenario, part)) - arrays["se"][part]).clip(0)


def _summarise(title: str, scenario: Scenario, arrays: dict[str, Array]) -> None:
    rows = {"SE": arrays["se"], "certified gap": arrays["gap"][~np.isnan(arrays["gap"])]}
    if "rates" in arrays:
        rows = {"weighted sum SE": arrays["se"]} | {f"user {k}": rates for k, rates in enumerate(arrays["rates"].T)}
    if not scenario.sums_rates:
        rows = {with_unit(scenario.utility.name, scenario.utility.unit): arrays["value"]} | rows
    rate_rows = set(rows) if scenario.sums_rates else set(list(rows)[1:])
    for key, constraint in _metric_keys(scenario).items():
        if constraint.name != "rates":
            rows[f"metric {with_unit(constraint.name, constraint.unit)}"] = arrays[key]
    only_rates = len(rate_rows) == len(rows)
    cells = [["bit/s/Hz" if only_rates else "rates in bit/s/Hz", "mean", "lowest", "median", "highest"]]
    for name, values in rows.items():
        if len(values):
            form = ".4f" if name in rate_rows else ".4g"
            cells.append([name, *(format(f(values), form) for f in (np.mean, np.min, np.median, np.max))])
    if scenario.has_bounds:
        title += f", {arrays['feasible'].sum():,} feasible"
    terminal.show_table(title, cells)
