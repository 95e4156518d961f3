import os
import subprocess
import sys

EPISODE = """
import gymnasium as gym, risgym
env = gym.make("risgym/Mobile-v0")
env.reset(seed=0), env.action_space.seed(0)
print([env.step(env.action_space.sample())[1] for _ in range(20)], env.unwrapped.link.H.tobytes())
"""


def test_the_process_that_compiles_gets_the_same_bits_as_those_that_load_the_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first = subprocess.check_output([sys.executable, "-c", EPISODE], env=environment)
    cached = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    assert cached
    assert subprocess.check_output([sys.executable, "-c", EPISODE], env=environment) == first
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")} == cached
