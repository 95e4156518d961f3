import pytest

import agents
from agents.runs import FILES, read_weights

SMALL = {"n_antennas": 2, "n_elements": 4}


def test_a_training_outlasts_locks_on_all_its_files(tmp_path, tiny, locked, caplog):
    locked.update(FILES)
    agents.train("Link-v0", tmp_path, settings=tiny, **SMALL)
    assert [row["step"] for row in read_weights(tmp_path, "latest")[0]["curve"]] == [0, 256, 512]
    assert len((tmp_path / "curve.csv.pending").read_text().splitlines()) == 4
    assert "curve.csv is still locked" in caplog.text

    locked.intersection_update({"curve.csv"})
    agents.train("Link-v0", tmp_path, settings=tiny | {"timesteps": 256}, overwrite=True, **SMALL)
    locked.clear()
    agents.resume(tmp_path)
    assert len((tmp_path / "curve.csv").read_text().splitlines()) == 3
    assert not list(tmp_path.glob("*.pending"))


def test_a_second_training_in_the_folder_is_refused_and_the_first_goes_on(tmp_path, tiny):
    def intrude(*_):
        with pytest.raises(ValueError, match="in use by another"):
            agents.train("Link-v0", tmp_path, seed=1, settings=tiny, overwrite=True, **SMALL)
        with pytest.raises(ValueError, match="in use by another"):
            agents.resume(tmp_path)
        refused.append(True)

    refused = []
    agents.train("Link-v0", tmp_path, settings=tiny, progress=intrude, **SMALL)
    assert refused
    assert read_weights(tmp_path, "latest")[0]["step"] == 512


@pytest.mark.usefixtures("without_flock")
def test_a_training_warns_and_goes_on_where_there_are_no_locks(tmp_path, tiny, caplog):
    agents.train("Link-v0", tmp_path, settings=tiny | {"timesteps": 128}, **SMALL)
    assert read_weights(tmp_path, "latest")[0]["step"] == 128
    assert "has no locks" in caplog.text
