import builtins
import errno
import os
import subprocess
import sys
import time
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

import agents
import risgym
import solvers
from risgym_scripts.cli import app

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")

ENV_IDS = [env_id for env_id in gym.registry if env_id.startswith("risgym/")]
ARC = np.radians([30, 60, 100, 220, 270, 320]), [0.55, 0.3, 0.1, 0.15, 0.6, 0.99], [0, 3, 5, 6, 8, 20]
ELEMENTS = {
    "practical": risgym.PracticalElement,
    "ideal": lambda: risgym.PracticalElement(alpha_min=1),
    "deep": lambda: risgym.PracticalElement(alpha_min=0, gamma=0.4),
    "two-bit": lambda: risgym.PracticalElement().quantize(2),
    "six-bit": lambda: risgym.PracticalElement().quantize(6),
    "arc": lambda: risgym.MeasuredElement(*ARC),
    "states": lambda: risgym.DiscreteElement(*ARC),
    "circuit": risgym.circuit_element,
}


@pytest.fixture(scope="session", autouse=True)
def kernels():
    """Two workers each begin with half of the kernels, and later find the other half in Numba's cache."""
    if (worker := os.environ.get("PYTEST_XDIST_WORKER")) == "gw0":
        solvers.solve(risgym.draw_links(1, seed=0, n_users=2), "joint")
    elif worker == "gw1":
        solvers.upper_bound(link := risgym.draw_links(1, seed=0))
        for method in ("fp", "ao", "pga", "mm"):
            solvers.solve(link, method)
        solvers.solve(risgym.draw_links(1, seed=0, n_users=2, n_elements=4, utility="fair"), "ascent")


@pytest.fixture(params=ENV_IDS)
def env_id(request):
    return request.param


@pytest.fixture(params=ELEMENTS)
def element(request):
    return ELEMENTS[request.param]()


@pytest.fixture(scope="session")
def gaussian():
    """Unit-power complex draws of a shape, from a seed."""
    return lambda seed, *shape: np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


@pytest.fixture
def channel_file(tmp_path, gaussian):
    path = tmp_path / "channels.npz"
    np.savez(path, h_d=gaussian(0, 30, 3), H=gaussian(1, 30, 3, 5))
    return path


@pytest.fixture
def element_file(tmp_path):
    """A varactor's table in the shape that a network analyser gives: by bias, in dB, wrapped, part of the circle."""
    phases, amplitudes, bias = ARC
    degrees, decibels = (np.degrees(phases) + 180) % 360 - 180, 20 * np.log10(amplitudes)
    rows = (f"{v:.1f},{a:.6f},{p:.2f}\n" for v, a, p in zip(bias, decibels, degrees, strict=True))
    (path := tmp_path / "element.csv").write_text("Bias (V),Magnitude (dB),Phase (deg)\n" + "".join(rows))
    return path


@pytest.fixture(scope="session")
def tiny():
    """Settings for a run of a moment."""
    return {"timesteps": 512, "checkpoint_steps": 256, "n_envs": 16, "n_steps": 8, "validation_episodes": 8}


@pytest.fixture(scope="session")
def small_run(tmp_path_factory, tiny):
    folder = tmp_path_factory.mktemp("runs") / "small"
    agents.train("Link-v0", folder, settings=tiny, n_antennas=2, n_elements=4)
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder, and check its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == code, result.output
        assert "RISGYM_TRACEBACK" not in result.stderr or "policy" in result.stderr
        return result

    return run


@pytest.fixture
def processes(tmp_path):
    """Start Python processes that end with the test, and wait for what they do."""
    started = []

    def start(*arguments):
        command = [sys.executable, *map(str, arguments)]
        started.append(subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE))
        return started[-1]

    def wait_until(condition):
        deadline = time.monotonic() + 180
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.01)

    yield SimpleNamespace(start=start, wait_until=wait_until)
    for process in started:
        process.kill()
        process.wait()
        process.stderr.close()


@pytest.fixture(params=[errno.ENOLCK, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def without_flock(request, monkeypatch):
    """The file system has no locks, as on some clusters."""

    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr("fcntl.flock", flock)


@pytest.fixture(params=[errno.EACCES, errno.EBUSY], ids=errno.errorcode.get)
def locked(request, monkeypatch):
    """A set of file names. While a name is in it, that file can be read but not changed, as when Excel has it open.

    Windows then reports EACCES, and an SMB share that is mounted on Linux reports EBUSY.
    """
    monkeypatch.setattr("risgym.files.storage.writing._PAUSES", (0, 0, 0))
    names = set()

    def guard(owner, name, target):
        usual = getattr(owner, name)

        def guarded(*arguments, **options):
            path = target(*arguments, **options)
            if isinstance(path, str | os.PathLike) and os.path.basename(path) in names and os.path.exists(path):
                raise OSError(request.param, os.strerror(request.param), str(path))
            return usual(*arguments, **options)

        monkeypatch.setattr(owner, name, guarded)

    guard(os, "replace", lambda source, path, **_: path)
    guard(os, "rename", lambda source, path, **_: source)
    guard(os, "unlink", lambda path, **_: path)
    guard(builtins, "open", lambda path, mode="r", *_, **__: set(mode) & set("wa+") and path)
    return names


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    """A meter that fails is tried again at once."""
    monkeypatch.setattr("risgym.lab.meter.PAUSES", (0, 0, 0))


@pytest.fixture
def dialect():
    """Writes columns, each keyed by a name and a unit, as a table in a random dialect."""

    def written(columns, rng):
        separator, style = str(rng.choice(list(",;\t| "))), rng.choice(["({})", "[{}]", "_", "row", "cells"])
        mark = "." if separator == "," else rng.choice([".", ","])
        keys = [list(columns)[k] for k in rng.permutation(len(columns))]

        def heading(name, unit):
            if not unit or style == "row" or (style == "cells" and unit[0] != "-"):
                return name
            return f"{name}_{unit}" if style in ("_", "cells") else f"{name} {style.format(unit)}"

        def cell(value, unit):
            if isinstance(value, str):
                return value
            return repr(float(value)).replace(".", mark) + unit * (style == "cells" and not unit.startswith("-"))

        rows = [[cell(columns[key][k], key[1]) for key in keys] for k in range(len(columns[keys[0]]))]
        rows = [[heading(*key) for key in keys], *[[unit or "-" for _, unit in keys]] * int(style == "row"), *rows]
        quote, end = rng.choice(["", "", '"']), rng.choice(["", separator])
        lines = [separator.join(quote + text + quote for text in row) + end for row in rows]
        lines[0] = rng.choice(["", "", "# "]) + lines[0]
        lines.insert(rng.integers(3, len(lines)), rng.choice(["", "# paused, then went on"]))
        newline = rng.choice(["\n", "\r\n"])
        return newline.join([*rng.choice(["Bench 2, May", "! by a script", ""], rng.integers(3)), *lines, ""])

    return written
