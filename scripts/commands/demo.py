"""`risgym demo`."""

import itertools
import subprocess
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import agents
from agents.scoring.episodes import MAX_EPISODES
from risgym import checks
from risgym.envs.registry import DEFAULT_ID
from risgym.files.storage.writing import require_free
from risgym_scripts.arguments import flags
from risgym_scripts.output import comparison, terminal
from risgym_scripts.output.curves import draw_curve

_COMPILE = """
import risgym, solvers
link = risgym.draw_links(2, seed=0)
solvers.solve(link, "pga"), solvers.solve(link, "mm"), solvers.upper_bound(link)
"""


def demo(
    out: Annotated[Path | None, Option(help="Results folder. By default results/demo, or the next free name.")] = None,
    timesteps: Annotated[int, Option(help="Training steps.")] = 327_680,
    episodes: Annotated[int, Option(help="Unseen channels to compare on.")] = 1000,
    seed: flags.Seed = 0,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Train a PPO agent and compare it with the paper's optimiser."""
    names = itertools.chain(["demo"], (f"demo-{number}" for number in itertools.count(2)))
    out = out or Path("results", next(name for name in names if overwrite or not Path("results", name).exists()))
    require_free(out, overwrite, folder=True)
    checks.integer("episodes", episodes, 1, MAX_EPISODES)
    terminal.note("Training PPO on random channels. The first run also compiles the solvers.")
    compilers: list[subprocess.Popen[bytes]] = []

    def training(label: str, done: int, total: int) -> None:
        if not compilers:  # training takes one core, so another fills the cache with the solvers that come after it
            compilers.append(subprocess.Popen([sys.executable, "-P", "-c", _COMPILE], stderr=subprocess.DEVNULL))
        progress(label, done, total)

    with terminal.progress_bar() as progress:
        settings = {"timesteps": timesteps, "checkpoint_steps": 32_768}
        agent = agents.train(
            DEFAULT_ID, out / "run", seed=seed, settings=settings, overwrite=overwrite, progress=training
        )
        for compiler in compilers:
            compiler.wait()
        policies = {"ppo": agent, "pga": "pga", "mm": "mm"}
        report = agents.evaluate(policies, DEFAULT_ID, episodes=episodes, seed=seed, progress=progress)
    draw_curve(out / "run")
    comparison.write(report, out)
    comparison.show(report, json)
    terminal.note("ppo is the new agent, and fp the paper's optimiser. peak sets the phases blindly.")
    terminal.note(f"The picture is {out / 'comparison.png'}, and the agent is in {out / 'run'}.")
