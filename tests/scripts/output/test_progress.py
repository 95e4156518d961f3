import io
import threading

import pytest
from rich.console import Console

from risgym_scripts.output import progress


def log(*events):
    """The lines for reports at given seconds, with the timer ticking once a second until the last."""
    written, now = [], [0]
    lines = progress.Lines(written.append, lambda: now[0])
    for second, *report in events:
        while now[0] < second - 1:
            now[0] += 1
            lines.tick()
        now[0] = second
        lines.report(*report)
        lines.tick()
    lines.finish()
    return written


def test_short_work_writes_nothing():
    assert log((0, "playing", 0, 8), (3, "playing", 8, 8)) == []


def test_a_silent_stage_shows_life_and_then_its_end():
    assert log((1, "training", 0, 1), (30, "training", 1, 1)) == [
        "training: 0/1, 0:04 so far",
        "training: 0/1, 0:19 so far",
        "training: done in 0:29",
    ]


def test_the_estimate_survives_new_labels_and_counts_from_where_a_run_resumed():
    reports = [(1 + second, f"SE {second}", 900 + second, 1000) for second in range(21)]
    assert log(*reports)[:2] == [
        "SE 4: 904/1,000 (90%), 0:04 so far, about 1:36 left",
        "SE 19: 919/1,000 (92%), 0:19 so far, about 1:21 left",
    ]


def test_each_stage_has_its_own_rate():
    reports = [(1, "fp", 0, 100), (2, "fp", 100, 100), (3, "gp", 100, 100), (4, "bound", 1, 100), (5, "bound", 2, 100)]
    assert log(*reports, (6, "peak", 1, 100)) == [
        "bound: 2/100 (2%), 0:01 so far, about 1:38 left",
        "bound: done in 0:02",
    ]


def test_an_estimate_that_has_run_out_is_withdrawn():
    assert "slower than it began" in log((1, "a", 0, 4), (2, "a", 3, 4), (9, "a", 4, 4))[0]


def test_the_timer_writes_while_the_work_blocks_and_a_failure_is_not_called_done(monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_TO_FIRST_LINE", 0.01)
    written, wrote = [], threading.Event()

    def fail():
        with progress.logged(lambda line: (written.append(line), wrote.set())):
            assert wrote.wait(60)
            raise KeyError

    with pytest.raises(KeyError):
        fail()
    assert [line.split(":")[0] for line in written] == ["starting"]


def test_the_bar_shows_the_time_left_in_this_stage_and_a_label_as_text():
    now, screen = 1, io.StringIO()
    console = Console(
        file=screen, force_terminal=True, force_interactive=True, color_system=None, width=100, get_time=lambda: now
    )
    with progress.drawn(console) as report:
        report("earlier", 0, 100)
        now = 500
        report("[/bold]", 0, 4)
        now = 2300
        report("[/bold]", 1, 4)
    assert "[/bold]" in screen.getvalue()
    assert "0:30:00 so far, 1:30:00 left" in screen.getvalue()
