"""A study's units of work. A cell carries all that it needs, so a worker needs none of the driver's files."""

import hashlib
import json
import tempfile
import threading
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import agents
import risgym
from agents import runs
from agents.scoring.episodes import Episodes, play
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from risgym_scripts.output.curves import draw_curve

Files = dict[str, bytes]
_AGENT_FILES = (runs.CONFIG, "best.npz")
_TORCH = threading.Lock()  # its random stream belongs to the process, and a Dask worker may have several threads


def key_of(configuration: Any) -> str:
    """A file name that changes with any part of `configuration`, and with risgym's version."""
    return hashlib.sha256(json.dumps([risgym.__version__, configuration], sort_keys=True).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Training:
    """Train one seed."""

    label: str
    run: runs.Run
    scenario: Scenario

    def configuration(self) -> dict[str, Any]:
        """All that decides the result."""
        about = {"env": self.run.env_id, "scenario": self.scenario.to_dict(), "settings": asdict(self.run.settings)}
        return about | {"demonstrations": self.run.demonstrations}

    def execute(self) -> Files:
        """The files of the finished run folder."""
        from agents.training.loop import start

        _one_thread()
        with _TORCH, tempfile.TemporaryDirectory() as scratch:
            start(self.run, self.scenario, folder := Path(scratch, "run"))
            draw_curve(folder)
            return {name: (folder / name).read_bytes() for name in runs.FILES}


@dataclass(frozen=True)
class Saved:
    """A saved agent, identified by its content and not by its path."""

    files: Files

    @classmethod
    def read(cls, folder: Path) -> "Saved":
        """The agent in a run folder."""
        return cls({name: (folder / name).read_bytes() for name in _AGENT_FILES})

    def configuration(self) -> dict[str, Any]:
        """All that decides how it acts."""
        return {name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()}


@dataclass(frozen=True)
class Playing:
    """Play one policy at one grid point."""

    label: str
    policy: str | Saved | Training
    scenario: Scenario
    episodes: int
    seed: int

    def configuration(self) -> dict[str, Any]:
        """All that decides the result."""
        policy = self.policy if isinstance(self.policy, str) else self.policy.configuration()
        return {"policy": policy, "scenario": self.scenario.to_dict(), "episodes": self.episodes, "seed": self.seed}

    def execute(self) -> Episodes:
        """The per-episode results. By now the driver has replaced a `Training` by its `Saved` agent."""
        _one_thread()
        if not isinstance(self.policy, Saved):
            return play(self.policy, self.scenario, self.episodes, self.seed)
        with _TORCH, tempfile.TemporaryDirectory() as scratch:
            for name, content in self.policy.files.items():
                Path(scratch, name).write_bytes(content)
            return play(agents.load(scratch, Core(self.scenario, 1)), self.scenario, self.episodes, self.seed)


Cell = Training | Playing


@cache
def _one_thread() -> None:
    """A worker is one core's worth of work. Solvers and torch are already held to one thread where they are called."""
    import scipy.linalg  # noqa: F401  (it brings its own BLAS, which must be loaded to be limited)

    threadpool_limits(1)
