from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("log.csv", lambda path: path.write_text("step,power\n0,-41.3\n")),
        ("log.mat", lambda path: savemat(path, {"actions": np.ones(3)})),
        ("log.npz", lambda path: np.savez(path, actions=np.ones(3))),
        ("logs", Path.mkdir),
    ],
)
def test_other_files_are_not_called_damaged_demonstrations(cli, name, write):
    write(Path(name))
    message = cli("train", "--demonstrations", name, "--out", "run", code=2).stderr
    assert "not a risgym demonstrations file. Demonstrations are the .npz file that `risgym record` writes" in message
    assert not Path("run/run.json").exists()
