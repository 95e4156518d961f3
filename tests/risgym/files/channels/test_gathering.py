import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import agents
from risgym import load_channels
from risgym.files.channels.reading import make_channels


@pytest.fixture
def hops(gaussian):
    return {"h_d": gaussian(0, 7, 2), "G": gaussian(1, 7, 2, 5), "h_r": gaussian(2, 7, 5)}


@pytest.fixture
def digest(tmp_path, hops, cli):
    """Of the same channels in one file. The folder `hops` has them in a file each."""
    Path("hops").mkdir()
    for name, array in hops.items():
        np.save(f"hops/{name}", array)
    np.savez("whole.npz", **hops)
    return load_channels("whole.npz").digest


FILES = ["hops/G.npy", "hops/h_r.npy", "hops/h_d.npy"]


@pytest.mark.parametrize(
    ("file", "variable", "variables"),
    [
        ("{}.mat", "{}", None),
        ("{}.mat", "data", None),
        ("part_{}.mat", "{}", None),
        ("{}_all.mat", "{}_all", "h_d=h_d_all,G=G_all,h_r=h_r_all"),
        ("{}_all.mat", "data", "h_d=h_d_all.data,G=G_all,h_r=h_r_all.mat"),
    ],
)
def test_a_file_per_hop_is_read_as_one(save, hops, digest, file, variable, variables):
    (folder := Path("own")).mkdir()
    for name, array in hops.items():
        save.v5(folder / file.format(name), {variable.format(name): np.moveaxis(array, 0, -1), "seed": 1})
    files = list(folder.iterdir())
    (folder / "G.m").write_text("% made them")
    for source in (folder, files, [*files, folder]):
        assert load_channels(source, variables=variables).digest == digest


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: Path("hops/h_d.npy").rename("hops/h_d.csv"), "h_d is h_d.csv"),
        (lambda: Path("hops/h_d.npy").rename("hops/other.npy"), "other .* could be the direct link"),
        (lambda: Path("hops/G.npy").write_bytes(Path("hops/G.npy").read_bytes()[:200]), "cannot read G.npy"),
        (lambda: Path("whole.npz").rename("hops/whole.npz"), "ambiguous: h_d could be"),
        (lambda: [Path(file).unlink() for file in FILES], "folder with no .npz"),
    ],
)
def test_a_doubtful_folder_stops(digest, change, message):
    change()
    with pytest.raises(ValueError, match=message):
        load_channels("hops")


def test_a_missing_file_is_named(digest):
    with pytest.raises(ValueError, match=r"there is no file other\.mat"):
        load_channels([*FILES, "other.mat"])


def test_envs_notice_a_changed_file(hops, digest):
    for option in ("hops", FILES, {"path": FILES, "convention": "plain"}):
        assert gym.make("risgym/Link-v0", channels=option).unwrapped.core.scenario.channels.digest == digest
    held = make_channels("hops")
    np.save("hops/h_d", 2 * hops["h_d"])
    assert (make_channels("hops").h_d == 2 * held.h_d).all()


def test_solve_takes_a_folder_or_files(cli, digest):
    flags = ("--solver", "peak", "--certify", 0, "--json")
    whole, *others = (json.loads(cli("solve", *source, *flags).stdout) for source in (["whole.npz"], ["hops"], FILES))
    assert others == [whole, whole]
    assert "another folder" in cli("solve", "hops", "--out", "hops/phases.npz", code=2).stderr
    assert "itself" in cli("solve", *FILES, "--out", Path(FILES[1]).rename("h.npz"), "h.npz", code=2).stderr


@pytest.mark.parametrize("source", [["hops"], FILES])
def test_a_run_finds_its_files_from_another_folder(cli, digest, source, monkeypatch):
    flags = [word for path in source for word in ("--channels", path)]
    cli(
        "train", *flags, "--convention", "plain", "--timesteps", 0, "--setting", "validation_episodes=1", "--out", "run"
    )
    monkeypatch.chdir("hops")
    assert agents.runs.Run.read(Path("../run")).training_scenario().channels.digest == digest
    report = json.loads(cli("evaluate", "../run", "--no-bound", "--json").stdout)
    assert report["scenario"]["channels"] == digest


def test_a_study_counts_the_files_from_its_own_folder(cli, digest, monkeypatch):
    grid = f'[grid]\nchannels = ["whole.npz", "hops", {json.dumps(FILES)}]'
    Path("study.toml").write_text(f'methods = ["peak"]\nversus = "peak"\n{grid}')
    monkeypatch.chdir("hops")
    cli("sweep", "../study.toml", "--out", "../out", "--jobs", 1)
    rows = [row for row in json.loads(Path("../out/results.json").read_text())["rows"] if row["method"] == "peak"]
    assert len(rows) == 3
    assert len({row["se"] for row in rows}) == 1
