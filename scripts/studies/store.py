"""A study's folder of finished cells, each under the key of its whole configuration."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from agents import runs
from agents.scoring.episodes import Episodes
from risgym.files import stored
from risgym.files.writing import require_free, write_bytes
from risgym_scripts.studies.cells import Cell, Playing, Saved, Training, key_of

_FIELDS = ("se", "final_se", "reward")


class Store:
    """`cells/KEY.npz` holds a played cell, and `runs/KEY/` is an ordinary run folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Keep other sweeps out, and refuse a folder that holds anything but a study."""
        if not (self.folder / "cells").is_dir() and self.folder.is_dir() and any(self.folder.glob("[!.]*")):
            raise ValueError(f"{self.folder} holds other files than a study's; choose a new or empty folder")
        require_free(self.folder, overwrite=True, folder=True)
        (self.folder / "cells").mkdir(parents=True, exist_ok=True)
        with runs.exclusive(self.folder):
            yield

    def path(self, cell: Cell) -> Path:
        """Where `cell` is or will be."""
        key = key_of(cell.configuration())
        return self.folder / "runs" / key if isinstance(cell, Training) else self.folder / "cells" / f"{key}.npz"

    def has(self, cell: Cell) -> bool:
        """Whether `cell` is stored and sound. A damaged one counts as missing, and is done again."""
        try:
            if isinstance(cell, Training):
                runs.Run.read(self.path(cell))
                runs.read_weights(self.path(cell), "best")
            else:
                self.episodes(cell)
        except stored.NewerFormatError:
            raise
        except ValueError:
            return False
        return True

    def put(self, cell: Cell, result: Any) -> None:
        """Store what `cell.execute` returned, all of it or nothing."""
        path = self.path(cell)
        if isinstance(cell, Playing):
            arrays = {name: values for name in _FIELDS if not np.isnan(values := getattr(result, name)).any()}
            details = {"configuration": cell.configuration(), "seconds_per_decision": result.seconds_per_decision}
            stored.write_arrays(path, "cell", details, arrays)
            return
        unfinished = path.with_name(f".{path.name}")
        for name, content in result.items():
            write_bytes(unfinished / name, content)
        shutil.rmtree(path, ignore_errors=True)
        unfinished.rename(path)

    def episodes(self, cell: Playing) -> Episodes:
        """A stored cell's results."""
        details, arrays = stored.read_arrays(path := self.path(cell), "cell")
        with stored.reading(path):
            se, final_se, reward = (arrays.get(name, np.full(cell.episodes, np.nan)) for name in _FIELDS)
            return Episodes(se, final_se, reward, details["seconds_per_decision"])

    def agent(self, cell: Training) -> Saved:
        """The agent that a stored training made."""
        return Saved.read(self.path(cell))
