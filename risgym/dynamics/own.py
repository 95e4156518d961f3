"""A user's own dynamics. It is given tensors whatever the env holds, and all that it gives back is checked."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from risgym import plugins
from risgym.dynamics.base import Dynamics, State
from risgym.dynamics.draws import Draws
from risgym.tensors import Tensor, host, is_tensor, torch, working


class OwnDynamics(Dynamics):
    """Stands between the env and a user's object. A run stores only its name, its `arguments` and what a trial found.

    Args:
        code: The object or its class, or only its name if this comes from a run.
        arguments: For the class.
        trial: What `risgym.dynamics.trial` found, for a run's.
        base: The built-in dynamics that a run's extends, if any.
    """

    def __init__(
        self, code: plugins.Code | str, arguments: dict[str, Any], trial: Any = None, base: Any = None
    ) -> None:
        self.code = code
        self.name = code if isinstance(code, str) else code.name
        self.arguments = arguments
        self.trial = trial
        self._stored_base = base
        self._object: Any = None

    @property
    def importable(self) -> bool:
        """Whether its code is at hand."""
        return not isinstance(self.code, str)

    @property
    def object(self) -> Any:
        """The user's object, fitted to the task."""
        if not self.importable:
            raise plugins.unimported("dynamics", self.name)
        if self._object is None:  # it does not travel to another process, since its class may be known only by name
            self._object = self._made()._fitted(self._task)
            self.reset(self._task, Draws(1, lambda _, count: np.full((1, count), 0.5), np.asarray))
        return self._object

    @property
    def base(self) -> Dynamics:
        """What decodes its observations: the user's object, or as much of it as a stored run knows."""
        return self.object if self.importable else self._stored_base or Dynamics()

    @property
    def hides_state(self) -> bool:
        """Whether `observe` is the user's own."""
        return not type(self.object).observe.__module__.startswith(__package__)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_object": None}

    def reset(self, task: Any, rng: Draws) -> State:
        like = rng._repeated(0.0)
        state = self._call("reset", like, task, rng)
        if not isinstance(state, Mapping) or not all(isinstance(name, str) for name in state):
            raise self._error("reset", f"must return a dict of tensors by name, and returned {type(state).__name__}")
        return {name: self._checked("reset", repr(name), value, like) for name, value in state.items()}

    def step(self, state: State, action: Tensor, outcome: Any, reward: Tensor, rng: Draws) -> tuple[State, Tensor]:
        answer = self._call("step", reward, state, action, _InTorch(outcome, reward), reward, rng)
        if not (isinstance(answer, tuple | list) and len(answer) == 2 and isinstance(answer[0], Mapping)):
            raise self._error("step", "must return a pair: the next state as a dict, and the reward")
        moved, paid = answer
        if moved.keys() != state.keys():
            raise self._error("step", f"returned a state with the keys {list(moved)}, and reset gave {list(state)}")
        moved = {name: self._checked("step", repr(name), moved[name], reward, state[name].shape) for name in state}
        return moved, self._checked("step", "reward", paid, reward, reward.shape)

    def observe(self, state: State) -> State:
        if type(self.object).observe is Dynamics.observe:
            return state
        return self._named("observe", state, "state")

    def positions(self, state: State) -> State:
        return self._named("positions", state, None)

    def weights(self, state: State) -> Tensor | None:
        like = self._like(state)
        weights = self._call("weights", like, state)
        if weights is None:
            return None
        weights = self._checked("weights", "result", weights, like, (len(like), self._task.n_users))
        if (weights < 0).any():
            raise self._error("weights", "returned a weight below 0")
        return weights

    def _fit(self, task: Any) -> None:
        self._task = task
        self._object = None
        if self.importable:
            self._replaces_value = self.object._replaces_value  # type: ignore[misc]
            self.action_size = self.object.action_size
        elif self._stored_base:
            self._stored_base = self._stored_base._fitted(task)

    def _decode(self, observed: State) -> State:
        return self.base._decode(observed)

    def _info(self, state: State) -> State:
        return self.object._info(state)

    def _described(self) -> Any:
        return {"function": self.name, **self.arguments, "trial": self.trial}

    def _made(self) -> Dynamics:
        assert not isinstance(self.code, str)
        given = self.code.function
        if isinstance(given, Dynamics):
            if self.arguments:
                raise ValueError(f"the dynamics {self.name} is an object, so it takes no {', '.join(self.arguments)}")
            return given
        try:
            made = given(**self.arguments) if callable(given) else given
        except Exception as error:
            raise ValueError(f"cannot make the dynamics {self.name}: {type(error).__name__}: {error}") from error
        if not isinstance(made, Dynamics):
            raise ValueError(f"the dynamics {self.name} must extend risgym.Dynamics, and is a {type(made).__name__}")
        return made

    def _like(self, state: State) -> Tensor:
        """(B,) zeros in the library of the state."""
        for value in state.values():
            if not is_tensor(value):
                return np.zeros(len(value))
            if value.is_floating_point():
                return value.new_zeros(len(value))
        if not state:
            raise self._error("reset", "must give a state, from which the other methods know the batch's size")
        return torch.zeros(len(value))

    def _named(self, method: str, state: State, default_name: str | None) -> State:
        like = self._like(state)
        answer = self._call(method, like, state)
        if default_name and not isinstance(answer, Mapping):
            answer = {default_name: answer}
        if not isinstance(answer, Mapping):
            raise self._error(method, f"must return a dict of tensors by name, and returned {type(answer).__name__}")
        return {name: self._checked(method, repr(name), value, like) for name, value in answer.items()}

    def _call(self, method: str, like: Tensor, *arguments: Any) -> Any:
        """The user's method on copies of the `arguments` in torch, which it may write to."""
        function = getattr(self.object, method)
        convert = _converter(like)

        def copied(argument: Any) -> Any:
            if isinstance(argument, Draws):
                return argument._converted(convert)
            if isinstance(argument, dict):
                return {name: convert(value) for name, value in argument.items()}
            return convert(argument) if isinstance(argument, np.ndarray) or is_tensor(argument) else argument

        with working(gradient=is_tensor(like) and torch.is_grad_enabled()):
            try:
                return function(*map(copied, arguments))
            except Exception as error:
                hint = "; keep to torch, so that it has a gradient" if "requires grad" in str(error) else ""
                raise self._error(method, f"failed: {type(error).__name__}: {error}{hint}") from error

    def _checked(self, method: str, what: str, value: Any, like: Tensor, shape: Any = None) -> Tensor:
        """`value` in the library and precision of `like` (B,), if it is finite and has the `shape` or any (B, ...)."""
        if not is_tensor(value):
            raise self._error(method, f"gave its {what} as {type(value).__name__}, which has no gradient; use torch")
        fits = value.shape[:1] == like.shape if shape is None else value.shape == tuple(shape)
        if not fits or value.is_complex():
            wanted = f"({len(like)}, ...)" if shape is None else tuple(shape)
            raise self._error(
                method,
                f"gave its {what} as {value.dtype} of shape {tuple(value.shape)}. It must be real and of shape "
                f"{wanted}, where the first axis is the batch of envs",
            )
        array = host(value)
        if not np.isfinite(array).all():
            raise self._error(method, f"gave NaN or infinity in its {what}")
        if value.is_floating_point():
            return value.to(like) if is_tensor(like) else array.astype(float)
        return value.to(like.device) if is_tensor(like) else array

    def _error(self, method: str, what: str) -> ValueError:
        return ValueError(f"the dynamics {self.name}: {method} {what}")


class _InTorch:
    """An outcome whose fields are tensors of the precision of `like`."""

    def __init__(self, outcome: Any, like: Tensor) -> None:
        self._outcome = outcome
        self._convert = _converter(like)

    def __getattr__(self, name: str) -> Tensor:
        return self._convert(getattr(self._outcome, name))


def _converter(like: Tensor) -> Callable[[Any], Tensor]:
    """Gives new tensors: of double precision if `like` is an array, and else of its precision and device."""
    if not is_tensor(like):
        return lambda values: values.clone() if is_tensor(values) else torch.from_numpy(np.array(values))

    def convert(values: Any) -> Tensor:
        tensor = values if is_tensor(values) else torch.from_numpy(np.array(values))
        if tensor.is_complex():
            return tensor.to(like.device, like.dtype.to_complex(), copy=True)
        return tensor.to(like.device, like.dtype if tensor.is_floating_point() else None, copy=True)

    return convert
