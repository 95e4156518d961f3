"""A surface's pattern as a file and as a picture, and the picture of a tuning run."""

from pathlib import Path
from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.files.storage.writing import write_bytes
from solvers import Tuning
from solvers.tuning.run import ending


def write_pattern(path: Path, pattern: Array) -> None:
    """A line of states for each row of the surface."""
    write_bytes(path, "".join(",".join(map(str, row)) + "\n" for row in pattern.tolist()).encode())


def draw_pattern(axes: Any, pattern: Array, states: int, title: str) -> None:
    """The surface as its rows and columns are numbered, with a colour for each state."""
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    colours = colormaps["cividis"].resampled(states)
    aspect = "equal" if max(pattern.shape) <= 4 * min(pattern.shape) else "auto"
    image = axes.imshow(pattern, colours, vmin=-0.5, vmax=states - 0.5, interpolation="nearest", aspect=aspect)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)), ticks=range(states), label="State")
    axes.set(title=title, xlabel="Column", ylabel="Row")
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def draw_tuning(figure: Any, found: Tuning, states: int, method: str, goal: str) -> None:
    """Power against readings, beside the best pattern."""
    curve, surface = figure.subplots(1, 2, width_ratios=(3, 2))
    numbers = np.arange(1, len(found.readings) + 1)
    readings = np.where(np.isin(numbers - 1, found.discounted), np.nan, found.readings)
    for k in found.discounted:
        curve.axvline(k + 1, color="0.6", lw=0.8, ls=":", label="discounted" if k == found.discounted[0] else None)
    curve.plot(numbers, readings, ".", color="C0", mfc="C0", ms=3, label="reading")
    extreme, label = (np.fmax, "highest so far") if goal == "max" else (np.fmin, "lowest so far")
    curve.step(numbers, extreme.accumulate(readings), where="post", color="0.4", lw=1, label=label)
    if found.step_at is not None:
        curve.axvline(found.step_at + 0.5, color="C3", lw=1, ls="--", label="step in level")
    curve.plot(numbers[-1], found.dbm, "o", color="C3", ms=8, mew=1.5, label="best pattern, read again")
    poor = slice(1 - ending(len(numbers)), None, 2)
    curve.plot(numbers[poor], readings[poor], "s", color="C1", ms=6, label="poor pattern, read again")
    curve.set(xlabel="Reading", ylabel="Power (dBm)")
    curve.set_title(f"Method: {method}" if found.responds else "THE READINGS DO NOT SEEM TO RESPOND")
    figure.legend(loc="outside lower left", ncols=3 if found.step_at is not None else 5)
    draw_pattern(surface, found.pattern, states, f"Best pattern: {found.dbm:.2f} dBm")
