import json
import os

import numpy as np
import pytest

from risgym.files.storage.stored import read_arrays, write_arrays
from risgym.files.storage.writing import atomic, require_free, to_json, write_csv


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
    assert (synced, path.read_text()) == ([(5, "old")], "newer")
