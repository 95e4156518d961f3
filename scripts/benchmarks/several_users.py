"""The solvers for several users, beside SciPy."""

import risgym
from risgym_scripts.benchmarks import peers
from risgym_scripts.benchmarks.racing import compare
from risgym_scripts.benchmarks.registry import Rows

# Searches from one start end at different local optima, so it takes many channels to compare their mean SE.
CHANNELS = {-10: 300, 0: 40}  # by snr_db


def measure(seed: int, quick: bool) -> Rows:
    """Solvers for four users: time and peak memory per channel of size KxMxN, against the first row of each group."""
    size = {"n_users": 2, "n_antennas": 2, "n_elements": 4} if quick else {"n_users": 4}
    for snr_db, count in CHANNELS.items():
        users = risgym.draw_links(3 if quick else count, seed=seed, snr_db=snr_db, **size)
        yield from compare(users, ("joint", "wmmse", "best"), "L-BFGS-B", peers.joint_lbfgs, 1 if quick else 2)
