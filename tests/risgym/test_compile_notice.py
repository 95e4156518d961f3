import io
import os
import subprocess
import sys
import time
from contextlib import suppress
from types import SimpleNamespace

import pytest
from rich.console import Console
from rich.progress import Progress

from risgym import compile_notice
from risgym.compile_notice import MESSAGE, Notice

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")


@pytest.fixture
def terminal():
    """A terminal to write to, and a function that returns what has reached it since the last call."""
    screen, end = os.openpty()
    os.set_blocking(screen, False)

    def shown():
        os.write(end, b"\0")
        text = b""
        while not text.endswith(b"\0"):
            with suppress(BlockingIOError):
                text += os.read(screen, 2**16)
        return text[:-1].decode()

    with open(end, "w") as stream:
        yield stream, shown
    os.close(screen)


def compile_for(notice, seconds):
    with notice.waiting():
        time.sleep(seconds)


def test_short_compiles_add_up_to_one_notice_that_comes_during_the_wait(terminal, monkeypatch):
    (stream, shown), notice = terminal, Notice(100.0)
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(compile_notice, "time", SimpleNamespace(monotonic=iter([0, 60, 70, 110, 0, 1, 0, 1]).__next__))
    compile_for(notice, 0.01), compile_for(notice, 0.01)
    assert shown() == ""
    with notice.waiting():
        time.sleep(0.3)
        assert shown() == MESSAGE + "\r\n"
    compile_for(notice, 0.05)
    assert shown() == ""


@pytest.mark.parametrize("stream", [io.StringIO(), None])
def test_nothing_is_said_off_a_terminal(stream, monkeypatch, capfd):
    compile_for(Notice(0.0), 0.05)
    monkeypatch.setattr(sys, "stderr", stream)
    compile_for(Notice(0.0), 0.05)
    assert capfd.readouterr() == ("", "")
    assert not (stream and stream.getvalue())


def test_a_progress_bar_makes_way(terminal, monkeypatch):
    stream, shown = terminal
    monkeypatch.setattr(sys, "stderr", stream)
    with Progress(console=Console(stderr=True, width=100, _environ={"TERM": "xterm"}), auto_refresh=False) as bar:
        bar.add_task("training")
        bar.refresh(), shown()
        compile_for(Notice(0.0), 0.3)
        erased, redrawn = shown().split(MESSAGE + "\r\n")
    assert erased == "\r\x1b[2K"
    assert redrawn.startswith("training")


def test_the_first_worker_speaks_for_all_on_a_line_of_its_own(terminal, monkeypatch):
    stream, shown = terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("multiprocessing.parent_process", object)
    for name, expected in (("SpawnProcess-1", f"\r\x1b[2K{MESSAGE}\r\n"), ("SpawnProcess-11", "")):
        monkeypatch.setattr("multiprocessing.current_process", lambda name=name: SimpleNamespace(name=name))
        compile_for(Notice(0.0), 0.2)
        assert shown() == expected


@pytest.mark.slow
def test_a_real_compile_says_so_and_loading_the_cache_does_not(terminal, tmp_path):
    stream, shown = terminal
    script = "import risgym; risgym.compile_notice.NOTICE.patience = 0; risgym.PracticalElement().coefficient(0.0)"
    for expected in (MESSAGE + "\r\n", ""):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        assert subprocess.check_output([sys.executable, "-c", script], env=environment, stderr=stream) == b""
        assert shown() == expected
