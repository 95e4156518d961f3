"""`risgym record`."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

import agents
from risgym.envs.registry import DEFAULT_ID
from risgym_scripts.arguments import flags
from risgym_scripts.output import terminal


@flags.adding(flags.ENV_OPTIONS)
def record(
    context: Context,
    out: Annotated[Path, Option(help="The .npz file to write.")],
    env: flags.Env = None,
    episodes: Annotated[int, Option(help="Training episodes to record.")] = 2000,
    solver: Annotated[
        str | None,
        Option(help="The teacher: a solver, or your own as MODULE:FUNCTION. By default the reference, fp or best."),
    ] = None,
    seed: flags.Seed = 0,
    overwrite: flags.Overwrite = False,
) -> None:
    """Record the oracle's actions, for an agent to clone."""
    options = flags.env_options(context.params)
    with terminal.progress_bar() as progress:
        agents.record(
            env or DEFAULT_ID,
            out,
            episodes=episodes,
            solver=solver,
            seed=seed,
            overwrite=overwrite,
            progress=progress,
            **options,
        )
    terminal.note(f"Wrote {episodes:,} episodes to {out}.")
