"""Linear estimation from pilots on the general link.

Each entry of [H, h_d] is a sum over a few taps l of U[s, l] a[l], where the columns of U are the strongest eigenvectors
of the training channels' covariance across the band. So a pilot is linear in the a, whatever the element does on each
subcarrier, and their posterior is Gaussian. All antennas share one prior.
"""

from typing import NamedTuple

import numpy as np

from risgym.channels.hops import Hops
from risgym.checks import Array
from risgym.envs.codebook import training_sample
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task
from risgym.links.base import GENERAL, noise_power
from risgym.system.surfaces.base import Passive
from solvers.dispatch import solve
from solvers.policies.estimators import dynamics
from solvers.policies.estimators.statistics import dagger
from solvers.policies.estimators.training import remembered
from solvers.policies.observing import Episodes, ObservingPolicy, Parts

_SAMPLE_ENTRIES, _KEPT_POWER, _MOST_TAPS = 2**22, 0.995, 32
_MOST_READINGS, _MOST_ENTRIES = 512, 2**22  # pilots times taps that are remembered; and the size of one episode's fit


class _Prior(NamedTuple):
    """[H, h_d] = taps z roots^T, with white z."""

    taps: Array  # (S, L) U times the root of each tap's share of the power
    roots: Array  # (N + 1, N + 1) of the covariance over the elements and the direct path

    @classmethod
    def fit(cls, scenario: Scenario) -> "_Prior":
        count = max(_SAMPLE_ENTRIES // int(np.prod(scenario.all_sizes)), 4)
        hops = Hops.of(*training_sample(scenario.for_learning(), min(count, 2048))[0])
        rows = np.concatenate([hops.cascade(), hops.h_d[..., None]], axis=-1)
        by_band, by_element = np.moveaxis(rows, 1, 0).reshape(rows.shape[1], -1), rows.reshape(-1, rows.shape[-1])
        beams, sizes, _ = np.linalg.svd(by_band[:, :: by_band.shape[1] // 8192 + 1], full_matrices=False)
        shares = sizes**2 / (np.sum(sizes**2) or 1)
        kept = min(np.searchsorted(np.cumsum(shares), _KEPT_POWER) + 1, _MOST_TAPS)
        powers, axes = np.linalg.eigh(by_element.T @ by_element.conj() / len(by_element))
        return cls(beams[:, :kept] * np.sqrt(len(beams) * shares[:kept]), axes * np.sqrt(powers.clip(0)))


class _Estimates(Episodes):
    def __init__(self, task: Task, prior: _Prior, boldness: float, rng: np.random.Generator) -> None:
        self._task, self._prior, self._boldness, self._rng = task, prior, boldness, rng
        self._snr_db = np.mean(task.snr_db)
        self._gain = noise_power(self._snr_db if task.pilot_snr_db is None else task.pilot_snr_db) ** -0.5
        self._onto = np.linalg.qr(prior.taps)[0].conj()
        self._designs: list[Array] = []
        self._pilots: list[Array] = []

    def choose(self, shown: Parts, theta: Array) -> Array:
        task, (taps, roots), B = self._task, self._prior, len(theta)
        (S, L), pilot = taps.shape, shown["pilot"]
        x = task.surface_element._across(theta.ravel(), task.offsets_hz).reshape(S, B, -1).swapaxes(0, 1)
        weights = self._gain * np.concatenate([x, np.ones((B, S, 1))], axis=2) @ roots
        design = (self._onto[:, :, None] * taps[:, None]).reshape(S, -1).T @ weights
        recent = max(_MOST_READINGS // L, 1)
        self._designs = [*self._designs, design.reshape(B, L, -1)][-recent:]
        self._pilots = [*self._pilots, self._onto.T @ pilot.reshape(B, S, -1)][-recent:]
        A, y = np.concatenate(self._designs, axis=1), np.concatenate(self._pilots, axis=1)

        ages, alike = np.arange(len(self._pilots), 0, -1).repeat(L), dynamics.correlation(task, True)
        noise = 1 + (task.rho_b + task.rho_u) * np.mean(np.abs(pilot.reshape(B, -1)) ** 2, axis=1)[:, None, None]
        gram = A @ dagger(A) * alike(np.abs(ages - ages[:, None])) + noise * np.eye(len(ages))
        A = A * alike(ages)[:, None]
        # A draw from the posterior, nearer to its mean the less of the episode is left to profit from what is learned.
        bold = self._boldness * np.sqrt((shown["steps_left"].max() - 1).clip(0) / task.episode_steps / 2)
        z, error = (bold * self._rng.standard_normal((B, n, y.shape[2], 2)) @ [1, 1j] for n in A.shape[:0:-1])
        z += dagger(A) @ np.linalg.solve(gram, y - A @ z - np.sqrt(noise) * error)

        rows = (taps @ (roots @ z.reshape(B, L, len(roots), -1)).mT.reshape(B, L, -1)).reshape(
            B, *task.all_sizes[:4], -1
        )
        link = task.link_model.link((rows[..., -1], rows[..., :-1], None), self._snr_db, task.planning_element)
        return solve(link, "ascent").theta


class TapsPolicy(ObservingPolicy):
    """What `LMMSEPolicy` is on a general link. Its boldness was tuned on validation episodes of Wideband-v0."""

    observations = ("pilots",)
    kinds = (GENERAL,)
    boldness = 0.6

    @classmethod
    def limit(cls, scenario: Scenario) -> str | None:
        if not isinstance(scenario.ris, Passive):
            return f"it knows the pilots of a passive surface, and not those of {scenario.ris.display_name}"
        if np.prod(scenario.all_sizes) > _MOST_ENTRIES or scenario.n_elements > 1024:
            return f"it takes up to 1,024 elements, and {_MOST_ENTRIES:,} entries in a cascade"
        return super().limit(scenario)

    def _begin(self, scenario: Scenario, size: int) -> Episodes:
        prior = remembered(_Prior, scenario.to_dict() | {"split": None}, lambda: _Prior.fit(scenario))
        return _Estimates(scenario.task, prior, self.boldness, self._rng)

    def _group_size(self, task: Task) -> int:
        return int(np.clip(_MOST_ENTRIES // np.prod(task.all_sizes), 1, 128))


class TapsProbePolicy(TapsPolicy):
    """`TapsPolicy` aimed at the last step alone."""

    boldness = 1.5
