"""Compare policies on the same held-out episodes."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from agents.runs import shipped_folder
from agents.scoring.adapters import actor, bound_to, is_ours
from agents.scoring.episodes import REFERENCES, Episodes, Progress, play, playable_episodes, quiet
from agents.scoring.report import Report, ranked, summarise
from risgym import checks
from risgym.envs.core import Core
from risgym.envs.registry import DEFAULT_ID, full_id
from risgym.envs.scenario import Scenario
from solvers.policies.registry import NAMES as NAMED_POLICIES
from solvers.policies.registry import rivals_for

NAMES = (*NAMED_POLICIES, *REFERENCES, "pretrained")


def evaluate(
    policies: Mapping[str, Any] | Iterable[str] = (),
    env_id: str = DEFAULT_ID,
    *,
    episodes: int = 1000,
    seed: int = 0,
    versus: str = "fp",
    bound: bool = True,
    progress: Progress = quiet,
    **options: Any,
) -> Report:
    """Play `policies` on the same test episodes, beside `fp`, `peak`, `random` and the scenario's unlearned rivals.

    Args:
        policies: Row names with, for each: anything with SB3's `predict`; a function from observation to action; a
            solver's or rival's name; "pretrained"; a run folder; or a list of these, which are seeds of one method.
        env_id: A risgym env id, with `options` as in `gym.make`.
        episodes: How many to play; a channel file's test split may hold fewer.
        seed: Chooses the episodes, from a stream that training cannot draw.
        versus: The row from which paired differences are taken.
        bound: List the certified upper bound, which takes longer than most policies.
        progress: Called with a row's name, the episodes done and the total.
    """
    scenario = held_out(env_id, options)
    episodes = playable_episodes(scenario, episodes)
    if not isinstance(policies, Mapping):
        policies = {str(policy): policy for policy in ([policies] if isinstance(policies, str) else policies)}
    lineup: dict[str, list[Any]] = {}
    for name, group in policies.items():
        members = group if isinstance(group, list | tuple) else [group]
        if not isinstance(name, str) or not members:
            raise ValueError(f"each row needs a text name and at least one policy, got {name!r}: {group!r}")
        lineup[name] = [resolve(member, env_id, scenario) for member in members]
    standard = {}
    for name in ["bound"] * bound + ["fp", *rivals_for(scenario), "peak", "random"]:
        standard[name] = name if lineup.get(name, [name]) == [name] else f"{name} (standard)"
        lineup[standard[name]] = [name]
    checks.choice("row for versus", versus, lineup)

    results: dict[str, list[Episodes]] = {}
    for name, members in lineup.items():  # the user's come first, so that a fault in one shows at once
        try:
            results[name] = [play(member, scenario, episodes, seed, progress, name) for member in members]
        except ValueError as error:
            raise ValueError(f"policy {name!r}: {error}") from error
    peak, fp = results[standard["peak"]][0], results[standard["fp"]][0]
    rows = [summarise(name, runs, peak, fp, results[standard.get(versus, versus)]) for name, runs in results.items()]
    rows = ranked(rows)
    return Report(full_id(env_id), scenario.to_dict(), episodes, seed, versus, {row.name: row for row in rows}, results)


def held_out(env_id: str, options: dict[str, Any]) -> Scenario:
    """The scenario on its test split, unless `options` name another."""
    scenario = Scenario.from_id(env_id, options | {"split": options.get("split") or "test"})
    if scenario.split == "train" and scenario.channels is None:
        raise ValueError("scores come from episodes that training cannot draw; use split='test' or 'validation'")
    return scenario


def run_folder(policy: Any, env_id: str) -> Path | None:
    """The run folder that `policy` names, if it names one. An unknown name is an error."""
    if isinstance(policy, str) and policy in NAMES:
        return shipped_folder(env_id) if policy == "pretrained" else None
    if isinstance(policy, str) and not os.path.exists(policy) and not any(mark in policy for mark in "/\\"):
        checks.choice(
            "policy (a name, or a run folder)",
            policy,
            [name for name in NAMES if name.split("-")[0] in (name, "fp", "no")],
        )
    return Path(policy) if isinstance(policy, str | os.PathLike) else None


def resolve(policy: Any, env_id: str, scenario: Scenario) -> Any:
    """Load `policy` if it is stored, and check that it can be scored in `scenario`."""
    core = Core(scenario, 1)
    if (folder := run_folder(policy, env_id)) is not None:
        from agents.agent import load  # loads torch

        policy = load(folder, core)
    if not (isinstance(policy, str) and policy in REFERENCES):
        actor(bound_to(policy, core, 0))
    if is_ours(policy) and hasattr(policy, "_run"):
        policy._run.check_held_out(scenario)
    return policy
