"""`risgym twin`."""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Exit, Option

from risgym import Twin, fit_twin
from risgym.files.storage.stored import header, write_arrays
from risgym.files.storage.writing import require_free, write_csv, write_json
from risgym.files.tables.patterns import pattern_text
from risgym_scripts.arguments import flags
from risgym_scripts.arguments.surface import States, Surface, shape
from risgym_scripts.output import patterns, plots, terminal

_IF_TRUSTED = ("pattern.csv", "channels.npz", "element.csv")


def twin(
    log: Annotated[Path, Argument(help="A table of patterns and powers, from risgym tune or your own.")],
    surface: Surface = None,
    states: States = None,
    position: Annotated[int | None, Option(help="Which receiver position to fit, from 0, if it has several.")] = None,
    columns: Annotated[
        str | None, Option(help="Name them, by heading or number from 1, as in pattern=1,power=RSSI,position=x+y.")
    ] = None,
    codebook: Annotated[Path | None, Option(help="Numbered patterns, if the log gives only numbers.")] = None,
    out: Annotated[Path, Option(help="A folder for the plot, the pattern and the channels.")] = Path("results/twin"),
    seed: flags.Seed = 0,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Fit a channel to a log of patterns and powers. Exits with 1 if the fit cannot be trusted."""
    require_free(out, overwrite, folder=True)
    with terminal.progress_bar() as progress:
        progress("Fitting", 0, 0)
        size = None if surface is None else shape("--surface", surface)
        found = fit_twin(log, size, states, position=position, seed=seed, columns=columns, codebook=codebook)
    figures = {
        "readings": len(found.measured_dbm),
        "groups": int(found.groups.max()) + 1,
        "error_db": found.error_db,
        "guess_error_db": found.guess_error_db,
        "highest_dbm": found.measured_dbm.max(),
        "best_dbm": found(found.best_pattern),
        "level_dbm": found.level_dbm,
    }
    result = header("twin") | {"trusted": found.trusted} | figures | {"best_pattern": found.best_pattern}
    result |= {"discounted": found.discounted}
    _write(out, found, result)
    if json:
        terminal.show_json(result)
    else:
        labels = {"error_db": "error on held-out patterns (dB)", "guess_error_db": "error of guessing the mean (dB)"}
        labels |= {"highest_dbm": "highest reading (dBm)"}
        labels |= {"best_dbm": "best pattern, predicted (dBm)"} if found.trusted else {}
        cells = [["trusted", "yes" if found.trusted else "NO"], *([v, f"{figures[k]:.2f}"] for k, v in labels.items())]
        best = f"The best pattern is {pattern_text(found.best_pattern, len(found.coefficients))}"
        title = f"A twin from {figures['readings']} readings of {figures['groups']} groups of elements"
        terminal.show_table(title, cells, [best] * found.trusted)
    if not found.trusted:
        raise Exit(1)


def _write(out: Path, found: Twin, result: dict[str, object]) -> None:
    """An untrusted twin leaves only the evidence against it."""
    for name in _IF_TRUSTED:
        (out / name).unlink(missing_ok=True)
    write_json(out / "twin.json", result)
    with plots.figure([out / "twin.png"], 8 if found.trusted else 4.2, 3.6) as figure:
        found.plot(figure.add_subplot(1, 1 + found.trusted, 1))
        if found.trusted:
            title = f"Best pattern: {found(found.best_pattern):.2f} dBm predicted"
            patterns.draw_pattern(figure.add_subplot(1, 2, 2), found.best_pattern, len(found.coefficients), title)
    if found.trusted:
        patterns.write_pattern(out / "pattern.csv", found.best_pattern)
        arrays = {"h_d": found.channels.h_d, "H": found.channels.H}
        write_arrays(out / "channels.npz", "twin", {"level_dbm": found.level_dbm}, arrays)
        columns = ("control", "amplitude (linear)", "phase (deg)")
        values = ((state, abs(c), np.degrees(np.angle(c))) for state, c in enumerate(found.coefficients))
        write_csv(out / "element.csv", (dict(zip(columns, row, strict=True)) for row in values), columns)
    terminal.note(f"Wrote {', '.join(('twin.json', 'twin.png', *_IF_TRUSTED * found.trusted))} to {out}.")
