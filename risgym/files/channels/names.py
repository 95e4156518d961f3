"""Decide which of a file's variables are h_d and H, or h_d, G and h_r. docs/files.md states the rules."""

import math
import re
from pathlib import PurePath

from risgym.files.arrays.opening import SUFFIXES
from risgym.files.arrays.variables import Variable, Variables, listing, unindexed
from risgym.files.channels.layouts import fits

_SPELLINGS = {"hd": "h_d", "hdirect": "h_d", "h": "H", "g": "G", "hr": "h_r"}
_CHANNEL = re.compile(r"^(?!gain|grid)[hg][abdiklrstu]{0,3}(?![a-z])|^d$|chan|direct(?!ion)|casc")
_NO_CHANNEL = re.compile(r"^([wxy]|theta|phi)(?![a-z])|^(phase|precod|beam|noise|pilot|symbol|weight)")
Names = dict[str, str]  # a role -> the variable that plays it


def role_of(name: str) -> str | None:
    """The role that a variable's name spells, in any case and with or without underscores."""
    return _SPELLINGS.get(re.sub(r"[\s_-]", "", _leaf(name)).lower())


def choose(found: Variables, given: Names) -> Names:
    """The variable that plays each role. `given` has those that the user has named, with "" for no h_d."""
    given = {role: _spelled(found, name) for role, name in given.items()}
    for role, name in given.items():
        if name not in found and (name or role != "h_d"):
            raise ValueError(f"it has no variable {name!r} for {role}; it holds {listing(found)}")
        if name and found[name].problem:
            raise _unreadable(found, name)
    if "H" in given and given.keys() & {"G", "h_r"}:
        raise ValueError("variables may name the cascade H, or G and h_r, but not both")
    matches = _matches(found, given)
    # Beside only one of G and h_r, an "H" may well be the other, and is not taken for the cascade.
    roles = ["H"] if "H" in given or not (matches["G"] or matches["h_r"]) else ["G", "h_r"]
    _require_none_missed(found, matches, ["h_d", *roles, *(() if "H" in given else ("G", "h_r"))])
    if not all(matches[role] for role in roles):
        raise ValueError(f"it is not clear which variables are H, or G and h_r. {_advice(found)}")
    names = {}
    for role in ["h_d"] * any(matches["h_d"]) + roles:
        exact = [name for name in matches[role] if _leaf(name) == role]
        candidates = list({id(found[name]): name for name in exact or matches[role]}.values())  # links are one array
        if len(candidates) > 1:
            choices = " or ".join(candidates[:5])
            raise ValueError(f"the variables are ambiguous: {role} could be {choices}. {_advice(found)}")
        names[role] = candidates[0]
    if "h_d" in names:
        direct = found[names["h_d"]]
        if 0 in direct.shape or (set(direct.shape) <= {1} and not direct.read().any()):  # saved as [] or 0
            del names["h_d"]
    for name in names.values():
        if 0 in found[name].shape:
            raise ValueError(f"{name} is empty: its shape is {found[name].shape}")
    if not given.keys() & {"H", "G", "h_r"}:
        _require_no_partner(found, names, direct_is_open=not matches["h_d"])
    return names


def unused(found: Variables, names: Names) -> Variables:
    """The variables that play no role, without the cells, stacks and links of those that do."""
    used, arrays = set(names.values()), {id(found[name]) for name in names.values()}
    stacks = set(map(unindexed, used))
    return {
        name: variable
        for name, variable in found.items()
        if id(variable) not in arrays and name not in stacks and unindexed(name) not in used
    }


def _spelled(found: Variables, name: str) -> str:
    """The variable that a user means, who may write an HDF5 path, or the name of a file that holds one array."""
    spellings = (name, name.strip("/").replace("/", "."), PurePath(name).stem * (PurePath(name).suffix in SUFFIXES))
    return next((spelling for spelling in spellings if spelling in found), spellings[1])


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _advice(found: Variables) -> str:
    return f"Name them with the option variables (--variables 'h_d=NAME,G=NAME,h_r=NAME'). It holds {listing(found)}"


def _unreadable(found: Variables, name: str) -> ValueError:
    return ValueError(
        f"{name} is {found[name].problem}. Save it as one array of numbers, or say which arrays to use with the option "
        f"variables (--variables 'h_d=NAME,H=NAME', with 'h_d=' for no direct link). The file holds {listing(found)}"
    )


def _matches(found: Variables, given: Names) -> dict[str, list[str]]:
    """The readable variables that each role could be. Single cells count only in a file of nothing else."""
    free = [name for name, variable in found.items() if name not in given.values() and not variable.problem]
    matches: dict[str, list[str]] = {role: [] for role in _SPELLINGS.values()}
    for name in [name for name in free if unindexed(name) == name] or free:
        if role := role_of(name):
            matches[role].append(name)
    return matches | {role: [name] for role, name in given.items()}


def _require_none_missed(found: Variables, matches: dict[str, list[str]], roles: list[str]) -> None:
    """Refuse what has the name of a role that is still open, and is no array. A struct around a channel is fine."""
    taken = [unindexed(name) + "." for names in matches.values() for name in names]
    for name, variable in found.items():
        if variable.problem and (role := role_of(name)) in roles and not matches[role or ""]:
            holds_a_channel = any(other.startswith(unindexed(name) + ".") for other in taken)
            if not holds_a_channel:
                raise _unreadable(found, name)


def _require_no_partner(found: Variables, names: Names, direct_is_open: bool) -> None:
    """Stop at unused arrays that could be the direct link, or the other hop of an `H` that is no cascade."""
    used = {role: found[name] for role, name in names.items()}
    real = not any(variable.is_complex for variable in used.values())
    verdicts: dict[tuple[int, ...], bool] = {}
    partners = {}
    for name, variable in unused(found, names).items():
        if not variable.problem and 0 not in variable.shape and _could_be_channel(name, variable, real):
            if variable.shape not in verdicts:
                verdicts[variable.shape] = _goes_with(variable, used, direct_is_open)
            if verdicts[variable.shape]:
                partners[name] = variable
    if partners and "H" in names:
        raise ValueError(
            f"{names['H']} {used['H'].shape} may be the cascade or only one hop, since {listing(partners)} could be "
            "channels that go with it. Name them with the option variables (--variables 'h_d=NAME,G=NAME,h_r=NAME'), "
            f"or confirm the cascade with --variables 'H={names['H']}', adding ',h_d=NAME' for a direct link"
        )
    if partners:
        raise ValueError(
            f"it has no h_d, but {listing(partners)} could be the direct link. Say so with the option variables "
            f"(--variables 'h_d={next(iter(partners))}'), or that there is none (--variables 'h_d=')"
        )


def _could_be_channel(name: str, variable: Variable, real: bool) -> bool:
    """Beside complex channels, a real array is taken for something else unless it is named like a channel."""
    leaf = _leaf(unindexed(name)).lower()
    if _CHANNEL.search(leaf):
        return variable.is_complex or math.prod(variable.shape) > 1
    return (variable.is_complex or (real and math.prod(variable.shape) > 1)) and not _NO_CHANNEL.search(leaf)


def _goes_with(other: Variable, used: dict[str, Variable], direct_is_open: bool) -> bool:
    if direct_is_open and fits(used | {"h_d": other}):
        return True
    if "H" not in used:
        return False
    H = used["H"]
    if "h_d" in used:
        return any(fits({"h_d": used["h_d"], "G": G, "h_r": h_r}) for G, h_r in ((H, other), (other, H)))
    return bool(set(other.shape) & set(H.shape) - {1}) or math.prod(other.shape) > math.prod(H.shape)
