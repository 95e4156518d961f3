"""Users' own code, named as `module:name`.

Importing runs that code, so `resolve` is for text that the user has just given, never for a name read from a run.
"""

import functools
import os
import pkgutil
import re
import sys
from importlib.machinery import PathFinder
from typing import Any

_REFERENCE = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")


def is_reference(value: Any) -> bool:
    """Whether `value` is text of the form `module:name`, and not the name of a file."""
    return isinstance(value, str) and bool(_REFERENCE.fullmatch(value)) and not os.path.exists(value)


def search_in(folder: str | os.PathLike[str]) -> None:
    """Let modules in `folder` be imported, after those that are installed."""
    if (path := os.path.abspath(folder)) not in sys.path:
        sys.path.append(path)


def resolve(reference: str, what: str) -> Any:
    """The object that `reference` names, also from the current folder. `what` says what it is for, in an error.

    That folder stays on `sys.path` only if it holds the module, which may import its neighbours at any later time.
    """
    folder = os.path.abspath(".")
    was_searched = folder in sys.path
    search_in(folder)
    try:
        return pkgutil.resolve_name(reference)
    except Exception as error:
        raise ValueError(f"cannot load the {what} {reference}: {type(error).__name__}: {error}") from error
    finally:
        package = re.split("[.:]", reference)[0]
        if not was_searched and PathFinder.find_spec(package, [folder]) is None:
            sys.path[:] = [path for path in sys.path if path != folder]


def name_of(code: Any) -> str:
    """`module:name` of a function or class, or of the one behind a partial or a callable object."""
    while isinstance(code, functools.partial):
        code = code.func
    named = code if hasattr(code, "__qualname__") else type(code)
    return f"{named.__module__}:{named.__qualname__}"


class Code:
    """A user's `function` with its `name`. It is given as itself or as `module:name`; a run knows only the name."""

    def __init__(self, given: Any, what: str) -> None:
        self._named, self._what = isinstance(given, str), what
        self.name = given if self._named else name_of(given)
        self.function = resolve(given, what) if self._named else given

    def __getstate__(self) -> dict[str, Any]:
        """What was given by name travels by name, since a closure or a lambda cannot be pickled."""
        return vars(self) | {"function": None} if self._named else vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._named:
            self.function = resolve(self.name, self._what)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name})"


def unimported(option: str, name: Any) -> ValueError:
    """The refusal to use the code that a stored {"function": name} stands for, since a run may be a stranger's."""
    return ValueError(
        f"the {option} option is the function {name!s:.200}, and importing it runs its code; "
        f"if you trust it, name it again (--{option} {name!s:.200}, or {option}= in Python)"
    )


def inert(options: dict[str, Any]) -> dict[str, Any]:
    """Stored env `options`, with each `module:name` in the form {"function": name}, which nothing imports."""

    def disarmed(value: Any) -> Any:
        name = value.get("type") if isinstance(value, dict) else value
        return {"function": name} if isinstance(name, str) and _REFERENCE.fullmatch(name) else value

    found: dict[str, Any] = {key: disarmed(options[key]) for key in ("utility", "ris") if key in options}
    if "constraints" in options:
        found["constraints"] = [_inert_constraint(entry) for entry in constraint_tables(options["constraints"])]
    if "dynamics" in options:
        parts = options["dynamics"]
        found["dynamics"] = list(map(disarmed, parts)) if isinstance(parts, list | tuple) else disarmed(parts)
    return options | found | ({"channels": disarmed(name)} if is_reference(name := options.get("channels")) else {})


def constraint_tables(value: Any) -> list[dict[str, Any]]:
    """The tables in an unchecked value of the option `constraints`."""
    return [entry for entry in (value if isinstance(value, list | tuple) else [value]) if isinstance(entry, dict)]


def _inert_constraint(entry: dict[str, Any]) -> dict[str, Any]:
    if ":" not in str(entry.get("of")):
        return entry
    return {"function": entry["of"]} | {key: value for key, value in entry.items() if key != "of"}


def restored_constraints(stored: Any, given: Any) -> Any:
    """As `restored`, for `constraints`, where the code is a function, a list of them, or their names with commas.

    Several are matched to the `stored` entries by their names within their modules, which may have moved.
    """
    functions = given.split(",") if isinstance(given, str) else given if isinstance(given, list | tuple) else [given]
    entries = constraint_tables(stored)
    wanted = {short_name(entry["function"]) for entry in entries if "function" in entry}
    if not (wanted and functions and all(callable(each) or is_reference(each) for each in functions)):
        return given
    by_name = {short_name(function): function for function in functions}
    if len(wanted) == len(functions) == 1:
        by_name = {min(wanted): functions[0]}
    if by_name.keys() != wanted:
        raise ValueError(f"the run's constraints use the functions {sorted(wanted)}, and these are {sorted(by_name)}")

    def with_code(entry: dict[str, Any]) -> dict[str, Any]:
        kept = {key: value for key, value in entry.items() if key not in ("function", "digest")}
        return kept | {"of": by_name[short_name(entry["function"])]}

    return [with_code(entry) if "function" in entry else entry for entry in entries]


def restored_dynamics(stored: Any, given: Any) -> Any:
    """As `restored`, for `dynamics`, where the code is one class or object for each of the user's `stored` parts.

    The built-in parts and any arguments stay as stored. Text may list several names with commas.
    """
    if isinstance(given, str) and "," in given:
        given = [name.strip() for name in given.split(",")]
    code = list(given) if isinstance(given, list | tuple) else [given]
    parts = stored if isinstance(stored, list) else []
    own = [part for part in parts if isinstance(part, dict) and "function" in part]
    if (
        not own
        or len(code) != len(own)
        or not all(is_reference(each) or not isinstance(each, str | dict) for each in code)
    ):
        return given

    def with_code(part: dict[str, Any]) -> dict[str, Any]:
        kind = code.pop(0)
        takes_arguments = isinstance(kind, str) or callable(kind)
        arguments = {key: value for key, value in part.items() if key not in ("function", "trial") and takes_arguments}
        return arguments | {"type": kind}

    return [with_code(part) if part in own else part for part in parts]


def short_name(code: Any) -> str:
    """The name of a function, or of the one that `module:name` stands for, without its module."""
    return (code if isinstance(code, str) else name_of(code)).rpartition(":")[2].rpartition(".")[2]


def restored(stored: Any, given: Any) -> Any:
    """The value that a user has `given` for an option. Code alone takes the other keys of its `stored` table."""
    if not (isinstance(stored, dict) and "function" in stored and (callable(given) or is_reference(given))):
        return given
    found = ("function", "digest", "reads", "controls", "blind", "matrix")  # by trying the code
    return {key: value for key, value in stored.items() if key not in found} | {"type": given}


def nameless(stored: Any) -> Any:
    """A stored option without its function's name, since a module may have moved or been __main__."""
    if isinstance(stored, list):
        return list(map(nameless, stored))
    return {key: value for key, value in stored.items() if key != "function"} if isinstance(stored, dict) else stored
