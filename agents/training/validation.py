"""Score a run's weights on the validation episodes, which are the same for every run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agents.agent import Agent
from agents.runs import Run, validation_scenario
from agents.scoring.episodes import play, playable_episodes
from agents.scoring.intervals import defined
from agents.scoring.report import headroom, score
from risgym.checks import Array
from risgym.envs.scenario import Scenario
from solvers.policies.binding import Binding
from solvers.policies.oracle import reference_for

Validator = Callable[[dict[str, Array]], dict[str, Any]]


def validator(run: Run, scenario: Scenario) -> Validator:
    """A function from weights to a row of the learning curve. The two ends of the score are played only once."""
    held_out, name = validation_scenario(scenario), reference_for(scenario)
    episodes = playable_episodes(held_out, run.settings.validation_episodes)
    peak, reference = (play(end, held_out, episodes, 0) for end in ("peak", name))

    scored = headroom(peak, reference, bool(scenario.phase_error)).mean(axis=-1) > 0

    def validate(weights: dict[str, Array]) -> dict[str, Any]:
        agent = play(Agent(run, weights, Binding(held_out)), held_out, episodes, 0)
        ends = agent, peak, reference
        value, final = ([float(getattr(e, key).mean()) for e in ends] for key in ("value", "final_value"))
        row = {"se": agent.se.mean(), "final_se": agent.final_se.mean()}
        row |= {"peak_se": peak.se.mean(), f"{name}_se": reference.se.mean()}
        row |= zip(("score", "final_score"), np.where(scored, [score(*value), score(*final)], np.nan), strict=True)
        if not scenario.sums_rates:
            row |= {"value": value[0], "final_value": final[0], "peak_value": value[1], f"{name}_value": value[2]}
        return {key: defined(value) for key, value in row.items()}

    return validate
