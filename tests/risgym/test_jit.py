import ctypes
import gc
import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from numba.core import event

from risgym.jit import allocating, inner, kernel

EPISODE = """
import gymnasium as gym, risgym, solvers
env = gym.make("risgym/Mobile-v0")
env.reset(seed=0), env.action_space.seed(0)
print([env.step(env.action_space.sample())[1] for _ in range(20)], env.unwrapped.link.H.tobytes())
print(solvers.solve(env.unwrapped.link, "pga").se.hex())
"""


@pytest.mark.slow
def test_the_process_that_compiles_gets_the_same_bits_as_those_that_load_the_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first = subprocess.check_output([sys.executable, "-c", EPISODE], env=environment)
    cached = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    assert cached
    assert subprocess.check_output([sys.executable, "-c", EPISODE], env=environment) == first
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")} == cached


@pytest.mark.skipif(sys.platform != "linux", reason="it stirs the C library's heap")
def test_the_last_bits_do_not_depend_on_where_arrays_lie():
    libc, rng, held, seen = ctypes.CDLL(None), np.random.default_rng(0), [], set()
    libc.malloc.restype, libc.free.argtypes = ctypes.c_void_p, [ctypes.c_void_p]
    env = gym.make("risgym/MultiUser-v0")
    for _ in range(300):
        held += [libc.malloc(int(size)) for size in rng.integers(16, 400, 120)]
        for _ in range(110):
            libc.free(held.pop(rng.integers(len(held))))
        env.reset(seed=0)
        observation, *_, info = env.step(np.sin(np.arange(36)))
        seen.add(observation.tobytes() + info["rates"].tobytes())
    for address in held:
        libc.free(address)
    assert len(seen) == 1


@inner
def halved(n):
    if n % 2:
        raise ValueError("odd")
    return n // 2


@allocating
def row(n):
    return np.empty(halved(n))


def test_a_step_is_compiled_once_for_all_its_callers_and_can_raise(monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    with event.install_recorder("numba:run_pass") as passes:
        total = kernel(lambda n: halved(n) + halved(4) + len(row(n)))
        assert total(10) == 12
    started = [e.data["qualname"] for _, e in passes.buffer if e.is_start and "native_lowering" in e.data["name"]]
    assert started.count("halved") == 1
    assert gc.isenabled()
    with pytest.raises(ValueError, match="odd"):
        total(3)
