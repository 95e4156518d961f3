"""What surfaces and utilities share: each is a small record, made from a name or a table, and stored as one."""

import copy
import hashlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, ClassVar, Self

import numpy as np

from risgym import checks, plugins
from risgym.channels.arrays import Arrays
from risgym.tensors import Tensor, host, is_tensor


class Part:
    """Two parts are equal if they are stored alike."""

    _NAME: ClassVar[str]
    reads: ClassVar[tuple[str, ...]] = ()  # the fields of an outcome, for one that is a user's function of that

    def to_dict(self) -> Any:
        """The value of its option, in JSON values: its name, or a table if it has any argument."""
        own: Any = self
        changed = {f.name: value for f in fields(own) if (value := getattr(self, f.name)) != f.default}
        changed = {key: list(value) if isinstance(value, tuple) else value for key, value in changed.items()}
        return {"type": self._NAME, **changed} if changed else self._NAME

    def __eq__(self, other: object) -> bool:
        if not is_dataclass(self) or (isinstance(other, Part) and not is_dataclass(other)):  # a user's own subclass
            return self is other
        return self.to_dict() == (other.to_dict() if isinstance(other, Part) else other)

    def __hash__(self) -> int:
        return hash(type(self))

    def _fitted(self, arrays: Arrays) -> Self:
        """A copy that has been checked against a link's sizes, and holds what follows from them."""
        fitted = copy.copy(self)
        fitted._set(**self._fit(arrays))
        return fitted

    def _set(self, **values: Any) -> None:
        """Set attributes while a part is being made, which a frozen dataclass would refuse."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _fit(self, arrays: Arrays) -> dict[str, Any]:
        return {}


def made(option: str, value: Any, kinds: Mapping[str, Any], own: Callable[..., Any]) -> Any:
    """The part that an option's `value` stands for: one of `kinds`, or the user's code inside `own`."""
    if type(value) in (*kinds.values(), own):
        return value
    table = dict(value) if isinstance(value, Mapping) else {"type": value}
    kind = table.pop("type", None)
    build = own
    if "function" in table and kind is None:
        table["code"] = str(table.pop("function"))
    elif isinstance(kind, str) and ":" not in kind:
        build = kinds[checks.choice(option, kind, kinds)]
    elif isinstance(kind, str | Part) or callable(kind):
        table["code"] = code = plugins.Code(kind, option)
        if type(code.function) in kinds.values() and len(table) == 1:
            return code.function
        if code.function in kinds.values():
            build = table.pop("code").function
    else:
        raise ValueError(
            f'{option} must be one of {", ".join(kinds)}, a table with a "type", a function or "module:name"; '
            f"got {value!r:.80}"
        )
    return build(**checks.table(option, table, inspect.signature(build).parameters))


def called(option: str, code: plugins.Code | str, function: Callable[[Any], Any]) -> Tensor:
    """`function` of the user's code, which must give a tensor. A `code` that is only a name is refused."""
    if isinstance(code, str):
        raise plugins.unimported(option, code)
    try:
        result = function(code.function)
    except Exception as error:
        hint = "; keep to torch, so that it has a gradient" if "requires grad" in str(error) else ""
        raise ValueError(f"the {option} {code.name} failed: {type(error).__name__}: {error}{hint}") from error
    if not is_tensor(result):
        raise ValueError(f"the {option} {code.name} returned {type(result).__name__}, which has no gradient; use torch")
    return result


def digest_of(values: Tensor) -> str:
    """Identifies what code gave on a fixed trial. Five digits count, so that another machine's last bits do not."""
    fractions, exponents = np.frexp(np.ascontiguousarray(host(values), complex).view(float).round(12))
    return hashlib.sha256((fractions.round(5) + 0.0).tobytes() + exponents.astype("<i4").tobytes()).hexdigest()[:32]
