"""`risgym bench`."""

import os
import platform
from pathlib import Path
from typing import Annotated, Any

from threadpoolctl import threadpool_limits
from typer import Option

from risgym import checks
from risgym.files.storage.stored import header
from risgym.files.storage.writing import require_free, write_json
from risgym_scripts.arguments import flags
from risgym_scripts.benchmarks.registry import PARTS, load
from risgym_scripts.output import terminal


def bench(
    only: Annotated[list[str] | None, Option(help=f"Run only this part: {', '.join(PARTS)}. Repeatable.")] = None,
    quick: Annotated[bool, Option("--quick", help="Small sizes and few repeats: a check, not a measurement.")] = False,
    out: Annotated[Path | None, Option(help="A JSON file for the results.")] = None,
    seed: flags.Seed = 0,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Time the solvers and envs beside what you would use instead.

    Everything runs on one thread unless it says otherwise. Keep the machine idle meanwhile.
    """
    parts = [checks.choice("part", part, PARTS) for part in only or PARTS]
    if out:
        require_free(out, overwrite, folder=False)
    machine = {"platform": platform.platform(), "python": platform.python_version(), "cores": os.cpu_count()}
    results: dict[str, Any] = header("bench") | {"machine": machine}
    done, total = 0, sum(PARTS[part].seconds for part in parts)
    with terminal.progress_bar() as progress:
        for part in parts:
            progress(f"Measuring {part}", done, total)
            measure = load(part)  # first, since only a BLAS that is loaded can be limited
            with threadpool_limits(1):
                results[part] = list(measure(seed, quick))
            done += PARTS[part].seconds
        progress("Measured", done, total)
    if out:
        write_json(out, results)
    if json:
        terminal.show_json(results)
        return
    for part in parts:
        rows = results[part]
        cells = [[key.replace("_", " ") for key in rows[0]], *([_text(*item) for item in row.items()] for row in rows)]
        terminal.show_table(str(load(part).__doc__).splitlines()[0], cells)


def _text(key: str, value: Any) -> str:
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if key.split("_")[0] == "se":
        return f"{value:z.4f}"
    return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
