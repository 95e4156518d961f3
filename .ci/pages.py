"""Run this to renew the manual's pages that are made from the source."""

import re
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).parents[1]
MADE = "<!-- Made from the source by .ci/pages.py. Edit the source, and run that again. -->\n"


def options_page() -> str:
    from risgym.envs.meanings import MEANINGS, default
    from risgym.envs.registry import SCENARIOS

    page = f"""# Env options

{MADE}
Pass these to `gym.make`, `gym.make_vec`, `risgym.draw_links` or any function of `agents` that takes an id. On the
command line they are `--set KEY=VALUE`. `None` gives the default, and [an id](#the-ids) changes some defaults.
[The model](model.md) has the formulas behind them, and `help(env.unwrapped)` prints this list.
"""
    for group, meanings in MEANINGS.items():
        page += f"\n## {group}\n\n| Option | Default | Meaning |\n|---|---|---|\n"
        for name, meaning in meanings.items():
            page += f"| `{name}` | {default(name) and f'`{default(name)}`'} | {meaning} |\n"
    page += "\n## The ids\n\n| Id | Changes to the defaults |\n|---|---|\n"
    for name, options in SCENARIOS.items():
        page += f"| `{name}` | {', '.join(f'`{key}={value!r}`' for key, value in options.items())} |\n"
    return page


def settings_page() -> str:
    import inspect

    from agents.algorithms.choosing import choose_settings
    from agents.settings import SETTINGS, Settings
    from risgym.envs.registry import SCENARIOS
    from risgym.envs.scenario import Scenario

    page = f"""# Training settings

{MADE}
Give these to [training](training.md) as `--setting KEY=VALUE`, or as `settings=` in Python. What you leave out comes
from a preset, or else is the default here. A setting that the algorithm and policy do not use is named in a warning.

| Setting | Default | Meaning |
|---|---|---|
"""
    described = inspect.cleandoc(Settings.__doc__).split("Attributes:")[1].replace("\n        ", " ")
    for name, meaning in re.findall(r"^    (\w+): (.*)", described, flags=re.M):
        page += f"| `{name}` | `{getattr(Settings, name)}` | {meaning} |\n"
    page += """
## Presets

They were tuned on validation episodes, and follow the task's options. `run.json` records the values that a run used.

| Id | `algorithm` | `policy` | Changes to the defaults |
|---|---|---|---|
"""
    ids = [name.removeprefix("risgym/") for name in SCENARIOS]
    choices = [(env, {"algorithm": name}) for name in ("ppo", "gradient", "episodic") for env in ids]
    choices += [("Link-v0", {"algorithm": name}) for name in ("sac", "td3", "ddpg")]
    choices += [("Link-v0", {"algorithm": name, "policy": "mlp"}) for name in ("ppo", "sac", "td3", "ddpg")]
    choices += [("Link-v0", {"algorithm": "dqn"})]
    rows: dict[str, list[str]] = {}
    for env, given in choices:
        options = {"action": "codebook", "codebook": "dft"} if given["algorithm"] == "dqn" else {}
        with suppress(ValueError):  # the algorithm does not fit this id
            chosen = choose_settings(Scenario.from_id(env, options).task, given)
            changed = [name for name in SETTINGS[2:] if getattr(chosen, name) != getattr(Settings, name)]
            changes = ", ".join(f"`{name}={getattr(chosen, name)}`" for name in changed)
            rows.setdefault(f"`{chosen.algorithm}` | `{chosen.policy}` | {changes}", []).append(f"`{env}`")
    return page + "".join(f"| {', '.join(envs)} | {row} |\n" for row, envs in rows.items())


def commands_page() -> str:
    import inspect

    from typer.main import get_command

    from risgym_scripts.cli import app

    page = f"""# Commands

{MADE}
`risgym COMMAND --help` prints the same. A command exits with 0 when it is done, 1 when a result falls short, 2 on bad
input and 130 when it is interrupted.
"""
    for name, command in get_command(app).commands.items():  # type: ignore[attr-defined]
        about = re.sub(
            r"^Example: (.*)", r"Example: `\1`", inspect.cleandoc(command.help).replace("\b\n", ""), flags=re.M
        )
        page += f"\n## {name}\n\n{about}\n\n| Argument or flag | Default | Meaning |\n|---|---|---|\n"
        for parameter in command.params:
            words = [*parameter.opts, *parameter.secondary_opts]
            spelt = ", ".join(f"`{word if word.startswith('-') else word.upper()}`" for word in words)
            unset = parameter.default is None or parameter.default is False or parameter.required
            meaning = (parameter.help or "").replace("|", "\\|")
            page += f"| {spelt} | {'' if unset else f'`{parameter.default}`'} | {meaning} |\n"
    return page


def api_page() -> str:
    import importlib
    import inspect

    page = f"""# Python API

{MADE}
The public names of the three packages, each with the start of its docstring. `help()` prints the rest.
"""
    for package in map(importlib.import_module, ("risgym", "solvers", "agents")):
        page += f"\n## {package.__name__}\n\n| Name | What it is |\n|---|---|\n"
        for name in package.__all__:
            if not callable(thing := getattr(package, name)):
                page += f"| `{name}` | `{thing}` |\n"
                continue
            try:
                given = [p for p in inspect.signature(thing).parameters.values() if not p.name.startswith("_")]
            except ValueError:  # a warning's class has no signature
                given = []
            words = ", ".join("*" * {p.VAR_POSITIONAL: 1, p.VAR_KEYWORD: 2}.get(p.kind, 0) + p.name for p in given)
            summary = " ".join(inspect.getdoc(thing).split("\n\n")[0].split()).replace("|", "\\|")
            page += f"| `{name}({words})` | {summary} |\n"
    return page


PAGES = {"api.md": api_page, "options.md": options_page, "settings.md": settings_page, "commands.md": commands_page}


if __name__ == "__main__":
    for name, make in PAGES.items():
        (ROOT / "docs" / name).write_text(make(), encoding="utf-8")
