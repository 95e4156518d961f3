"""Score a run's weights on the validation episodes, which are the same for every run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agents.agent import Agent
from agents.runs import Run, validation_scenario
from agents.scoring.episodes import play, playable_episodes
from agents.scoring.intervals import defined
from agents.scoring.report import headroom, score
from agents.scoring.tally import FEASIBLE
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from solvers.policies.binding import Binding
from solvers.policies.oracle import floor_for, reference_for
from solvers.policies.planning import QuickPlanPolicy

Validator = Callable[[dict[str, Array]], dict[str, Any]]


def validator(run: Run, scenario: Scenario) -> Validator:
    """A function from weights to a row of the learning curve. The two ends of the score are played only once.

    With dynamics the 1 is a short search of `plan`, so that it costs seconds. A report's scores are a little lower.
    """
    held_out = validation_scenario(scenario)
    name = reference_for(scenario)
    episodes = playable_episodes(held_out, run.settings.validation_episodes)
    floor = floor_for(scenario)
    peak = play(floor, held_out, episodes, 0)
    reference = play(QuickPlanPolicy(Core(held_out, 1)) if scenario.dynamics else name, held_out, episodes, 0)
    has_score, has_final_score = headroom(peak, reference, bool(scenario.phase_error)).mean(axis=-1) > 0

    def validate(weights: dict[str, Array]) -> dict[str, Any]:
        agent = play(Agent(run, weights, Binding(held_out)), held_out, episodes, 0)
        value, peak_value, top_value = (float(played.value.mean()) for played in (agent, peak, reference))
        final_values = [float(played.final_value.mean()) for played in (agent, peak, reference)]
        row = {
            "se": agent.se.mean(),
            "final_se": agent.final_se.mean(),
            f"{floor}_se": peak.se.mean(),
            f"{name}_se": reference.se.mean(),
            "score": score(value, peak_value, top_value) if has_score else np.nan,
            "final_score": score(*final_values) if has_final_score and not scenario.dynamics else np.nan,
        }
        if not scenario.value_is_se:
            row |= {
                "value": value,
                "final_value": final_values[0],
                f"{floor}_value": peak_value,
                f"{name}_value": top_value,
            }
        if scenario.has_bounds and agent.assessments is not None:
            row["final_feasible"] = agent.assessments[:, -1, FEASIBLE].mean()
        return {key: defined(figure) for key, figure in row.items()}

    return validate
