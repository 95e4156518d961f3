"""`risgym fit`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Context, Option

from risgym import Element, fit_element, load_element
from risgym.angles import wrap
from risgym.files.storage.stored import header
from risgym.files.storage.writing import require_free, write_json
from risgym_scripts.arguments import flags
from risgym_scripts.output import plots, terminal


@flags.adding(flags.ELEMENT_READING)
def fit(
    context: Context,
    table: Annotated[Path, Argument(help="A table of phase and amplitude, or a folder with a file per bias.")],
    out: Annotated[Path | None, Option(help="A folder for fit.json and fit.png.")] = None,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Fit alpha_min, phi and gamma to a measured element."""
    if out:
        require_free(out, overwrite, folder=True)
    measured = load_element(table, **flags.given(context.params, flags.ELEMENT_READING))
    model, residual = fit_element(measured)
    figures = asdict(model) | {"rms_residual": residual}
    if out:
        write_json(out / "fit.json", header("fit") | figures)
        with plots.figure([out / "fit.png"], 6, 4.2) as figure:
            _draw(figure, measured, model)
            figure.suptitle(", ".join(f"{name} {value:.3g}" for name, value in figures.items()))
        terminal.note(f"Wrote fit.json and fit.png to {out}.")
    if json:
        terminal.show_json(header("fit") | figures)
    else:
        cells = [list(figures), [f"{value:.4f}" for value in figures.values()]]
        terminal.show_table("The practical element nearest to the table (phi in radians)", cells)


def _draw(figure: Any, measured: Any, model: Element) -> None:
    curve, residual = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    turn, rows = np.linspace(-np.pi, np.pi, 361), np.degrees(wrap(measured.phases))
    curve.plot(np.degrees(turn), model.amplitude(turn), label="fit")
    curve.plot(rows, measured.amplitudes, "o", color="black", label="measured")
    curve.set(ylabel="Amplitude", ylim=(0, 1.12))
    curve.legend()
    residual.axhline(0)
    residual.plot(rows, measured.amplitudes - model.amplitude(measured.phases), "o", color="black")
    residual.set(xlabel="Phase (deg)", ylabel="Residual", xticks=range(-180, 181, 60))
