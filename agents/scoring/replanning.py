"""Check `plan`, the reference of a task with dynamics, and raise it wherever something else did better.

A far longer search tries the first few episodes, and every row's actions are compared with it episode by episode.
Actions that win are polished, and the results are always those of playing the actions in the env.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from agents.scoring.episodes import Episodes, first_seed
from agents.scoring.rows import Challenge
from agents.scoring.tally import Tally
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from risgym.tensors import working
from solvers.planning.planner import FULL, THOROUGH, Planner, batch_limit

_SEARCHED = 2, 12  # episodes, at least and at most
_EPISODES_PER_SEARCHED = 25
_NOTICEABLE = 1e-4  # a gain, as a share of the plan's mean lead over the worst row


def replanned(
    results: Mapping[str, Sequence[Episodes]], name: str, scenario: Scenario, seed: int
) -> tuple[dict[str, Any], Challenge]:
    """As `challenged`, for the row `name` of `plan`."""
    played: Any = results[name][0]
    count = len(played.value)
    worst = min(run.value.mean() for runs in results.values() for run in runs)
    margin = _NOTICEABLE * (played.value.mean() - worst or abs(worst))
    actions = played.actions.copy()
    values = played.value.copy()

    beaten_by = {}
    for row, runs in results.items():
        comparable: Any = [run for run in runs if run.actions is not None and run.actions.shape == actions.shape]
        wins = [run.value > played.value + margin for run in comparable]
        if np.any(wins):
            beaten_by[row] = int(np.any(wins, axis=0).sum())
        for run in comparable:
            taken = run.value > values + margin
            actions[taken] = run.actions[taken]
            values[taken] = run.value[taken]
    beaten = np.flatnonzero(values > played.value)

    searched = np.arange(min(count, np.clip(count // _EPISODES_PER_SEARCHED, *_SEARCHED)))
    with working(gradient=True):
        search = Planner(begun(scenario, seed, searched), [seed, count])
        search.search(THOROUGH)
        for numbers in _in_batches(beaten, scenario):
            planner = Planner(begun(scenario, seed, numbers), seed)
            planner.polish(FULL, planner.replay(actions[numbers]))
            actions[numbers] = planner.actions
            values[numbers] = planner.values
    found = search.values > values[searched] + margin
    actions[searched[found]] = search.actions[found]

    raised = played
    if len(beaten) or found.any():
        raised = replace(_replayed(actions, scenario, seed, played), seconds_per_decision=played.seconds_per_decision)
    rises = raised.value - played.value
    lead = raised.value.mean() - worst
    challenge = Challenge(
        searched_episodes=len(searched),
        search_starts=THOROUGH.starts,
        search_steps=Planner.ticks(scenario, THOROUGH),
        search_wins=int((search.values > played.value[searched] + margin).sum()),
        search_error=None,
        beaten_by=beaten_by,
        raised_episodes=int((rises > margin).sum()),
        rise=float(rises.mean()),
        shortfall=float(max(rises.mean(), rises[searched].mean()) / lead) if lead > margin else 0.0,
        env_precoder_loss=None,
    )
    return {**results, name: [raised]}, challenge


def begun(scenario: Scenario, seed: int, numbers: Array) -> Core:
    """An env at the start of the episodes `numbers` of an evaluation's `seed`."""
    core = Core(scenario, len(numbers))
    core.seed(first_seed(seed) + numbers)
    core.reset(numbers if scenario.channels else None)
    return core


def _in_batches(numbers: Array, scenario: Scenario) -> list[Array]:
    size = batch_limit(scenario)
    return [numbers[first : first + size] for first in range(0, len(numbers), size)]


def _replayed(actions: Array, scenario: Scenario, seed: int, like: Episodes) -> Episodes:
    tally = Tally(scenario, lambda: 0.0)
    for numbers in _in_batches(np.arange(len(actions)), scenario):
        core = begun(scenario, seed, numbers)
        steps = iter(actions[numbers].swapaxes(0, 1))
        for _ in tally.play(lambda _, steps=steps: next(steps), core, actions, True, lambda _: None):  # type: ignore[misc]
            tally.decisions += core.size
    return tally.episodes(like.traits)
