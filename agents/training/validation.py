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
        se, final_se = ([float(getattr(e, key).mean()) for e in (agent, peak, reference)] for key in ("se", "final_se"))
        scores = dict(
            zip(("score", "final_score"), np.where(scored, [score(*se), score(*final_se)], np.nan), strict=True)
        )
        row = {"se": se[0], "final_se": final_se[0], "peak_se": se[1], f"{name}_se": se[2]} | scores
        return {key: defined(value) for key, value in row.items()}

    return validate
