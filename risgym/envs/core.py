"""State and dynamics of a batch of environments. Every env class is a shell over this.

All episodes of a scenario have one length, so the batch moves in lockstep. Each member draws from its own
generator, and so plays the same episodes whatever the batch size. Arrays are replaced, never written to.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from risgym import checks
from risgym.angles import wrap
from risgym.channels.fading import Generators, complex_noise
from risgym.checks import Array
from risgym.envs.actions import ACTIONS
from risgym.envs.observations import OBSERVATIONS, View
from risgym.envs.scenario import Scenario
from risgym.links.kernels import measure
from risgym.links.single import Link, combined_distortion, noise_power

MAX_ENVS = 65_536
MAX_ENTRIES = 2**27  # channel entries held at once: 2 GiB
_SWITCH_RADIANS = 1e-5  # smaller changes are the rounding of a float32 action
_UNKNOWN = (np.empty(0), np.empty(0))


class Core:
    """`size` environments of one scenario.

    Attributes:
        episodes: Episodes started.
        steps: Steps taken in the present episode.
        theta: (B, N) the phases now set.
        se: (B,) the SE last measured.
        truth: (h_d, H) that the next action is scored on; a new tuple whenever the channel changes.
        known: (h_d, H) as the agent may know them; likewise.
    """

    def __init__(self, scenario: Scenario, size: int) -> None:
        self.scenario, self.size = scenario, checks.integer("num_envs", size, 1, MAX_ENVS)
        entries = self.size * scenario.n_antennas * scenario.n_elements * (scenario.csi_delay + 1)
        if entries > MAX_ENTRIES:
            raise ValueError(
                f"num_envs x n_antennas x n_elements x (csi_delay + 1) must be at most {MAX_ENTRIES:,}, got {entries:,}"
            )
        self.element = scenario.surface_element
        self.actions = ACTIONS[scenario.action](self.element, scenario.n_elements)
        self.rngs: Generators = []
        self._source = scenario.source()
        self._rho = combined_distortion(scenario.rho_b, scenario.rho_u)
        self._peak = complex(np.exp(1j * self.element.peak_phase))
        self._peak_x = complex(self.element.coefficient(self.element.peak_phase))
        self.steps = self.episodes = 0

    def observation_space(self) -> spaces.Box:
        """A new observation space for one environment."""
        scenario = self.scenario
        high = OBSERVATIONS[scenario.observation].high(scenario.n_antennas, scenario.n_elements).astype(np.float32)
        return spaces.Box(-high, high)

    def seed(self, seeds: int | Sequence[int | None] | None) -> None:
        """Give member i the stream of seed `seeds + i` or `seeds[i]`. None keeps a stream that already runs."""
        if not isinstance(seeds, Sequence):
            first = None if seeds is None else checks.integer("seed", seeds, 0, 2**127)
            seeds = [None if first is None else first + i for i in range(self.size)]
        if len(seeds) != self.size:
            raise ValueError(f"seed must be one integer or {self.size} of them, got {len(seeds)}")
        self.rngs = [
            self.rngs[i] if seed is None and self.rngs else self.scenario.generator(seed)
            for i, seed in enumerate(seeds)
        ]

    def reset(self, picks: Array | None = None) -> Array:
        """Start new episodes with every element at its peak, and return the observations."""
        scenario = self.scenario
        self._source.draw(self.rngs, picks)
        if isinstance(scenario.snr_db, tuple):
            self._snr_db = np.array([rng.uniform(*scenario.snr_db) for rng in self.rngs])
        else:
            self._snr_db = np.full(self.size, scenario.snr_db)
        self._sigma2 = noise_power(self._snr_db)
        self.truth = (self._source.h_d, self._source.H)
        self._past = deque([self.truth], maxlen=scenario.csi_delay + 1)
        for _ in range(scenario.csi_delay):  # so that the first observation is as stale as the others
            self._move()
        self.steps, self.episodes = 0, self.episodes + 1
        self.theta = np.full((self.size, scenario.n_elements), self.element.peak_phase)
        self._x = np.full(self.theta.shape, self._peak_x)
        self._measure()
        self.best_theta, self._best_x, self._best_se = self.theta, self._x, self.se
        return self._observe()

    def step(self, action: Array) -> tuple[Array, Array]:
        """Apply `check`ed actions (B, N) and return observations and rewards."""
        scenario, before = self.scenario, self.theta
        self.theta = self.actions.decode(action, before)
        self._x = self.element._coefficient(self.theta)
        self._measure()
        reward = self.se.copy()
        if scenario.switch_cost:
            reward -= scenario.switch_cost * (np.abs(wrap(self.theta - before)) > _SWITCH_RADIANS).sum(axis=1)
        if scenario.observation == "feedback":
            better = (self.se > self._best_se)[:, None]
            self.best_theta = np.where(better, self.theta, self.best_theta)
            self._best_x, self._best_se = np.where(better, self._x, self._best_x), np.maximum(self.se, self._best_se)
        self.steps += 1
        self._move()
        return self._observe(), reward

    def check(self, action: Any, batched: bool = True) -> Array:
        """Return `action` as (B, N) floats, or raise before anything has changed."""
        self.require_episode()
        array = checks.finite_array("action", action)
        shape = self.theta.shape if batched else self.theta.shape[1:]
        if array.shape != shape:
            raise ValueError(f"action must have shape {shape}, got {array.shape}")
        return np.ascontiguousarray(array.reshape(self.theta.shape))

    def ends(self) -> tuple[bool, bool]:
        """(terminated, truncated). A one-step episode is a whole decision; longer ones are cut by the clock."""
        over, one_shot = self.steps >= self.scenario.episode_steps, self.scenario.episode_steps == 1
        return over and one_shot, over and not one_shot

    def link(self, channels: tuple[Array, Array] | None = None) -> Link:
        """The batch's true link, or its hardware and SNR with other `channels`."""
        self.require_episode()
        scenario = self.scenario
        snr_db = self._snr_db if isinstance(scenario.snr_db, tuple) else scenario.snr_db
        h_d, H = channels or self.truth
        return Link(h_d, H, snr_db=snr_db, rho_b=scenario.rho_b, rho_u=scenario.rho_u, element=self.element)

    def require_episode(self) -> None:
        """Raise unless `reset` has been called."""
        if not self.episodes:
            raise ResetNeeded("call reset() first: there is no channel yet")

    def _measure(self) -> None:
        self.se, self._h = measure(*self.truth, self._x, self._rho, self.scenario.rho_u, self._sigma2)

    def _move(self) -> None:
        if self.scenario.speed_mps:
            self._source.advance(self.rngs)
            self.truth = (self._source.h_d, self._source.H)
            self._past.append(self.truth)

    def _estimate(self) -> tuple[Array, Array]:
        """The oldest channel kept, plus white error of the stated NMSE on h_d and on H."""
        if self.scenario.csi_nmse_db is None:
            return self._past[0]
        h_d, H = self._past[0]
        spread = np.sqrt(10 ** (self.scenario.csi_nmse_db / 10) * self._source.power)
        error = complex_noise(self.rngs, h_d[0].size + H[0].size)
        split = self.scenario.n_antennas
        return h_d + spread[:, :1] * error[:, :split], H + (spread[:, 1:] * error[:, split:]).reshape(H.shape)

    def _observe(self) -> Array:
        kind = self.scenario.observation
        h_d, H = self.known = _UNKNOWN if kind == "feedback" else self._estimate()
        h = self._h if self.known is self.truth and not self.scenario.speed_mps else None
        view = View(h_d, H, self._sigma2, self._rho, self._peak, self._x, self.se, self._best_x, self._best_se, h)
        return OBSERVATIONS[kind].observe(view)


def draw_links(count: int, *, seed: int, **options: Any) -> Link:
    """`count` links as the environments draw them: link i is the first of an env reset with seed `seed + i`.

    `options` are the env options that describe the link, such as `n_elements`, `snr_db` or `rician_factor`.
    """
    core = Core(Scenario.from_options(options), checks.integer("count", count, 1, MAX_ENVS))
    core.seed(checks.integer("seed", seed))
    core.reset()
    return core.link()
