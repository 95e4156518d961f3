"""What the baselines that must find the channel by probing share: a fitted prior, and a schedule for their optimism."""

import math
from typing import ClassVar

from risgym.envs.scenario import Scenario
from risgym.envs.task import Task
from solvers.policies.estimators import training
from solvers.policies.observing import ObservingPolicy

_USUAL_STEPS = 16
_STALE_RADIANS = 4.0  # a measurement is of use until a path has turned about this far


class ExploringPolicy(ObservingPolicy):
    """A baseline that keeps a posterior, and plays the setting that it is most optimistic about.

    Attributes:
        optimism: Standard deviations by which it overrates a setting, when 15 later steps can gain from measuring it.
        aims_at_last_step: It keeps that optimism until the last step, whatever this costs on the way.
    """

    optimism: ClassVar[float]
    aims_at_last_step: ClassVar[bool] = False

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        return super().suits(scenario) and not (cls.aims_at_last_step and scenario.episode_steps == 1)

    @classmethod
    def limit(cls, scenario: Scenario) -> str | None:
        return super().limit(scenario) or training.limit(scenario)

    @classmethod
    def optimism_with(cls, task: Task, later: int) -> float:
        """Its optimism when `later` steps follow this one. It grows with the logarithm of those that can gain."""
        if later <= 0:
            return 0.0
        if cls.aims_at_last_step:
            return cls.optimism
        useful = 1 / (1 / later + task.doppler_turn / _STALE_RADIANS)
        return cls.optimism * math.log1p(useful) / math.log(_USUAL_STEPS)
