"""The entry point. Exit codes: 0 done, 1 a score or a cell failed, 2 bad input, 130 interrupted."""

import functools
import io
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

import risgym
from risgym_scripts.commands import bench, demo, evaluate, fit, record, reproduce, solve, sweep, train
from risgym_scripts.output import terminal

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"risgym {risgym.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Train agents that control a reconfigurable intelligent surface, and score them against an optimiser."""


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """`command`, with any error as one message. RISGYM_TRACEBACK=1 lets it through instead."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            with terminal.library_messages():
                command(**arguments)
        except KeyboardInterrupt:
            terminal.note("Interrupted.")
            raise typer.Exit(130) from None
        except Exception as error:
            if isinstance(error, typer.Exit | BrokenPipeError) or os.environ.get("RISGYM_TRACEBACK"):
                raise
            expected = isinstance(error, ValueError | OSError)
            terminal.note(f"Error: {error}" if expected else f"Error: {error!r}. RISGYM_TRACEBACK=1 shows where.")
            raise typer.Exit(2) from None

    return run


for _command in (
    *(demo.demo, train.train, evaluate.evaluate, solve.solve, reproduce.reproduce, sweep.sweep, bench.bench),
    *(record.record, fit.fit),
):
    app.command()(_guarded(_command))


def main() -> None:
    """Run the `risgym` command."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal that cannot show ± must not cost the results
    app(prog_name="risgym")
