"""The list of an env's dynamics, as one."""

import copy
import math
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from risgym.checks import Array
from risgym.dynamics.base import Dynamics, State
from risgym.dynamics.draws import Draws
from risgym.dynamics.own import OwnDynamics
from risgym.dynamics.trial import Trial, tried
from risgym.tensors import Tensor

Kind = TypeVar("Kind", bound=Dynamics)
# What `Task.decode` or a step's `info` hold already.
_TAKEN = tuple("coefficients controls cost gradient metrics phases rates se shares steps_left value".split())  # noqa: SIM905


class Stack:
    """Several dynamics with one flat state. Each gets its own keys and actions, and the reward of the one before.

    It holds no state itself, and its methods serve arrays and tensors alike. All but `parts` needs `fitted`.

    Attributes:
        action_size: The entries that all of them add to an action.
        observed: The shape of each entry that they show, without the batch's axis.
        moves: What they move, among "bs", "ris" and "users".
        reads: The fields of an outcome that they read.
        weighs: Whether any gives the users priorities.
        replaces_value: Whether one of them pays in place of the link's value.
    """

    action_size: int
    observed: dict[str, tuple[int, ...]]
    moves: tuple[str, ...]
    reads: set[str]
    weighs: bool
    replaces_value: bool

    def __init__(self, parts: list[Dynamics]) -> None:
        self.parts = parts
        self._trials: list[Trial] = []

    def fitted(self, task: Any) -> "Stack":
        """A copy for `task`, each of whose parts has passed its trial."""
        stack = Stack([part._fitted(task) for part in self.parts])
        trials = stack._trials = [tried(part, task) for part in stack.parts]
        for part, trial in zip(stack.parts, trials, strict=True):
            if isinstance(part, OwnDynamics):
                part.trial = trial._asdict()
        _require_distinct("a state", [key for trial in trials for key in trial.state], _TAKEN)
        _require_distinct("an observed entry", [key for trial in trials for key in trial.observed], _TAKEN)
        stack.moves = tuple(key for trial in trials for key in trial.moves)
        _require_distinct("a position", list(stack.moves), ())
        stack.action_size = sum(trial.action_size for trial in trials)
        stack.observed = {key: tuple(shape) for trial in trials for key, shape in trial.observed.items()}
        stack.reads = {field for trial in trials for field in trial.reads}
        stack.weighs = any(trial.weighs for trial in trials)
        stack.replaces_value = any(part._replaces_value for part in stack.parts)
        return stack

    def to_dict(self) -> list[Any]:
        """The option's value in JSON values."""
        return copy.deepcopy([part._described() for part in self.parts])

    def __eq__(self, other: object) -> bool:
        return self.to_dict() == (other.to_dict() if isinstance(other, Stack) else other)

    def __hash__(self) -> int:
        return len(self.parts)

    def __repr__(self) -> str:
        return repr([part.name if isinstance(part, OwnDynamics) else part._described() for part in self.parts])

    @property
    def has_own(self) -> bool:
        """Whether any part is a user's."""
        return any(isinstance(part, OwnDynamics) for part in self.parts)

    @property
    def hides_state(self) -> bool:
        """Whether a user's dynamics shows something else than its whole state."""
        return any(isinstance(part, OwnDynamics) and part.hides_state for part in self.parts)

    def find(self, kind: type[Kind]) -> Kind | None:
        """The first part of a built-in `kind`, or of a user's subclass of it."""
        return next((part for part in map(_unwrapped, self.parts) if isinstance(part, kind)), None)

    def entries_of(self, wanted: Dynamics) -> slice:
        """Where the actions of a part that `find` gave lie among those of all the parts."""
        return next(entries for part, _, entries in self._each() if _unwrapped(part) is wanted)

    def reset(self, task: Any, rng: Draws) -> State:
        """The first state."""
        return {key: value for part in self.parts for key, value in part.reset(task, rng).items()}

    def step(self, state: State, action: Tensor, outcome: Any, reward: Tensor, rng: Draws) -> tuple[State, Tensor]:
        """As `Dynamics.step`, for `action` (B, action_size) within [-1, 1]."""
        moved: State = {}
        for part, trial, entries in self._each():
            own, reward = part.step(_own(state, trial), action[:, entries], outcome, reward, rng)
            moved |= own
        return moved, reward

    def positions(self, state: State) -> State:
        """What moves: "bs" (B, 3), "ris" (B, surfaces, 3) and "users" (B, K, 3)."""
        positions: State = {}
        for part, trial, _ in self._each():
            if trial.moves:
                positions |= part.positions(_own(state, trial))
        if "ris" in positions and positions["ris"].ndim == 2:
            positions["ris"] = positions["ris"][:, None]
        return positions

    def weights(self, state: State) -> Tensor:
        """(B, K) the product of the parts' priorities, where it `weighs`."""
        return math.prod(part.weights(_own(state, trial)) for part, trial, _ in self._each() if trial.weighs)

    def observe(self, state: State) -> list[Tensor]:
        """(B, size) each of the `observed` entries."""
        shown: State = {}
        for part, trial, _ in self._each():
            if trial.observed:
                shown |= part.observe(_own(state, trial))
        return [shown[key].reshape(len(shown[key]), -1) for key in self.observed]

    def limits(self) -> Array:
        """The upper limit of each observed number."""
        sizes = [sum(map(math.prod, trial.observed.values())) for trial in self._trials]
        return np.repeat([part._limit for part in self.parts], sizes)

    def decode(self, observation: Tensor) -> State:
        """The `observed` entries by name, from their part (..., size) of observations."""
        decoded: State = {}
        end = 0
        for part, trial, _ in self._each():
            own = {}
            for key, shape in trial.observed.items():
                start = end
                end = start + math.prod(shape)
                own[key] = observation[..., start:end].reshape((*observation.shape[:-1], *shape))
            decoded |= part._decode(own)
        return decoded

    def info(self, state: State) -> State:
        """Their entries of a step's `info`."""
        return {key: value for part, trial, _ in self._each() for key, value in part._info(_own(state, trial)).items()}

    def _each(self) -> Iterator[tuple[Dynamics, Trial, slice]]:
        end = 0
        for part, trial in zip(self.parts, self._trials, strict=True):
            yield part, trial, slice(end, end + trial.action_size)
            end += trial.action_size


def _unwrapped(part: Dynamics) -> Dynamics:
    return part.base if isinstance(part, OwnDynamics) else part


def _own(state: State, trial: Trial) -> State:
    return {key: state[key] for key in trial.state}


def _require_distinct(what: str, names: list[str], taken: tuple[str, ...]) -> None:
    for name in names:
        if name in taken:
            raise ValueError(f"a dynamics has {what} named {name!r}, which the env uses itself; give it another name")
        if names.count(name) > 1:
            raise ValueError(f"two of the dynamics have {what} named {name!r}; each name may be used once")
