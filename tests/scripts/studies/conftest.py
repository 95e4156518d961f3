import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from matplotlib.figure import Figure

from risgym_scripts.studies import cells, code, driver
from risgym_scripts.studies.workers import Job, Workers


@pytest.fixture(autouse=True)
def forget_modules(monkeypatch, tmp_path):
    """A test's own modules are gone after it."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # Python misses an edit within a second of the last
    monkeypatch.setattr(code, "_loaded", {})
    monkeypatch.setattr(code, "_inbox", cache(partial(TemporaryDirectory, dir=tmp_path)))
    yield
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture
def drawn(monkeypatch):
    """The figures by path, in place of their files. Rendering would take most of a small sweep's time."""
    figures = {}

    @contextmanager
    def figure(paths, width, height):
        yield figures.setdefault(Path(paths[0]).as_posix(), Figure((width, height), layout="constrained"))

    monkeypatch.setattr("risgym_scripts.output.plots.figure", figure)
    return figures


@pytest.fixture
def sweep(cli, monkeypatch, drawn):
    """Run a study. Without --jobs or --scheduler its cells run in this process, which saves starting one."""
    processes = driver.local_workers

    @contextmanager
    def here():
        with ThreadPoolExecutor(1) as thread:
            yield Workers(lambda task: Job(thread.submit(task, lambda _: None), lambda: 0), lambda: 1)

    monkeypatch.setattr(driver, "local_workers", lambda jobs: here() if jobs is None else processes(jobs))
    monkeypatch.setattr(cells, "_one_thread", lambda: None)
    monkeypatch.setattr(cells, "draw_curve", lambda folder: (folder / "curve.png").write_bytes(b""))

    def run(study, *flags, out="out", code=0, file="study.toml"):
        Path(file).write_text(study)
        drawn.clear()
        return cli("sweep", file, "--out", out, *flags, code=code)

    return run
