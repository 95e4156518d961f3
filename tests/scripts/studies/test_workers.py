import json
import os
import signal
import socket
import sys
import threading
from functools import partial
from pathlib import Path

import psutil
import pytest

from risgym_scripts.studies.cluster import dask_workers
from risgym_scripts.studies.code import Needs, module_digests
from risgym_scripts.studies.processes import local_workers
from risgym_scripts.studies.workers import TaskError

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
STUDY = """
episodes = 20
methods = ["ao", "stalling:solve"]
options = { channels = "channels.npz", episode_steps = 1 }
grid.snr_db = [-10, 0, 10]
"""
# While the file `stall` exists, the cell at 0 dB says which process plays it, and waits there.
STALLING = """
import os, time
from pathlib import Path
import numpy as np

HERE = Path(__file__).parent

def solve(link):
    if np.all(link.snr_db == 0) and (HERE / "stall").exists():
        (HERE / f"entered-{os.getpid()}").touch()
        while (HERE / "stall").exists():
            time.sleep(0.01)
    return -np.angle(link.H[..., 0, :])

def halfway(share):
    while not (HERE / "seen").exists():
        share(0.5)
        time.sleep(0.01)
    return "ended"

def leave(share):
    print("leaving")
    raise SystemExit(0)
"""
QUIET = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def results(out):
    return Path(out, "results.json").read_bytes(), Path(out, "results.csv").read_bytes()


def entered():
    return {int(path.name.partition("-")[2]) for path in Path("own").glob("entered-*")}


@pytest.fixture
def expected(sweep, channel_file):
    """The undisturbed results of the study in own/, a folder that no worker starts in."""
    Path("own").mkdir()
    channel_file.rename("own/channels.npz")
    Path("own/stalling.py").write_text(STALLING)
    sweep(STUDY, out="calm", file="own/study.toml")
    Path("own/stall").touch()
    return results("calm")


@pytest.fixture
def start(processes):
    return partial(processes.start, "-m", "risgym_scripts", "sweep", "own/study.toml", "--out")


@pytest.fixture
def cluster(processes):
    """A scheduler of our own, its address, and a way to start a worker."""
    scheduler = processes.start("-m", "distributed.cli.dask_scheduler", *QUIET, "--port", 0, "--scheduler-file", "at")
    processes.wait_until(lambda: Path("at").exists() and Path("at").read_text().strip().endswith("}"))
    address = json.loads(Path("at").read_text())["address"]
    worker = ("-m", "distributed.cli.dask_worker", address, *QUIET, "--nthreads", 1, "--no-nanny")
    return scheduler, address, partial(processes.start, *worker)


def assert_shares_and_failures_arrive(workers):
    stalling, heard = sys.modules["stalling"], []

    def report(done):
        heard.append(done)
        if done % 1:
            Path("own/seen").touch()

    tasks = [("a", stalling.halfway), ("b", stalling.leave)]
    needs = Needs.here(Path("own"), module_digests(["stalling"]))
    (fallback := threading.Timer(120, Path("own/seen").absolute().touch)).start()
    try:
        found = dict(workers.run(tasks, needs, report))
    finally:
        fallback.cancel()
    assert (found["a"], type(found["b"]), str(found["b"])) == ("ended", TaskError, "SystemExit: 0")
    assert {0.5, 1.5} & set(heard)
    assert heard == sorted(heard)
    assert heard[-1] == 2


def assert_modules_travel(sweep, address, monkeypatch):
    """The worker was started in another folder, and the study's own is gone before it is sent a cell."""
    Path("far/parts").mkdir(parents=True)
    Path("far/parts/model.py").write_text("def draw(rng):\n    return rng.normal(size=2), rng.normal(size=(2, 3))")
    Path("far/remote.py").write_text(
        "from parts.model import draw\ndef solve(link):\n    return link.H[..., 0, :].real"
    )
    study = 'episodes = 4\nmethods = ["remote:solve"]\noptions = { channels = "remote:draw", episode_steps = 1 }'
    sweep(study, out="near", file="far/study.toml")

    def connect(address):
        Path("far").rename("hidden")
        return dask_workers(address)

    with monkeypatch.context() as patch:
        patch.setattr("risgym_scripts.studies.driver.dask_workers", connect)
        sweep(study, "--scheduler", address, out="sent", file="far/study.toml")
    assert results("sent") == results("near")


@pytest.mark.slow
def test_a_running_cell_is_tried_again_when_its_worker_or_the_sweep_is_killed(expected, start, processes, sweep):
    process = start("hurt", "--jobs", 2)
    processes.wait_until(entered)
    (first,) = entered()
    assert first in [child.pid for child in psutil.Process(process.pid).children()]
    os.kill(first, signal.SIGKILL)
    processes.wait_until(lambda: len(entered()) == 2)  # another process is now inside the same cell
    processes.wait_until(lambda: len(list(Path("hurt/cells").glob("*.npz"))) >= 4)

    workers = psutil.Process(process.pid).children()
    process.kill()
    assert process.wait() == -signal.SIGKILL
    processes.wait_until(lambda: all(not w.is_running() or w.status() == psutil.STATUS_ZOMBIE for w in workers))
    assert not Path("hurt/results.json").exists()
    Path("own/stall").unlink()
    assert " 0 stored" not in sweep(STUDY, out="hurt", file="own/study.toml").stderr
    assert results("hurt") == expected


def test_a_local_task_reports_its_share_and_can_neither_end_the_sweep_nor_print_into_it(expected, capfd):
    with local_workers(1) as workers:
        assert_shares_and_failures_arrive(workers)
    assert "leaving" not in capfd.readouterr().out


@pytest.mark.slow
def test_dask_tries_a_killed_cell_again_and_says_what_it_has_lost(
    expected, start, processes, cluster, sweep, monkeypatch
):
    scheduler, address, add_worker = cluster
    worker, process = add_worker(), start("hurt", "--scheduler", address)
    processes.wait_until(entered)
    assert entered() == {worker.pid}
    Path("own/channels.npz").rename("away.npz")  # a worker must need none of the driver's data
    worker.kill()
    assert any(b"The last Dask worker is gone" in line for line in process.stderr)
    worker = add_worker()
    processes.wait_until(lambda: worker.pid in entered())
    Path("own/stall").unlink()
    assert process.wait() == 0
    assert results("hurt") == expected

    with dask_workers(address) as workers:
        assert_shares_and_failures_arrive(workers)

    Path("away.npz").rename("own/channels.npz")
    assert_modules_travel(sweep, address, monkeypatch)
    Path("own/stalling.py").write_text(STALLING + "EDITED = True")
    stale = sweep(STUDY, "--scheduler", address, out="edited", file="own/study.toml", code=2)
    assert "another version of your module stalling" in stale.stderr

    Path("own/stalling.py").write_text(STALLING)
    Path(f"own/entered-{worker.pid}").rename("own/stall")
    process = start("lost", "--scheduler", address)
    processes.wait_until(lambda: worker.pid in entered())
    scheduler.kill()
    said = [
        line for line in process.stderr.read().decode().splitlines() if "so far" not in line and "done in" not in line
    ]
    assert process.wait() == 2
    assert said[1].startswith("12 cells")
    assert said[2:] == [f"Error: lost the Dask scheduler at {address}; finished cells are kept, so run the sweep again"]


def test_an_unreachable_scheduler_is_named(sweep, monkeypatch):
    monkeypatch.setattr("risgym_scripts.studies.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert (
            f"cannot reach a Dask scheduler at {address}"
            in sweep("episodes = 1", "--scheduler", address, code=2).stderr
        )
    assert not Path("out").exists()
