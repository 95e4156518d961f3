"""Digests of the code behind a result: risgym's own source, and the modules that a user names as `module:name`."""

import ast
import hashlib
import importlib
import importlib.util
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any, NamedTuple

import agents
import risgym
import solvers
from risgym import plugins

Digests = dict[str, str]  # by module name
_PACKAGES = (risgym, solvers, agents)  # `risgym_scripts` only arranges and draws what these compute
_loaded: Digests = {}  # of the users' modules that this worker has run; Python does not import them again
_CHECKING = threading.Lock()  # a Dask worker may have several threads


class OtherCodeError(ValueError):
    """A worker would not run the code that the driver has read, so its results would be stored under a wrong key."""


@cache
def own_source() -> str:
    """The digest of risgym's source, which in an editable install changes while the version does not."""
    roots = (Path(package.__path__[0]) for package in _PACKAGES)
    return _digest("".join(_file_digest(path) for root in roots for path in sorted(root.rglob("*.py"))).encode())


class Code(NamedTuple):
    """The user's code that a cell runs: each `module:name`, and the modules behind them."""

    references: tuple[str, ...] = ()
    modules: tuple[tuple[str, str], ...] = ()

    @classmethod
    def read(cls, references: Iterable[str], folder: Path) -> "Code":
        """Find and read the modules, which may lie in `folder` or in the current one."""
        if named := tuple(sorted(references)):
            plugins.search_in(folder)
            plugins.search_in(".")
            importlib.invalidate_caches()
        for reference in named:
            _refuse_hidden(reference, folder)
        return cls(named, tuple(module_digests(named).items()))

    def configuration(self) -> dict[str, Any]:
        """Its part of a cell's configuration, which is nothing for a cell that runs risgym's code alone."""
        return {"code": {"references": self.references, "modules": dict(self.modules)}} if self.references else {}


def module_digests(references: Iterable[str]) -> Digests:
    """The modules behind these `module:name`, and every local module that they import, read without running any.

    A module is local unless it is installed or part of Python. The package of a named module always counts.
    """
    waiting = [reference.partition(":")[0] for reference in references]
    named, digests = {name.partition(".")[0] for name in waiting}, Digests()
    while waiting:
        name = waiting.pop()
        if name in digests or (spec := _find(name, named)) is None:
            continue
        waiting.append(name.rpartition(".")[0] or name)
        if spec.has_location and spec.origin and (path := Path(spec.origin)).is_file():
            digests[name] = _file_digest(path)
            package = name if spec.submodule_search_locations is not None else name.rpartition(".")[0]
            waiting.extend(_imports(path, package) if path.suffix == ".py" else ())
        else:
            digests[name] = ""  # a folder without __init__.py
    return dict(sorted(digests.items()))


def _refuse_hidden(reference: str, folder: Path) -> None:
    """Refuse a module in `folder` when another of that name would be imported in its place."""
    top = reference.partition(":")[0].partition(".")[0]
    beside, used = PathFinder.find_spec(top, [str(folder.absolute())]), _top_level(top)
    if beside and beside.origin and used and Path(used.origin or "").resolve() != Path(beside.origin).resolve():
        other = used.origin or "a folder of that name"
        raise ValueError(f"{reference} would come from {other}, not from {beside.origin}; rename your module")


@dataclass(frozen=True)
class Needs:
    """The code that the driver has, and that every worker must have too.

    Attributes:
        files: The users' modules that are not installed, by their path under an import folder. They travel.
    """

    version: str
    source: str
    folders: tuple[Path, ...]
    modules: Digests
    files: dict[str, bytes] = field(default_factory=dict, repr=False)

    @classmethod
    def here(cls, folder: Path, modules: Digests) -> "Needs":
        """This process's risgym, and the users' `modules`, which may lie in `folder` or in the current one."""
        return cls(risgym.__version__, own_source(), (folder.absolute(), Path.cwd()), modules, dict(_files(modules)))

    def check(self) -> None:
        """Called by a worker before each cell."""
        if own_source() != self.source:
            raise OtherCodeError(
                f"a worker's risgym {risgym.__version__} has other source than this {self.version}; "
                "install the same everywhere, restart the workers and run the sweep again"
            )
        for folder in self.folders if self.modules else ():
            plugins.search_in(folder)
        with _CHECKING:
            if self._lacks():
                self._unpack()
                if lack := self._lacks():
                    raise OtherCodeError(lack)
            _loaded.update(self.modules)

    def _lacks(self) -> str | None:
        """The first module that this worker would not import as the driver has it, in words."""
        if unseen := [name for name in self.modules if name not in _loaded]:
            importlib.invalidate_caches()
        present = module_digests(unseen) | _loaded
        for name, digest in self.modules.items():
            if name not in present:
                return f"a worker cannot find your module {name}, which is not one that travels; install it there"
            if present[name] != digest:
                return (
                    f"a worker has another version of your module {name}; restart the workers, with this one installed "
                    "if it is a package, and run the sweep again"
                )
        return None

    def _unpack(self) -> None:
        """Put the driver's files first on the import path. One that is there already may have run, and stays."""
        if (root := _inbox().name) not in sys.path:
            sys.path.insert(0, root)
        for name, content in self.files.items():
            if not (path := Path(root, name)).exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)


@cache
def _inbox() -> tempfile.TemporaryDirectory[str]:
    """A private folder that lasts as long as this worker."""
    return tempfile.TemporaryDirectory(prefix="risgym-modules-")


def _files(modules: Digests) -> Iterator[tuple[str, bytes]]:
    for name in modules:
        if (spec := _find(name, set())) and (path := Path(spec.origin or "")).suffix == ".py":
            package = spec.submodule_search_locations is not None
            yield name.replace(".", "/") + ("/__init__.py" if package else ".py"), path.read_bytes()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def _file_digest(path: Path) -> str:
    return _digest(path.read_bytes().replace(b"\r\n", b"\n"))


def _top_level(name: str) -> ModuleSpec | None:
    try:
        return importlib.util.find_spec(name)
    except (ImportError, ValueError):  # `__main__`, or a module made by hand
        return None


def _find(name: str, named: set[str]) -> ModuleSpec | None:
    """Where a user's module is. `importlib.util.find_spec` would run its parent packages."""
    top, *inner = name.split(".")
    if top in (*(package.__name__ for package in _PACKAGES), "risgym_scripts") or not (spec := _top_level(top)):
        return None
    if top not in named and _is_library(spec):
        return None
    for part in inner:
        if not (spec := PathFinder.find_spec(part, list(spec.submodule_search_locations or ()))):
            return None
    return spec


def _is_library(spec: ModuleSpec) -> bool:
    place = Path(spec.origin or next(iter(spec.submodule_search_locations or ()), ""))
    return spec.name in sys.stdlib_module_names or bool({"site-packages", "dist-packages"} & set(place.parts))


def _imports(path: Path, package: str) -> Iterator[str]:
    """Every name that an import statement in the file could mean, also inside a function."""
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # importing it reports that better
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            parent = package.rsplit(".", node.level - 1)[0] if node.level else ""
            module = ".".join(filter(None, (parent, node.module)))
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))
