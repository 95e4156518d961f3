import json
import os
import subprocess
import sys

import pytest

SCRIPT = """
import json, risgym, solvers
from solvers.dispatch import methods_for
results = {}
for options in ({"snr_db": 25}, {"element": "circuit"}, {"bits": 2}):
    for n_users in (1, 2):
        link = risgym.draw_links(1, seed=0, n_users=n_users, n_antennas=2, n_elements=3, **options)
        for method in methods_for("one user" if n_users == 1 else "several users"):
            results[f"{method} {n_users} {options}"] = float(solvers.solve(link, method).se[0])
"""


@pytest.mark.slow
def test_every_method_gives_the_same_answers_as_plain_python():
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", SCRIPT + "print(json.dumps(results))"]
    plain = json.loads(subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}))
    exec(SCRIPT, compiled := {})
    assert plain == pytest.approx(compiled["results"], abs=1e-4)
