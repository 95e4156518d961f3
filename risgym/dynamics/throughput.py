"""A utility of the whole episode's data, and not of each step's."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from risgym.dynamics.base import Dynamics, State
from risgym.dynamics.draws import Draws
from risgym.system.utilities.rates import Fair, MinRate
from risgym.tensors import Tensor

# A user's priority is its data so far to this power. -1 is proportional-fair scheduling.
_PRIORITY_EXPONENTS = {Fair: -1, MinRate: -2}


@dataclass(eq=False, kw_only=True)
class Throughput(Dynamics):
    """Applies the env's `utility` to the users' mean rates over the episode, so fairness need not hold at each step.

    The state "throughput" is each user's data so far over the episode's length T, which at the end is its mean rate. A
    step's reward is T times the rise in the utility of that, in place of the link's value. The mean reward of a step is
    therefore the utility of the mean rates, less that of no rates at all.
    """

    _NAME: ClassVar[str] = "throughput"
    _replaces_value = True
    _limit = 1000.0

    def reset(self, task: Any, rng: Draws) -> State:
        nothing = rng._repeated(np.zeros(task.n_users))
        return {"throughput": nothing, "utility": self._utility(nothing)}

    def step(self, state: State, action: Tensor, outcome: Any, reward: Tensor, rng: Draws) -> tuple[State, Tensor]:
        throughput = state["throughput"] + outcome.rates / self._steps
        utility = self._utility(throughput)
        rise = utility - state["utility"]
        return state | {"throughput": throughput, "utility": utility}, reward + self._steps * rise

    def weights(self, state: State) -> Tensor | None:
        """For the utilities of fairness. Each user is credited with the data of one step at 1 bit/s/Hz."""
        return (state["throughput"] + 1 / self._steps) ** self._exponent if self._exponent else None

    def observe(self, state: State) -> State:
        return {name: value for name, value in state.items() if name != "utility"}

    def _fit(self, task: Any) -> None:
        self._utility = task.utility_of_rates("the dynamics 'throughput'")
        self._steps = task.episode_steps
        self._exponent = _PRIORITY_EXPONENTS.get(type(task.utility))


def is_fair_over_time(dynamics: Any, utility: Any) -> bool:
    """Whether an env's `dynamics` apply a `utility` of fairness to the whole episode."""
    return dynamics.find(Throughput) is not None and type(utility) in _PRIORITY_EXPONENTS
