"""The solvers for one user, beside SciPy, pymanopt and CVXPY."""

import importlib.util
from functools import partial

import risgym
from risgym_scripts.benchmarks import peers
from risgym_scripts.benchmarks.racing import compare
from risgym_scripts.benchmarks.registry import Rows
from risgym_scripts.output import terminal

# (M, N, snr_db): channels. Near the cap every search stops early, so each size gets the SNR that leaves it about as far
# from its cap as the default size is. The last case keeps the default SNR, which saturates it.
SIZES = {(10, 36, -10): 400, (16, 256, -29): 60, (64, 1024, -47): 12, (64, 4096, -59): 4, (64, 1024, -10): 24}
_RELAXED_CHANNELS = 10


def measure(seed: int, quick: bool) -> Rows:
    """Solvers: time and peak memory per channel of size MxN, against the first row of each group."""
    manifold, relaxation, repeats = _installed("pymanopt"), _installed("cvxpy"), 1 if quick else 4
    for (m, n, snr_db), count in ({(4, 8, -10): 4} if quick else SIZES).items():
        links = partial(risgym.draw_links, seed=seed, n_antennas=m, n_elements=n, snr_db=snr_db)
        yield from compare(links(count), ("ao", "fp", "pga", "mm", "best"), "L-BFGS-B", peers.lbfgs, repeats)
        if manifold:
            ideal = links(max(count // 4, 2), element="ideal")
            yield from compare(ideal, ("ao", "fp"), "pymanopt CG", peers.conjugate_gradient, repeats)
        if relaxation and n <= 36:  # the relaxation has N x N unknowns
            yield from compare(links(min(count, _RELAXED_CHANNELS)), ("ao", "fp"), "CVXPY SDR", peers.relaxation, 1)


def _installed(module: str) -> bool:
    if not (found := importlib.util.find_spec(module) is not None):
        terminal.note(f"{module} is not installed, so it is left out; it comes with risgym's [bench] extra.")
    return found
