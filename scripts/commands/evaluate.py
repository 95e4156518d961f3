"""`risgym evaluate`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option

from agents.scoring.evaluation import evaluate_in, held_out
from agents.scoring.places import coverage
from risgym import checks
from risgym.envs.advice import advise
from risgym.envs.registry import DEFAULT_ID, full_id
from risgym.files.storage.writing import require_free
from risgym_scripts.arguments import flags, lineup
from risgym_scripts.output import comparison, paths, site_map, terminal


@flags.adding(flags.ENV_OPTIONS)
def evaluate(
    context: Context,
    policies: Annotated[
        list[str] | None,
        Argument(
            help="Run folders, solvers (fp, ao, best, joint, ...), baselines, `pretrained`, or your own policy or "
            "solver as module:name. A solver's name may end in @observed or @averaged. NAME=POLICY names a row. "
            "Runs that differ only in their seed, or share a NAME, form one row."
        ),
    ] = None,
    env: flags.Env = None,
    episodes: Annotated[int, Option(help="Test episodes.")] = 1000,
    seed: Annotated[int, Option(help="Chooses the test episodes.")] = 0,
    versus: Annotated[
        str | None, Option(help="The row from which paired differences are taken. By default the optimiser.")
    ] = None,
    bound: Annotated[bool, Option(help="List the certified upper bound, which exists for one user.")] = True,
    deterministic: Annotated[
        bool | None,
        Option(
            "--deterministic/--no-deterministic",
            help="Take each learned policy's likeliest action, or sample. By default a run decides for itself, and "
            "your own models are deterministic.",
        ),
    ] = None,
    policy: Annotated[
        str | None, Option(metavar="MODULE:CLASS", help="The policy class of runs that were trained with your own.")
    ] = None,
    min_score: Annotated[float | None, Option(help="Exit with 1 if a named policy's score is below this.")] = None,
    out: Annotated[
        Path | None,
        Option(help="A folder for JSON, per-episode CSV, tables and plots, and a map of a site or of the paths."),
    ] = None,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Compare agents and solvers on the same unseen episodes.

    The env is the one that the runs trained in, changed by any options given here; --env starts from that id's
    defaults instead. Example: risgym evaluate runs/noisy ao --out results/noisy
    """
    if min_score is not None and not policies:
        raise ValueError("--min-score needs a policy to check")
    threshold = None if min_score is None else checks.number("--min-score", min_score)
    if out:
        require_free(out, overwrite, folder=True)
    rows = lineup.group(policies or [])
    if policy and not lineup.uses_own_class(rows):
        raise ValueError("--policy is for runs trained with your own policy class, and none of these is one")
    env_id, base = (full_id(env), {}) if env else lineup.training_env(rows) or (DEFAULT_ID, {})
    options = flags.env_options(context.params, base, env_id)
    if isinstance(file := base.get("channels"), str) and options["channels"] == file and not Path(file).exists():
        raise ValueError(f"the run's channel file {file} is gone; give --channels, or --env for generated channels")
    with contextlib.redirect_stdout(sys.stderr):  # a user's code may print
        advise(scenario := held_out(env_id, options), options, env_id, stored=base)
        with terminal.progress_bar() as progress:
            report = evaluate_in(scenario, rows, env_id, episodes, seed, versus, bound, deterministic, progress, policy)
            by_place = coverage(report, scenario, rows, progress, policy) if out and scenario.site else None
    if report.episodes < episodes:
        terminal.note(f"The file's {scenario.split} split has {report.episodes:,} channel(s); each was played once.")
    if out:
        comparison.write(report, out)
        if by_place:
            site_map.write(by_place, scenario, out / "map.png")
        if scenario.moves:
            paths.write(report, scenario, out / "paths.png")
        terminal.note(f"Wrote the report, tables and plots to {out}.")
    comparison.show(report, json)
    if threshold is not None:
        scores = {name: report[name].score for name in rows}
        if failed := [name for name, score in scores.items() if score is None or score < threshold]:
            terminal.note(f"Below --min-score {threshold:g}: {', '.join(failed)}")
            raise Exit(1)
