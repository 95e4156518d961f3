"""The entry point. Exit codes: 0 done, 1 a score, a cell or a check failed, 2 bad input, 130 interrupted."""

import functools
import io
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import risgym
from risgym_scripts.commands import (
    bench,
    demo,
    evaluate,
    export,
    fit,
    record,
    reproduce,
    solve,
    sweep,
    trace,
    train,
    tune,
    twin,
)
from risgym_scripts.output import terminal

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # so that brackets in help and in users' text are not read as markup
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class _Command(TyperCommand):
    """Lists flags under their `rich_help_panel`, which Typer itself does only when it also reads markup."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                section = sections.setdefault(getattr(parameter, "rich_help_panel", None) or usual, [])
                section.append((record[0], record[1].replace("\\[", "[")))  # Typer may escape markup even here
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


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
    *(record.record, export.export, fit.fit, trace.trace, tune.tune, twin.twin),
):
    app.command(cls=_Command)(_guarded(_command))


def main() -> None:
    """Run the `risgym` command."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal that cannot show ± must not cost the results
    app(prog_name="risgym")
