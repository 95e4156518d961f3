"""`risgym export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import agents
from risgym_scripts.arguments import flags
from risgym_scripts.output import terminal


def export(
    run: Annotated[Path, Argument(help="A run folder.")],
    out: Annotated[Path | None, Option(help="The ONNX file. By default agent.onnx in the run folder.")] = None,
    policy: Annotated[str | None, Option(metavar="module:Class", help="Your own class, if the run has one.")] = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Write a trained agent as ONNX, once that has been seen to give the agent's own actions."""
    with terminal.progress_bar() as progress:
        progress("exporting", 0, 0)
        agents.export(agents.load(run, policy=policy), out := out or run / "agent.onnx", overwrite=overwrite)
    terminal.note(f"Wrote {out}.")
