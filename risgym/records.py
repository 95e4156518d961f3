"""The base of the small frozen records that an env's options are sorted into."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Self


@dataclass(frozen=True, kw_only=True)
class Record:
    """A few options, checked when the record is made. A larger record inherits from the smaller ones that it joins."""

    def __post_init__(self) -> None:
        """Each record calls this on its parents, and then checks its own fields."""

    @classmethod
    def of(cls, other: "Record") -> Self:
        """A record of this kind with the values that `other` has for its fields, and nothing else of `other`."""
        return cls(**{field.name: getattr(other, field.name) for field in fields(cls) if field.name in vars(other)})

    def _set(self, **values: Any) -> None:
        vars(self).update(values)

    def _check(self, check: Callable[..., Any], **limits: tuple[Any, ...]) -> None:
        """Replace each named field that is set by `check(name, value, *its limits)`."""
        self._set(**{k: check(k, value, *limits[k]) for k in limits if (value := getattr(self, k)) is not None})
