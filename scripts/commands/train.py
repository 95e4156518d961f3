"""`risgym train`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

import agents
from agents import replacement
from agents.algorithms.choosing import choose_settings
from agents.algorithms.registry import ALGORITHMS
from agents.policies.registry import POLICIES
from agents.runs import PARTS, Run
from agents.scoring.tables import form_for, with_spread, with_unit
from agents.settings import SETTINGS
from risgym import checks, plugins
from risgym.envs.advice import advise
from risgym.envs.options import with_absolute_paths
from risgym.envs.registry import DEFAULT_ID, full_id
from risgym.envs.scenario import Scenario
from risgym.files.storage.stored import header, reading
from risgym.files.storage.text import read_toml
from risgym_scripts.arguments import flags
from risgym_scripts.arguments.layers import layered
from risgym_scripts.output import terminal
from risgym_scripts.output.curves import draw_curve

_GIVEN_AGAIN = ("channels", "site", "constraints", "dynamics", *PARTS)  # which `resume` itself checks, like the policy
_SETTING_FLAGS = ("algorithm", "policy", "timesteps", "seed")


@flags.adding(flags.ENV_OPTIONS)
def train(
    context: Context,
    env: flags.Env = None,
    out: Annotated[Path | None, Option(help="The run folder. By default runs/ENV-ALGORITHM-SEED.")] = None,
    algorithm: Annotated[
        str | None, Option(help=f"One of {', '.join(ALGORITHMS)}. By default what suits the env.")
    ] = None,
    policy: Annotated[
        str | None,
        Option(help=f"One of {', '.join(POLICIES)}, or your own class as MODULE:CLASS. By default what fits."),
    ] = None,
    timesteps: Annotated[int | None, Option(help="Training steps. By default the preset's.")] = None,
    seed: Annotated[int | None, Option(help="The seed of everything random. By default 0.")] = None,
    setting: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="A hyperparameter, such as learning_rate=0.001. Repeatable.")
    ] = None,
    config: Annotated[Path | None, Option(help="A TOML file with env, [options] and [settings]. Flags win.")] = None,
    demonstrations: Annotated[Path | None, Option(help="Start by cloning this dataset from `risgym record`.")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on with the run in --out from its latest checkpoint.")] = False,
    tensorboard: Annotated[bool, Option("--tensorboard", help="Also log the learning curve for TensorBoard.")] = False,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Train an agent into a run folder.

    Example: risgym train --env NoisyCSI-v0 --set n_elements=64 --out runs/noisy
    """
    file = _read_config(config) if config else {}
    options = flags.env_options(context.params, file.get("options"), file.get("env"))
    given = file.get("settings", {}) | flags.key_values("--setting", setting)
    given |= {key: context.params[key] for key in _SETTING_FLAGS if context.params[key] is not None}
    env, demonstrations = env or file.get("env"), demonstrations or file.get("demonstrations")
    if resume and overwrite:
        raise ValueError("--resume keeps the run and --overwrite replaces it; give one of them")
    if not (resume and out):
        scenario = Scenario.from_id(env := full_id(env or DEFAULT_ID), options)
        settings = choose_settings(scenario.task, given, cloned=demonstrations is not None)
        run = Run.plan(env, options, scenario, settings, demonstrations)
        out = out or Path("runs", f"{env.removeprefix('risgym/')}-{run.settings.algorithm}-{run.settings.seed}")
        advise(scenario, options, env)
    assert out is not None
    if resume:
        run = Run.read(replacement.current(out))
        if differences := _differences(run, env, options, given, demonstrations):
            raise ValueError(
                f"the run in {out} began with another {', '.join(differences)}; give only --out and --resume"
            )
    try:
        with terminal.progress_bar() as progress:
            if resume:
                again = {"policy": given.get("policy")} | {key: options.get(key) for key in _GIVEN_AGAIN}
                agents.resume(out, **again, tensorboard=tensorboard, progress=progress)
            else:
                from agents.training.loop import start  # loads torch

                start(run, scenario, out, tensorboard=tensorboard, overwrite=overwrite, progress=progress)
    except KeyboardInterrupt:
        terminal.note(f"To go on from the latest checkpoint: risgym train --out {out} --resume{_own_code(run)}")
        raise
    curve = draw_curve(out)
    best = max(curve, key=run.settings.merit)
    if json:
        terminal.show_json(header("curve") | {"run": str(out), "best": best, "curve": curve})
    else:
        keys = {"se": "SE", "final_se": "final SE"}
        if "value" in best:
            name = run.scenario.value_name
            keys = {"value": with_unit(name, run.scenario.value_unit), "final_value": f"final {name}", "se": "SE"}
        if "final_feasible" in best:
            keys["final_feasible"] = "final feasible"
        keys |= {"score": "score", "final_score": "final score"}
        if run.scenario.dynamics:
            keys = {key: heading for key, heading in keys.items() if not key.startswith("final_")}
        cells = [["checkpoint", "step", *keys.values()]]
        for name, row in (("best", best), ("latest", curve[-1])):
            cells.append([name, f"{row['step']:,}", *(_figure(key, row[key]) for key in keys)])
        terminal.show_table(f"Validation episodes, after {curve[-1]['seconds']:.0f} s of training", cells)
    terminal.note(f"To score it on test episodes: risgym evaluate {out}{_own_code(run)}")


def _figure(key: str, value: float | None) -> str:
    return with_spread(value, None, form=form_for([value] * ("value" in key)))


def _differences(
    run: Run, env: str | None, options: dict[str, Any], given: dict[str, Any], demonstrations: Any
) -> list[str]:
    """What was given now and is not as in `run`."""
    differs = {"env": env and full_id(env) != run.env_id, "demonstrations": demonstrations and not run.demonstrations}
    if options.keys() - {*_GIVEN_AGAIN}:
        scenario = Scenario.from_id(run.env_id, layered(run.options, options))
        split = run.options.get("split") or "train"
        differs["options"] = (scenario.bare().to_dict(), scenario.split) != (run.scenario.to_dict(), split)
    for name, value in checks.table("setting", given, SETTINGS).items():
        differs[name] = name != "policy" and value != getattr(run.settings, name)
    return [name for name, differ in differs.items() if differ]


def _own_code(run: Run) -> str:
    """The flags that name the user's code again, since no command imports what only a run names."""
    names = {"policy": run.settings.own_policy and run.settings.policy}
    names |= {
        key: value.get("function", False) for key in _GIVEN_AGAIN if isinstance(value := run.options.get(key), dict)
    }
    functions = [entry["function"] for entry in run.options.get("constraints") or () if "function" in entry]
    names["constraints"] = ",".join(dict.fromkeys(functions))
    parts = run.options.get("dynamics") or ()
    names["dynamics"] = ",".join(part["function"] for part in parts if isinstance(part, dict) and "function" in part)
    return "".join(f" --{flag} {name}" for flag, name in names.items() if name)


def _read_config(path: Path) -> dict[str, Any]:
    """Paths and modules in the file count from its folder."""
    plugins.search_in(path.parent)
    content = read_toml(path)
    with reading(path):
        checks.table("top-level", content, ("env", "demonstrations", "options", "settings"))
        content["options"] = with_absolute_paths(checks.table("options", content.get("options", {})), path.parent)
        checks.table("settings", content.get("settings", {}))
        if isinstance(content.get("demonstrations"), str):
            content["demonstrations"] = path.parent / content["demonstrations"]
    return content
