"""The examples in the README and the manual run as they are written, with shorter training and fewer episodes."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from scipy.io import savemat

from agents.training.settings import SETTINGS
from risgym.envs.scenario import OPTIONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SHORTER = {
    "train": ["--timesteps", 0, "--setting", "cloning_steps=2"],
    "evaluate": ["--episodes", 3],
    "record": ["--episodes", 3],
    "solve": ["--certify", 1],
    "sweep": ["--dry-run"],
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def own_files(cli, gaussian):
    savemat("channels.mat", {"h_d": gaussian(0, 30, 3), "G": gaussian(1, 3, 5), "h_r": gaussian(2, 30, 5)})
    Path("varactor.csv").write_text(blocks(ROOT / "docs/files.md", "csv")[0])


@pytest.mark.usefixtures("own_files")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page):
    exec("\n".join(blocks(page, "python")).replace("32_768", "4096"), {})


@pytest.mark.usefixtures("own_files")
@pytest.mark.parametrize("name", ["README.md", "docs/files.md", "docs/training.md"])
def test_commands_run(name, cli):
    Path("study.toml").write_text(blocks(ROOT / "docs/sweeps.md", "toml")[0])
    lines = [line for block in blocks(ROOT / name, "sh") for line in block.splitlines() if line.startswith("risgym ")]
    assert lines
    for line in lines:
        words = shlex.split(line, comments=True)[1:]
        if words[0] in ("reproduce", "bench"):  # they have tests of their own, and here their flags are only parsed
            words.append("--help")
        cli(*words, *SHORTER.get(words[0], []))


def test_the_training_file_runs(cli):
    Path("run.toml").write_text(blocks(ROOT / "docs/training.md", "toml")[0])
    cli("train", "--config", "run.toml", "--timesteps", 0)
    assert Path("runs/NoisyCSI-v0-sac-0/best.npz").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(("page", "names"), [("environments.md", OPTIONS), ("training.md", SETTINGS)])
def test_every_option_is_described(page, names):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    assert [name for name in names if not re.search(f"`(--)?{name}`", text)] == []


def test_the_lower_layers_load_nothing_heavy_and_register_in_a_fresh_process():
    code = (
        "import sys, gymnasium; gymnasium.make('risgym:risgym/Link-v0').reset(); import solvers;"
        "assert not {'torch', 'matplotlib', 'agents', 'risgym_scripts'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
