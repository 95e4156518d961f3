"""Run this to renew the manual's pages that are made from the source."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
MADE = "<!-- Made from the source by .ci/pages.py. Edit the source, and run that again. -->\n"


def options_page() -> str:
    from risgym.envs.meanings import MEANINGS, default

    page = f"""# Env options

{MADE}
Pass these to `gym.make`, `gym.make_vec`, `risgym.draw_links` or any function of `agents` that takes an id. On the
command line they are `--set KEY=VALUE`. `None` gives the default, and [an id](environments.md) changes some defaults.
[The model](model.md) has the formulas behind them, and `help(env.unwrapped)` prints this list.
"""
    for group, meanings in MEANINGS.items():
        page += f"\n## {group}\n\n| Option | Default | Meaning |\n|---|---|---|\n"
        for name, meaning in meanings.items():
            page += f"| `{name}` | {default(name) and f'`{default(name)}`'} | {meaning} |\n"
    return page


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


PAGES = {"options.md": options_page, "commands.md": commands_page}


if __name__ == "__main__":
    for name, make in PAGES.items():
        (ROOT / "docs" / name).write_text(make(), encoding="utf-8")
