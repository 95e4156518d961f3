"""A study's folder of finished cells, each under the key of its whole configuration.

A played cell also records the source of the risgym that played it, and is played again after an edit. A training
takes too long for that: it is kept, and the sweep says so.
"""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from agents import runs
from agents.scoring.episodes import Episodes
from risgym.files.storage import stored
from risgym.files.storage.writing import exclusive, is_locked, require_free, write_bytes, write_json
from risgym_scripts.studies import code
from risgym_scripts.studies.cells import Cell, Playing, Saved, Training, key_of

_FIELDS = ("se", "final_se", "reward")
_VALUES = ("value", "final_value", "step_value", "step_results", "setting", "assessments", "actions")
_ORIGIN = "cell.json"
_KEY_DIGITS = 12  # at the end of a run folder's name
_EARLIER_VERSIONS = ("0.4.0", "0.3.0", "0.2.0", "0.1.0")  # whose episodes and settings mean the same


class Store:
    """`cells/KEY.npz` holds a played cell, and `runs/NAME-KEY/` is an ordinary run folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._agents: dict[str, Saved | None] = {}

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Keep other sweeps out, and refuse a folder that holds anything but a study."""
        if not (self.folder / "cells").is_dir() and self.folder.is_dir() and any(self.folder.glob("[!.]*")):
            raise ValueError(f"{self.folder} holds other files than a study's; choose a new or empty folder")
        require_free(self.folder, overwrite=True, folder=True)
        (self.folder / "cells").mkdir(parents=True, exist_ok=True)
        with exclusive(self.folder):
            yield

    def path(self, cell: Cell) -> Path:
        """Where `cell` is or will be."""
        if not isinstance(cell, Training):
            return self.folder / "cells" / f"{cell.key}.npz"
        versions = [version for version in _EARLIER_VERSIONS if not runs.has_outdated_coupling(cell.scenario, version)]
        keys = [cell.key, *(key_of(cell.configuration(), version) for version in versions)]
        found = (self._runs.get(key[:_KEY_DIGITS]) for key in keys)
        return next(filter(None, found), self._new_path(cell))

    def has(self, cell: Cell) -> bool:
        """Whether `cell` is stored, sound and up to date. Any other counts as missing, and is done again."""
        if isinstance(cell, Training):
            return self.agent(cell) is not None and not self._mark(cell).exists()
        assert isinstance(cell, Playing)
        try:
            details = self._read(cell)[0]
        except stored.NewerFormatError:
            raise
        except ValueError:
            return False
        if isinstance(cell.policy, Training) and not self.has(cell.policy):
            return False
        # A cell of 0.1.0 records no origin, and only that version has its key.
        same_origin = all(details.get(name, value) == value for name, value in self._origin(cell).items())
        return same_origin and not self._mark(cell).exists()

    def is_from_other_source(self, cell: Training) -> bool:
        """Whether a stored training was made by a risgym whose source differs from this one's."""
        try:
            return stored.read_json(self.path(cell) / _ORIGIN, "cell").get("source") != code.own_source()
        except ValueError:
            return True

    def expire(self, cells: Iterable[Cell]) -> None:
        """Have stored `cells` done again, by this sweep or a later one. Each stays until it is replaced."""
        for cell in cells:
            if self.path(cell).exists():
                self._mark(cell).touch()

    def put(self, cell: Cell, result: Any) -> None:
        """Store what `cell.execute` returned, all of it or nothing."""
        details = {"configuration": cell.configuration()} | self._origin(cell)
        if isinstance(cell, Training):
            self._put_run(cell, result, details)
        else:
            arrays = {name: getattr(result, name) for name in (*_FIELDS, "step_se", "rates", *_VALUES)}
            arrays = {
                name: values
                for name, values in arrays.items()
                if values is not None and (name == "assessments" or not np.isnan(values).any())  # a metric may be NaN
            }
            details |= {"seconds_per_decision": result.seconds_per_decision, "traits": result.traits}
            stored.write_arrays(self.path(cell), "cell", details, arrays)
        self._mark(cell).unlink(missing_ok=True)

    def episodes(self, cell: Playing) -> Episodes:
        """A stored cell's results, with what its agent's learning curve says now."""
        played = self._read(cell)[1]
        agent = self.agent(cell.policy) if isinstance(cell.policy, Training) else cell.policy
        return replace(played, traits=played.traits | {"doubts": agent.doubts}) if isinstance(agent, Saved) else played

    def agent(self, cell: Training) -> Saved | None:
        """The agent that a training made, if its run folder is there and sound."""
        if cell.key not in self._agents:
            try:
                runs.Run.read(path := self.path(cell))
                for checkpoint in runs.CHECKPOINTS:
                    runs.read_weights(path, checkpoint)
                self._agents[cell.key] = Saved.read(path)
            except stored.NewerFormatError:
                raise
            except ValueError:
                self._agents[cell.key] = None
        return self._agents[cell.key]

    def curve(self, cell: Training) -> list[dict[str, Any]]:
        """A stored training's learning curve, a row per checkpoint."""
        return runs.read_weights(self.path(cell), "latest")[0]["curve"]

    @cached_property
    def _runs(self) -> dict[str, Path]:
        """Run folders by the key that ends their names. In 0.1.0 the key was the whole name."""
        return {path.name.rpartition("-")[2][:_KEY_DIGITS]: path for path in sorted(self.folder.glob("runs/[!.]*"))}

    def _new_path(self, cell: Training) -> Path:
        return self.folder / "runs" / f"{cell.name}-{cell.key[:_KEY_DIGITS]}"

    def _mark(self, cell: Cell) -> Path:
        return self.folder / "cells" / f"{cell.key}.stale"

    def _origin(self, cell: Cell) -> dict[str, Any]:
        """What a result depends on that its key leaves out."""
        training = getattr(cell, "policy", None)
        agent = self.agent(training) if isinstance(training, Training) else None
        return {"source": code.own_source()} | ({"agent": agent.digests} if agent else {})

    def _read(self, cell: Playing) -> tuple[dict[str, Any], Episodes]:
        details, arrays = stored.read_arrays(path := self.path(cell), "cell")
        with stored.reading(path):
            se, final_se, reward = (arrays.get(name, np.full(cell.episodes, np.nan)) for name in _FIELDS)
            seconds, traits = details["seconds_per_decision"], details.get("traits", {})
            later = map(arrays.get, ("rates", *_VALUES))
            return details, Episodes(se, final_se, reward, seconds, arrays.get("step_se"), traits, *later)

    def _put_run(self, cell: Training, files: dict[str, bytes], details: dict[str, Any]) -> None:
        """The old run goes only when the new one is whole and in place. One of an earlier version is left alone."""
        path = self._runs.get(cell.key[:_KEY_DIGITS], self._new_path(cell))
        new, old = (path.with_name(f".{path.name}.{age}") for age in ("new", "old"))
        _write_run(new, files, details)
        try:
            if path.exists():
                shutil.rmtree(old, ignore_errors=True)
                path.rename(old)
            new.rename(path)
        except OSError as error:
            if not is_locked(error):
                raise
            # A folder cannot be renamed while one of its files is open, so the files are replaced one by one.
            self._mark(cell).touch()  # until all are, the run counts as missing
            _write_run(path, files, details)
            shutil.rmtree(new, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)
        self._runs[cell.key[:_KEY_DIGITS]] = path
        self._agents.pop(cell.key, None)


def _write_run(folder: Path, files: dict[str, bytes], details: dict[str, Any]) -> None:
    for name, content in files.items():
        write_bytes(folder / name, content)
    write_json(folder / _ORIGIN, stored.header("cell") | details)
