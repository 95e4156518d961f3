"""Turn the policies on a command line into named rows."""

import os
from pathlib import Path
from typing import Any

from agents.runs import CONFIG, Run
from agents.scoring.entrants import is_built_in


def group(arguments: list[str]) -> dict[str, list[str]]:
    """Row names with their policies. Runs that differ only in seed share a row, named by what their paths share."""
    rows: dict[str, list[str]] = {}
    families: list[list[str]] = []
    for argument in dict.fromkeys(arguments):
        name, equals, policy = argument.partition("=")
        if equals and not os.path.exists(argument):
            rows.setdefault(name, []).append(policy)
        elif family := next((family for family in families if _are_seeds(family, argument)), None):
            family.append(argument)
        else:
            families.append([argument])
    for family in families:
        name = family[0] if len(family) == 1 else os.path.commonprefix(family) + "*"  # noqa: RUF071  (a label)
        while name in rows:
            name += "'"
        rows[name] = family
    return rows


def training_env(rows: dict[str, list[str]]) -> tuple[str, dict[str, Any]] | None:
    """The env id and options that the runs among `rows` trained in, if there are any runs."""
    runs = [run for members in rows.values() for member in members if (run := _run(member))]
    if any({"env", "options", "channels"} & set(run.differences(runs[0])) for run in runs):
        raise ValueError("the runs trained in different envs; choose the one to compare them in with --env and --set")
    return (runs[0].env_id, {key: value for key, value in runs[0].options.items() if key != "split"}) if runs else None


def uses_own_class(rows: dict[str, list[str]]) -> bool:
    """Whether a run among `rows` was trained with a user's own policy class."""
    return any(run.settings.own_policy for members in rows.values() for member in members if (run := _run(member)))


def _run(policy: str) -> Run | None:
    return Run.read(Path(policy)) if not is_built_in(policy) and os.path.exists(os.path.join(policy, CONFIG)) else None


def _are_seeds(family: list[str], policy: str) -> bool:
    run, others = _run(policy), [_run(member) for member in family]
    return run is not None and all(other is not None and run.differences(other) == ["seed"] for other in others)
