"""The class that users extend, and what the built-in dynamics share."""

import copy
import math
from dataclasses import fields
from typing import Any, ClassVar, Self

from risgym import checks
from risgym.dynamics.draws import Draws
from risgym.tensors import Tensor

State = dict[str, Tensor]


class Dynamics:
    """A state that outlasts a step, with further actions and a reward. Extend it, and pass it as the option `dynamics`.

        state --(positions, weights)--> link --(outcome)--> step(state, action, outcome) --> next state, reward

    Your methods take and give torch tensors, whose first axis is the batch of B envs. Keep all that changes in the
    state, and take all randomness from `rng`: the same object then serves every env, and `plan` can replay it.

    Attributes:
        action_size: The number of entries in [-1, 1] that it adds at the end of the action. `reset` may set it.
    """

    action_size: int = 0
    _replaces_value: ClassVar[bool] = False  # whether its reward stands in place of the link's value
    _limit: float = math.inf  # of the size of an observed entry

    def reset(self, task: Any, rng: Draws) -> State:
        """The first state: a dict of tensors (B, ...). `task` is the `risgym.Task`, and `len(rng)` is B."""
        return {}

    def step(self, state: State, action: Tensor, outcome: Any, reward: Tensor, rng: Draws) -> tuple[State, Tensor]:
        """The next state, with the same keys and shapes, and the step's reward (B,).

        Args:
            state: The state on which the link was just played.
            action: (B, action_size) in [-1, 1].
            outcome: The link's `risgym.Outcome`. Its `rates` are (B, K), in bit/s/Hz.
            reward: (B,) that of the dynamics before this one in the list. The first gets the link's reward.
            rng: `rng.uniform(*shape)` and `rng.normal(*shape)` give draws of the shape `(B, *shape)`.
        """
        return state, reward

    def observe(self, state: State) -> State | Tensor:
        """What the agent is shown: a dict of tensors (B, ...), or one tensor. By default it is the whole state."""
        return state

    def positions(self, state: State) -> State:
        """What it moves, in metres: any of "bs" (B, 3), "ris" (B, 3) or (B, surfaces, 3), and "users" (B, K, 3)."""
        return {}

    def weights(self, state: State) -> Tensor | None:
        """(B, K) the users' priorities for the env's precoder and for the observation "features", or None."""
        return None

    def _fitted(self, task: Any) -> Self:
        """A copy that has been checked against the task, and holds what it needs of that."""
        fitted = copy.copy(self)
        fitted._fit(task)
        return fitted

    def _fit(self, task: Any) -> None:
        """For `_fitted`, on the copy."""

    def _decode(self, observed: State) -> State:
        """What `observe` gave, in the units of the state."""
        return observed

    def _info(self, state: State) -> State:
        """Its entries of a step's `info`."""
        return state

    def _described(self) -> Any:
        """A built-in dataclass in JSON values: its name, or a table if any argument is set."""
        record: Any = self
        kind = next(kind for kind in type(self).__mro__ if "_NAME" in vars(kind))
        changed = {f.name: value for f in fields(kind) if (value := getattr(self, f.name)) != f.default}
        return {"type": record._NAME, **checks.plain(changed)} if changed else record._NAME
