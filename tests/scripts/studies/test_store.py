import json
import shutil
from pathlib import Path

import pytest

import agents
from risgym_scripts.studies import cells, code, store

PLAYED = 'episodes = 4\nmethods = ["ao"]\noptions = { n_antennas = 2, n_elements = 4, episode_steps = 1 }\n'
TRAINED = PLAYED.replace('"ao"', '"ppo"') + "train.ppo = { timesteps = 0, n_envs = 4, validation_episodes = 4 }"
# What each earlier release called the run folder of TRAINED.
RELEASED = {
    "0.1.0": "f98369407db21abe96ee6d1b",
    "0.2.0": "ppo_Link-v0_seed0-3dcce0bf628a",
    "0.3.0": "ppo_Link-v0_snr_db=-10_seed0-07e1f55defd7",
    "0.4.0": "ppo_Link-v0_snr_db=-10_seed0-fc2d1bbdfb8d",
}


def ages(pattern):
    return {path: path.stat().st_ino for path in Path("out").glob(pattern)}


def to_do(sweep, study):
    work = json.loads(sweep(study, "--dry-run", "--json").stdout)["cells"]
    return [cell["cell"].partition(":")[0] for cell in work if not cell["stored"]]


def test_an_edit_to_risgym_plays_again_but_keeps_trainings_and_says_so(sweep, monkeypatch):
    sweep(TRAINED)
    assert "another version" not in sweep(TRAINED, "--dry-run").stderr
    runs, played = ages("runs/*/best.npz"), ages("cells/*")
    monkeypatch.setattr(code, "own_source", lambda: "edited")
    assert "1 stored training(s) come from another version or edit" in sweep(TRAINED).stderr
    assert ages("runs/*/best.npz") == runs
    assert ages("cells/*").keys() == played.keys()
    assert not ages("cells/*").items() & played.items()
    assert to_do(sweep, TRAINED) == []


def test_overwrite_replaces_each_cell_only_by_a_finished_one(sweep, monkeypatch):
    sweep(TRAINED)
    (run,), before = Path("out/runs").iterdir(), ages("**/*.npz")
    with monkeypatch.context() as patch:
        patch.setattr(cells.Training, "execute", lambda *_: 1 / 0)
        failed = json.loads(sweep(TRAINED, "--overwrite", "--json", code=1).stdout)
    assert [row["method"] for row in failed["rows"]] == ["fp", "peak"]  # the old agent's row is not passed off as new
    assert ages("**/*.npz").keys() == before.keys()
    assert ages("runs/*/*.npz").items() <= before.items()
    assert to_do(sweep, TRAINED) == ["train ppo, seed 0", "play ppo, seed 0", "play untrained ppo, seed 0"]

    with monkeypatch.context() as patch:
        patch.setattr(store, "write_json", lambda *_: open(Path("no/room")))  # noqa: SIM115
        sweep(TRAINED, code=2)
    assert ages("runs/[!.]*/*.npz").items() <= before.items()

    sweep(TRAINED)
    assert list(Path("out/runs").iterdir()) == [run]
    assert not ages("**/*.npz").items() & before.items()
    assert not ages("cells/*.stale")


def test_a_run_of_an_earlier_release_is_found_under_its_key_and_any_run_under_a_new_name(sweep):
    sweep(TRAINED + "\ngrid.snr_db = [-10]")
    (run,) = Path("out/runs").iterdir()
    assert run.name.startswith("ppo_Link-v0_snr_db=-10_seed0-")
    assert to_do(sweep, TRAINED.replace("ppo", "renamed")) == []

    (run / "cell.json").unlink()
    minor = int(cells.risgym.__version__.split(".")[1])
    for version in (f"0.{earlier}.0" for earlier in range(1, minor)):
        run = run.rename(run.with_name(RELEASED[version]))
        assert "0 to do" in sweep(TRAINED).stderr
        assert list(Path("out/runs").iterdir()) == [run]


def test_another_agent_in_a_run_folder_is_played_again(sweep, small_run):
    sweep(TRAINED)
    shutil.copy(small_run / "latest.npz", next(Path("out/runs").iterdir()) / "best.npz")
    assert to_do(sweep, TRAINED) == ["play ppo, seed 0", "play untrained ppo, seed 0"]


@pytest.mark.parametrize("name", ["../up", "a/b c", ".hidden", "é" * 300])
def test_a_run_folder_stays_in_its_place_whatever_its_name(name, sweep):
    study = TRAINED.replace('"ppo"', f'"{name}"').replace("train.ppo", f'train."{name}"')
    sweep(study)
    assert len(list(Path("out/runs").glob("[!.]*/run.json"))) == 1
    assert to_do(sweep, study) == []


def test_reproduce_keeps_its_cells_unless_told_to_overwrite(sweep, cli, monkeypatch):
    Path("small.toml").write_text(PLAYED)
    monkeypatch.setattr("risgym_scripts.commands.reproduce.STUDY", Path("small.toml"))
    monkeypatch.setattr("risgym_scripts.commands.reproduce._convergence", lambda *_: None)
    said = [cli("reproduce", "--trials", 2, *flags).stderr for flags in ((), (), ("--overwrite",))]
    assert ["3 to do" in text for text in said] == [True, False, True]


@pytest.mark.usefixtures("without_flock")
def test_a_study_warns_and_goes_on_where_there_are_no_locks(sweep):
    assert "has no locks" in sweep(PLAYED).stderr
    assert to_do(sweep, PLAYED) == []


@pytest.mark.slow
def test_a_training_is_stored_although_its_old_folder_is_in_use(sweep, locked):
    sweep(TRAINED)
    (run,) = Path("out/runs").iterdir()
    before = ages("runs/*/latest.npz")
    locked.update({run.name, "best.npz", "results.json"})
    assert "best.npz is locked" in sweep(TRAINED, "--overwrite").stderr
    assert list(Path("out/runs").iterdir()) == [run]
    assert ages("runs/*/latest.npz") != before
    assert (run / "best.npz.pending").exists()
    assert to_do(sweep, TRAINED) == []


@pytest.mark.slow
@pytest.mark.parametrize(("ris", "is_kept"), [("connected", True), ("coupled", False)])
def test_a_training_on_the_coupled_surface_of_0_4_0_is_not_reused(ris, is_kept, sweep, monkeypatch, caplog):
    study = TRAINED.replace("options = {", f'options = {{ ris = "{ris}", spatial_correlation = true,')
    monkeypatch.setattr(cells.risgym, "__version__", "0.4.0")
    sweep(study)
    monkeypatch.setattr(cells.risgym, "__version__", "0.5.0")
    assert ("train ppo, seed 0" not in to_do(sweep, study)) == is_kept
    caplog.clear()
    agents.load(next(Path("out/runs").iterdir()))
    assert ("too high a gain" not in caplog.text) == is_kept
