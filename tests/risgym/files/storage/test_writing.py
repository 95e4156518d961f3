import json
import os
import subprocess
import sys
from unittest.mock import ANY

import numpy as np
import pytest

from risgym.files.storage.stored import read_arrays, write_arrays
from risgym.files.storage.writing import (
    atomic,
    despite_locks,
    exclusive,
    remove,
    require_free,
    to_json,
    write_bytes,
    write_csv,
)


def test_numpy_values_are_written_as_plain_ones(tmp_path):
    given, plain = {"a": np.int64(1), "b": [(np.float32(0.5), np.arange(2))]}, {"a": 1, "b": [[0.5, [0, 1]]]}
    assert json.loads(to_json(given)) == plain
    write_arrays(tmp_path / "a.npz", "cell", given, {})
    assert read_arrays(tmp_path / "a.npz", "cell")[0].items() >= plain.items()
    write_csv(tmp_path / "a.csv", [given], given)
    assert (tmp_path / "a.csv").read_text().splitlines()[1] == '1,"[[0.5, [0, 1]]]"'


def test_what_a_killed_process_left_is_not_content(tmp_path):
    for name in (".lock", f".{'0a' * 16}.tmp"):
        (tmp_path / name).touch()
    require_free(tmp_path, overwrite=False, folder=True)
    (tmp_path / "notes.tmp").touch()
    with pytest.raises(ValueError, match="already exists"):
        require_free(tmp_path, overwrite=False, folder=True)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    def interrupted():
        with atomic(path) as file:
            file.write(b"new")
            raise KeyboardInterrupt

    (path := tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [item.read_text() for item in tmp_path.iterdir()] == ["old"]


def test_the_whole_content_is_on_the_disk_before_it_takes_the_old_files_place(tmp_path, monkeypatch):
    (path := tmp_path / "a").write_text("old")
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file).st_size, path.read_text())))
    with atomic(path) as file:
        file.write(b"newer")
    assert (synced, path.read_text()) == ([(5, "old"), (ANY, "newer")], "newer")  # and then its folder


def test_what_a_locked_file_cannot_take_is_kept_and_is_an_error_outside_long_work(tmp_path, locked):
    (path := tmp_path / "a.csv").write_text("old")
    locked.add("a.csv")
    with pytest.raises(PermissionError, match=r"a\.csv is locked.*a\.csv\.pending"):
        write_bytes(path, b"new")
    assert {item.name: item.read_text() for item in tmp_path.iterdir()} == {"a.csv": "old", "a.csv.pending": "new"}
    with despite_locks():
        write_bytes(path, b"newer")
        locked.clear()
    assert {item.name: item.read_text() for item in tmp_path.iterdir()} == {"a.csv": "newer"}


def test_a_second_process_is_refused_until_the_first_dies(tmp_path):
    holding = "import filelock, sys; (lock := filelock.FileLock(sys.argv[1])).acquire(); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", holding, tmp_path / ".lock"], **pipes) as first:
        first.stdout.readline()
        with pytest.raises(ValueError, match="in use by another"), exclusive(tmp_path):
            pass
        first.kill()
    with exclusive(tmp_path):
        pass


def test_content_is_kept_and_named_even_if_the_waiting_file_is_locked_too(tmp_path, locked):
    (path := tmp_path / "a").write_text("old")
    (tmp_path / "a.pending").write_text("waiting")
    locked.add("a.pending")
    with pytest.raises(PermissionError, match=r"a\.pending is locked") as raised, despite_locks():
        write_bytes(path, b"new")
    assert (tmp_path / str(raised.value).split()[-1]).read_text() == "new"


def test_a_locked_file_that_is_outdated_stays(tmp_path, locked):
    (path := tmp_path / "a").write_text("old")
    locked.add("a")
    remove(path)
    assert path.exists()


def test_another_error_is_not_taken_for_a_lock(tmp_path):
    (tmp_path / "a").mkdir()
    with pytest.raises(IsADirectoryError), despite_locks():
        write_bytes(tmp_path / "a", b"new")
    assert [item.name for item in tmp_path.iterdir()] == ["a"]
