"""A study's units of work. A cell carries all its data, so a worker needs none of the driver's files but code."""

import hashlib
import json
import tempfile
import threading
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import risgym
from agents import runs
from agents.scoring.entrants import entrant
from agents.scoring.episodes import Episodes, play
from agents.verdict import doubts_of
from risgym.envs.scenario import Scenario
from risgym.files.storage.writing import newest
from risgym_scripts.output.curves import draw_curve
from risgym_scripts.studies.code import Code
from risgym_scripts.studies.workers import Share

Files = dict[str, bytes]
_AGENT_FILES = (runs.CONFIG, "best.npz")
_TORCH = threading.Lock()  # its random stream belongs to the process, and a Dask worker may have several threads


def key_of(configuration: Any, version: str | None = None) -> str:
    """A file name that changes with any part of `configuration`, and with risgym's version."""
    text = json.dumps([version or risgym.__version__, configuration], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


class Cell:
    """A unit of work, stored under the key of its configuration."""

    label: str
    code: Code

    def configuration(self) -> dict[str, Any]:
        """All that decides the result, apart from risgym itself."""
        raise NotImplementedError

    @cached_property
    def key(self) -> str:
        """The key of the configuration."""
        return key_of(self.configuration())


@dataclass(frozen=True)
class Training(Cell):
    """Train one seed.

    Attributes:
        name: The part of its run folder's name that is for people.
        values: The options that tell its env from those of the study's other trainings.
        levels: The optimiser and the baselines, played on the episodes of its learning curve.
    """

    label: str
    run: runs.Run
    scenario: Scenario
    code: Code
    name: str
    values: dict[str, Any]
    levels: dict[str, "Playing"]

    def configuration(self) -> dict[str, Any]:
        about = {"env": self.run.env_id, "scenario": self.scenario.to_dict(), "settings": self.run.settings.to_dict()}
        return about | {"demonstrations": self.run.demonstrations} | self.code.configuration()

    def execute(self, share: Share) -> Files:
        """The files of the finished run folder."""
        from agents.training.loop import start

        def progress(label: str, done: int, total: int) -> None:
            if total == self.run.settings.timesteps:  # not the recording and cloning that come first
                share(min(done / max(total, 1), 0.99))

        _one_thread()
        with _TORCH, tempfile.TemporaryDirectory() as scratch:
            start(self.run, self.scenario, folder := Path(scratch, "run"), progress=progress)
            draw_curve(folder)
            return {name: (folder / name).read_bytes() for name in runs.FILES}


@dataclass(frozen=True)
class Saved:
    """A saved agent, identified by its content and not by its path."""

    files: Files = field(repr=False)
    doubts: str | None = None  # what its learning curve says against it

    @classmethod
    def read(cls, folder: Path) -> "Saved":
        """The agent in a run folder."""
        files = {name: newest(folder / name).read_bytes() for name in _AGENT_FILES}
        return cls(files, doubts_of(folder, runs.Run.read(folder)))

    @cached_property
    def digests(self) -> dict[str, str]:
        """Of all that decides how it acts."""
        return {name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()}


@dataclass(frozen=True)
class Playing(Cell):
    """Play one policy at one grid point. The policy is a name, a `module:name`, or an agent that is or will be.

    With `untrained`, an agent plays with the weights that its run began with.
    """

    label: str
    policy: str | Saved | Training
    env_id: str
    scenario: Scenario
    episodes: int
    seed: int
    code: Code
    deterministic: bool | None = None
    policy_class: str | None = None
    untrained: bool = False

    def configuration(self) -> dict[str, Any]:
        policy: Any = self.policy
        if not isinstance(policy, str):
            policy = policy.digests if isinstance(policy, Saved) else policy.configuration()
        about = {"policy": policy, "scenario": self.scenario.to_dict(), "episodes": self.episodes, "seed": self.seed}
        choice = {} if self.deterministic is None else {"deterministic": self.deterministic}
        choice |= {"untrained": True} if self.untrained else {}
        return about | choice | self.code.configuration()

    def execute(self, share: Share) -> Episodes:
        """The per-episode results. By now the driver has replaced a `Training` by its `Saved` agent."""

        def progress(label: str, done: int, total: int) -> None:
            share(min(done / total, 0.99))

        _one_thread()
        with _TORCH, tempfile.TemporaryDirectory() as scratch:
            if saved := isinstance(self.policy, Saved):
                for name, content in self.policy.files.items():
                    Path(scratch, name).write_bytes(content)
            policy = entrant(Path(scratch) if saved else self.policy, self.env_id, self.scenario, self.policy_class)
            policy = policy._untrained(self.scenario) if self.untrained else policy
            return play(policy, self.scenario, self.episodes, self.seed, progress, deterministic=self.deterministic)


@cache
def _one_thread() -> None:
    """A worker is one core's worth of work. Solvers and torch are already held to one thread where they are called."""
    import scipy.linalg  # noqa: F401  (it brings its own BLAS, which must be loaded to be limited)

    threadpool_limits(1)
