"""`ascent` on the general link, beside SciPy with torch's gradient and Zhang and Zhang's alternation."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize

import risgym
import solvers
from risgym.checks import Array
from risgym.tensors import host, one_thread
from risgym_scripts.benchmarks.racing import one_by_one, race
from risgym_scripts.benchmarks.registry import Rows

_IDEAL = {"element": "ideal", "rho_b": 0, "rho_u": 0}
CASES: dict[str, dict[str, Any]] = {
    "fair, 4 users": {"utility": "fair", "n_users": 4},
    "4 x 4, N = 128": {"user_antennas": 4, "n_antennas": 4, "n_elements": 128} | _IDEAL,
    "64 subcarriers": {"subcarriers": 64, "n_antennas": 2},
}
_SCALED = ((16, 64), (160, 64), (16, 640))  # subcarriers and elements
_PEER_CHANNELS = 32  # a peer takes one channel at a time, so its time for a channel does not depend on their number


def measure(seed: int, quick: bool) -> Rows:
    """The general link: time for a channel in a batch of 256, and the value against SciPy's on 32 of them."""
    count, few = (2, 2) if quick else (256, _PEER_CHANNELS)
    for case, options in CASES.items():
        link: Any = risgym.draw_links(count, seed=seed, **options | ({"n_elements": 4} if quick else {}))
        peers: dict[str, Callable[[Any], float]] = {"L-BFGS-B": lbfgs}
        peers |= {"alternation": alternation} if "user_antennas" in options else {}
        _ascent(link[:1])
        runners = {name: one_by_one(peer, link[:few]) for name, peer in peers.items()}
        with one_thread():
            results = race(runners | {"ascent": partial(_ascent, link)}, 1)
        usual, reached = results["L-BFGS-B"]
        for name, (seconds, values) in results.items():
            lead = np.subtract(values[:few], reached)
            row = {"case": case, "solver": name, "ms": 1e3 * seconds / len(values)}
            row |= {"speedup": usual / few * len(values) / seconds, "value": np.mean(values[:few])}
            yield row | {"lead": lead.mean(), "lead_error": lead.std(ddof=1) / np.sqrt(few)}
    for S, N, size in [(2, 4, 1)] if quick else [*((*sizes, 64) for sizes in _SCALED), (500, 4096, 1)]:
        link = risgym.draw_links(size, seed=seed, subcarriers=S, n_elements=N, n_antennas=1, snr_db=-20)
        seconds, values = race({"": partial(_ascent, link)}, 1)[""]
        row = {"case": f"S = {S}, N = {N}", "solver": "ascent", "ms": 1e3 * seconds / size}
        yield row | {"speedup": None, "value": values.mean(), "lead": None, "lead_error": None}


def _ascent(link: Any) -> Array:
    return solvers.solve(link, "ascent", threads=1).value


def lbfgs(link: Any) -> float:
    """The value that SciPy reaches over the phases and the precoder, from `peak` and zero forcing."""
    chain, element, N, (hops, sigma2) = link.chain, link.element, link.n_elements, link.as_tensors([0])
    first = link.precoder(theta := np.full(N, element.peak_phase), "rzf")

    def loss(v: Array) -> tuple[float, Array]:
        x = torch.tensor(element.coefficient(v[None, :N]), requires_grad=True)
        W = torch.tensor(v[N:].view(complex).reshape(1, *first.shape), requires_grad=True)
        state = chain.surface_state(hops, sigma2, x, torch.zeros(1, 0))
        value = chain.value(chain.outcome(state, link.precoder_search.at_power(W)))
        by_x, by_W = (host(part).ravel() for part in torch.autograd.grad(value, [x, W]))
        return -value.item(), -np.append((by_x.conj() * element.slope(v[:N])).real, by_W.view(float))

    return -float(minimize(loss, np.append(theta, first.ravel().view(float)), jac=True, method="L-BFGS-B").fun)


def alternation(link: Any) -> float:
    """Water-filling, then each ideal element's best phase in closed form, in turn until the capacity stops rising."""
    rows, columns = link.h_r[0, 0].T.conj() / np.sqrt(link.sigma2), link.G[0].T.conj()  # C = sum of x_n row_n column_n
    x, before = np.ones(len(rows), complex), 0.0
    C = link.h_d[0, 0].conj() / np.sqrt(link.sigma2) + rows.T @ columns
    while True:
        _, sizes, beams = np.linalg.svd(C)
        levels = (1 + np.cumsum(sizes**-2)) / np.arange(1, len(sizes) + 1)
        powers = (levels.min() - sizes**-2).clip(0)
        if (capacity := float(np.log2(1 + powers * sizes**2).sum())) < before * (1 + 1e-6):
            return capacity
        before, W = capacity, beams.conj().T * np.sqrt(powers)
        for n, (r, t) in enumerate(zip(rows, columns @ W, strict=True)):
            rest = C @ W - x[n] * np.outer(r, t)
            A = np.eye(len(r)) + rest @ rest.conj().T + np.outer(r, r.conj()) * np.vdot(t, t)
            new = np.exp(-1j * np.angle(t @ rest.conj().T @ np.linalg.solve(A, r)))
            C, x[n] = C + (new - x[n]) * np.outer(r, columns[n]), new
