"""Compare policies on the same held-out episodes."""

import logging
import os
from collections.abc import Iterable, Mapping
from typing import Any

from agents.scoring import notes
from agents.scoring.challenge import challenged
from agents.scoring.entrants import entrant, is_agent
from agents.scoring.episodes import Episodes, Progress, play, playable_episodes, quiet
from agents.scoring.references import REFERENCES
from agents.scoring.report import Report, compare
from agents.scoring.rows import untrained_names
from agents.scoring.together import play_together
from risgym import checks, plugins
from risgym.envs.advice import advise
from risgym.envs.registry import DEFAULT_ID, full_id
from risgym.envs.scenario import Scenario
from solvers.policies.oracle import reference_for
from solvers.policies.registry import baselines_for


def evaluate(
    policies: Mapping[str, Any] | Iterable[str] = (),
    env_id: str = DEFAULT_ID,
    *,
    episodes: int = 1000,
    seed: int = 0,
    versus: str | None = None,
    bound: bool = True,
    deterministic: bool | None = None,
    progress: Progress = quiet,
    **options: Any,
) -> Report:
    """Play `policies` on the same test episodes, beside the optimiser, `peak`, `random` and the baselines.

    Each row of runs or shipped agents brings a row `untrained`, of the same networks at step 0. On a general
    link the optimiser is checked, and raised wherever an independent search or any row did better. With dynamics the
    optimiser is `plan`, which is checked likewise, the 0 of the score is `myopic`, and a value is a step's mean reward.

    Args:
        policies: Row names, each with one of the following, or with a list of them that are seeds of one method:
            anything with SB3's `predict`; a function from observation to action; a class or function that takes
            `task` or `env` and makes one of those; a function from `link` to phases; "module:name" of any of them;
            a solver's or baseline's name; "pretrained"; a run folder; or a team, which is a dict with a model or a
            function for each agent of `risgym.parallel_env`.
        env_id: A risgym env id, with `options` as in `gym.make`.
        episodes: How many to play; a channel file's test split may hold fewer.
        seed: Chooses the episodes, from a stream that training cannot draw.
        versus: The row from which paired differences are taken; by default the optimiser that is the 1 of the score.
        bound: List the certified upper bound, which exists for one user.
        deterministic: True makes every learned policy take its likeliest action, and False makes it sample. By default
            a risgym agent acts as its run says, and any other model is deterministic.
        progress: Called with a label, the episodes done and the total.
    """
    advise(scenario := held_out(env_id, options), options, env_id)
    return evaluate_in(scenario, policies, env_id, episodes, seed, versus, bound, deterministic, progress)


def evaluate_in(
    scenario: Scenario,
    policies: Mapping[str, Any] | Iterable[Any],
    env_id: str,
    episodes: int,
    seed: int,
    versus: str | None,
    bound: bool,
    deterministic: bool | None,
    progress: Progress,
    policy_class: Any = None,
) -> Report:
    """`evaluate` in a scenario that has been made already. `policy_class` is for runs trained with one."""
    episodes = playable_episodes(scenario, episodes)
    reference = reference_for(scenario)
    deterministic = None if deterministic is None else checks.flag("deterministic", deterministic)
    lineup: dict[str, list[Any]] = {}
    for name, members in _rows(policies).items():
        try:
            lineup[name] = [entrant(member, env_id, scenario, policy_class) for member in members]
        except ValueError as error:
            raise ValueError(f"policy {name!r}: {error}") from error
    untrained = untrained_names([name for name, members in lineup.items() if all(map(is_agent, members))], lineup)
    lineup |= {first: [agent._untrained(scenario) for agent in lineup[name]] for name, first in untrained.items()}
    ceilings = ["bound"] if bound and REFERENCES["bound"].fits(scenario) else []
    standard = {}  # the row of each built-in method, whose name a user's row may have taken
    floors = [] if scenario.dynamics else ["peak", "random"]  # `myopic` is among the baselines
    for name in [*ceilings, reference, *baselines_for(scenario), *floors]:
        standard[name] = name if lineup.get(name, [name]) == [name] else f"{name} (standard)"
        lineup[standard[name]] = [name]
    versus = checks.choice("row for versus", reference if versus is None else versus, lineup)

    results: dict[str, list[Episodes]] = {}
    own = {name: members for name, members in lineup.items() if name not in standard.values()}
    for place, (name, members) in enumerate(own.items(), 1):  # the user's come first, so that a fault shows at once
        label = f"{name}, row {place} of {len(lineup)}"
        try:
            results[name] = [play(m, scenario, episodes, seed, progress, label, deterministic, None) for m in members]
        except ValueError as error:
            raise ValueError(f"policy {name!r}: {error}") from error
    built_in = play_together(list(standard), scenario, episodes, seed, progress)
    results |= {standard[name]: [played] for name, played in built_in.items()}
    if scenario.dynamics:
        progress(f"checking {reference}", episodes - 1, episodes)
    results, challenge = challenged({name: results[name] for name in lineup}, standard[reference], scenario, seed)
    comparison = compare(results, scenario, versus, standard, untrained, challenge)
    for warning in notes.reference_warnings(comparison) + notes.warnings(comparison.rows.values(), deterministic):
        logging.getLogger("risgym").warning("%s", warning)
    about = {"env_id": full_id(env_id), "scenario": scenario.to_dict(), "episodes": episodes, "seed": seed}
    return Report(**vars(comparison), **about, deterministic=deterministic, results=results)  # type: ignore[arg-type]


def held_out(env_id: str, options: dict[str, Any]) -> Scenario:
    """The scenario on its test split, unless `options` name another."""
    scenario = Scenario.from_id(env_id, options | {"split": options.get("split") or "test"})
    if scenario.split == "train" and scenario.finite is None:
        raise ValueError("scores come from episodes that training cannot draw; use split='test' or 'validation'")
    return scenario


def _rows(policies: Mapping[str, Any] | Iterable[Any]) -> dict[str, list[Any]]:
    """Each row's name and members. Policies that come without names are named after themselves."""
    named: dict[str, Any] = dict(policies) if isinstance(policies, Mapping) else {}
    if not isinstance(policies, Mapping):
        for policy in policies if isinstance(policies, Iterable) and not isinstance(policies, str) else [policies]:
            name = str(policy) if isinstance(policy, str | os.PathLike) else plugins.name_of(policy).partition(":")[2]
            while name in named and named[name] != policy:
                name += "'"
            named[name] = policy
    rows = {name: list(group) if isinstance(group, list | tuple) else [group] for name, group in named.items()}
    for name, members in rows.items():
        if not isinstance(name, str) or not members:
            raise ValueError(f"each row needs a text name and at least one policy, got {name!r}: {members!r}")
    return rows
