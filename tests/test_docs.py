"""The examples in the README and the manual run as they are written, with shorter training and fewer episodes."""

import importlib
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy.io import savemat

from agents.settings import SETTINGS
from risgym.envs.meanings import MEANINGS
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


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.replace("\\\n", "").splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("risgym ")]


def shortened(code):
    code = re.sub(r"\blearn\([\d_]+", "learn(64", code)
    code = code.replace('"episode_steps": 48', '"episode_steps": 2')
    return re.sub(r"agents\.evaluate\((?!.*episodes=)(.*)\)(?=\)?(  #.*)?$)", r"agents.evaluate(\1, episodes=3)", code)


@pytest.fixture
def own_files(cli, gaussian, monkeypatch):
    """The files that the pages take a reader to have. Modules that they write are forgotten afterwards."""
    savemat("channels.mat", {"h_d": gaussian(0, 30, 3), "G": gaussian(1, 3, 5), "h_r": gaussian(2, 30, 5)})
    Path("varactor.csv").write_text(blocks(ROOT / "docs/files.md", "csv")[0])
    Path("study.toml").write_text(blocks(ROOT / "docs/sweeps.md", "toml")[0])
    shutil.unpack_archive(ROOT / "tests/stored/deepmimo-4.0.5.zip")
    monkeypatch.syspath_prepend(folder := Path.cwd())
    yield
    for path in folder.glob("*.py"):
        sys.modules.pop(path.stem, None)


@pytest.mark.usefixtures("own_files")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python") or commands(p)], ids=lambda page: page.name)
@pytest.mark.slow
def test_examples_run(page, cli):
    """A block whose first line is `# name.py` is that file. The other blocks form one script, and commands follow."""
    if page.name == "export.md" and torch.__version__ < "2.9":
        pytest.skip("exporting needs torch 2.9")
    script = []
    for block in blocks(page, "python"):
        if module := re.match(r"# (\w+\.py)\n", block):
            Path(module[1]).write_text(block)
        else:
            script += map(shortened, block.splitlines())
    importlib.invalidate_caches()
    exec("\n".join(script), {"__name__": "example"})
    for words in commands(page):
        if words[0] in ("reproduce", "bench", "demo", "trace") or "--scheduler" in words:
            words.append("--help")  # they have tests of their own, and here their flags are only parsed
        if "Site-v0" in words and "pretrained" not in words:  # that agent is tied to its surface
            words += ["--set", "n_elements=4"]
        if "--min-score" in words:  # shortened training earns no score
            words[words.index("--min-score") + 1] = "-9"
        has_no_certificate = words[0] == "solve" and "--constraints" in words
        cli(*words, *([] if has_no_certificate else SHORTER.get(words[0], [])))


@pytest.mark.usefixtures("own_files")
def test_the_study_of_an_objective_is_sound(cli):
    Path("objectives.py").write_text(blocks(ROOT / "docs/utility.md", "python")[0])
    Path("study.toml").write_text(blocks(ROOT / "docs/utility.md", "toml")[0])
    assert "Warning" not in cli("sweep", "study.toml", "--dry-run").stderr


@pytest.mark.usefixtures("own_files")
@pytest.mark.slow
def test_the_constrained_studies_are_sound(cli):
    for block in blocks(ROOT / "docs/constraints.md", "python"):
        if module := re.match(r"# (\w+\.py)\n", block):
            Path(module[1]).write_text(block)
    for study in blocks(ROOT / "docs/constraints.md", "toml"):
        Path("study.toml").write_text(study, encoding="utf-8")
        assert "Warning" not in cli("sweep", "study.toml", "--dry-run").stderr


def test_the_study_of_a_flight_is_sound(cli):
    Path("study.toml").write_text(blocks(ROOT / "docs/dynamics.md", "toml")[0])
    assert "Warning" not in cli("sweep", "study.toml", "--dry-run").stderr


@pytest.mark.parametrize("number", range(len(blocks(ROOT / "docs/sweeps.md", "toml"))))
def test_the_study_files_are_sound(number, cli):
    Path("study.toml").write_text(blocks(ROOT / "docs/sweeps.md", "toml")[number])
    assert "Warning" not in cli("sweep", "study.toml", "--dry-run").stderr


@pytest.mark.slow
def test_the_options_for_a_paper_make_an_env_without_a_warning(caplog):
    page = (ROOT / "docs/from-a-paper.md").read_text(encoding="utf-8")
    played = 0
    for env_id, part in zip(("Link-v0", "Flight-v0"), page.split("## UAVs"), strict=True):
        for options in re.findall(r"^\|[^|]*\| `(\w+=[^`]*)`[^|]*\| \[", part, re.MULTILINE):
            env = eval(f"gym.make('risgym/{env_id}', {options})")
            env.reset(seed=0)
            env.action_space.seed(0)
            assert np.isfinite(env.step(env.action_space.sample())[1])
            assert not caplog.text, options
            played += 1
    assert played > 35


def test_the_tables_are_those_of_the_stored_results():
    tables = runpy.run_path(ROOT / ".ci/tables.py")
    marked = [
        name for page in PAGES for name in re.findall(r"^<!-- table (\w+)", page.read_text("utf-8"), re.MULTILINE)
    ]
    assert sorted(marked) == sorted(tables["TABLES"])
    for page in PAGES:
        assert page.read_text(encoding="utf-8") == tables["renewed"](page), "run python .ci/tables.py"


def test_five_seeds_of_ppo_agree_with_the_shipped_seed():
    stored = runpy.run_path(ROOT / ".ci/tables.py")["stored"]
    section = (ROOT / "docs/results.md").read_text(encoding="utf-8").partition("### Five seeds")[2]
    rows = re.findall(r"^\| `(\w+)-v0` \| (\S+) ±(\S+) ", section, re.MULTILINE)
    assert len(rows) == 9
    for name, score, half_width in rows:
        shipped = float(stored("pretrained", name)["pretrained"]["score"])
        assert shipped == pytest.approx(float(score), abs=float(half_width) + 0.0005)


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


def test_every_setting_is_described():
    assert [name for name in SETTINGS if f"\n| `{name}` |" not in (ROOT / "docs/settings.md").read_text("utf-8")] == []


def test_the_generated_pages_are_current_and_help_lists_every_option():
    for name, make in runpy.run_path(ROOT / ".ci/pages.py")["PAGES"].items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == make(), "run python .ci/pages.py"
    assert sorted(name for group in MEANINGS.values() for name in group) == sorted(OPTIONS)
    assert "snr_db=-10.0: Transmit" in gym.make("risgym/Link-v0").unwrapped.__doc__


def test_the_index_tables_hold():
    (K, M, N), sizes = (2, 3, 4), {"n_users": 2, "n_antennas": 3, "n_elements": 4, "rho_b": 0, "rho_u": 0}
    env = gym.make("risgym/OneShot-v0", **sizes)
    seen, link = env.reset(seed=0)[0], env.unwrapped.link
    k, m, n, size = 1, 2, 3, max(abs(link.H).max(), abs(link.h_d).max())
    turned = link.H[k, m, n] * np.exp(1j * link.element.peak_phase)
    assert seen[2 * (n * K * M + k * M + m) :][:2] @ [1, 1j] == pytest.approx(turned / size, abs=1e-6)
    assert seen[2 * (N * K * M + k * M + m) :][:2] @ [1, 1j] == pytest.approx(link.h_d[k, m] / size, abs=1e-6)
    seen = gym.make("risgym/Pilot-v0", pilot_snr_db=70, **sizes).reset(seed=0)[0]
    h = link.channel(np.full(N, link.element.peak_phase))[k]
    assert seen[2 * N + k * (2 * M + 1) + 2 * m :][:2] @ [1, 1j] == pytest.approx(h[m] / np.linalg.norm(h), abs=1e-3)


def test_the_lower_layers_load_nothing_heavy_and_register_in_a_fresh_process():
    code = (
        "import sys, gymnasium; gymnasium.make('risgym:risgym/Link-v0').reset(); import solvers;"
        "assert not {'torch', 'matplotlib', 'agents', 'risgym_scripts'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_importing_agents_registers_the_ids_without_torch():
    code = "import sys, gymnasium, agents; gymnasium.spec('risgym/Link-v0'); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
