"""A simulated room with a surface in it. It has much that no tuner is told of, and each seed gives another room.

Lengths are in wavelengths. The surface lies in the plane z = 0, with its rows along x.
"""

from functools import cached_property
from typing import Any

import numpy as np

from risgym import checks
from risgym.angles import TURN
from risgym.checks import Array
from risgym.lab.field import Field
from risgym.lab.panel import Panel


class SimulatedRoom:
    """A stand-in for a laboratory's function: `room(pattern)` is a noisy reading in dBm.

    Args:
        surface: Rows and columns.
        states: How many each element has. They rise or fall in phase, in uneven steps.
        seed: Decides the room and its noise.
        echoes_db: The power that reaches the receiver by way of the surface and a wall, over that of the line of
            sight by way of the surface. By default from -20 to -10.
        direct_db: The path that leaks past the surface, over the most that the surface gives. By default from
            -30 to -15.
        noise_db: The standard deviation of the meter's error.
        drift_db: The meter's gain swings by this much each way, once in 200 to 800 readings.
        faults: The share of readings that fail: as 0, as -999, as a burst 6 dB above the optimum, or by TimeoutError.
    """

    def __init__(
        self,
        surface: tuple[int, int] = (16, 16),
        states: int = 2,
        *,
        seed: int = 0,
        echoes_db: float | None = None,
        direct_db: float | None = None,
        noise_db: float = 0.2,
        drift_db: float = 0.0,
        faults: float = 0.0,
    ) -> None:
        self._panel = Panel.of(surface, states)
        self._rng = rng = np.random.default_rng([checks.integer("seed", seed), 1])
        usual = rng.uniform(-20, -10), rng.uniform(-30, -15)
        echoes_db = usual[0] if echoes_db is None else checks.number("echoes_db", echoes_db, -200, 200)
        direct_db = usual[1] if direct_db is None else checks.number("direct_db", direct_db, -200, 200)
        self._noise_db = checks.number("noise_db", noise_db, 0, 20)
        self._drift_db = checks.number("drift_db", drift_db, 0, 20)
        self._faults, self._mishaps = checks.number("faults", faults, 0, 1), np.random.default_rng([seed, 2])
        self._drift_period, self._drift_start, self._count = rng.uniform(200, 800), rng.uniform(0, TURN), 0

        self._gains = _cascade(rng, self._panel.shape, 10 ** (echoes_db / 10))
        self._coefficients = _states(rng, self._panel)
        self._coupling = 10 ** (rng.uniform(-32, -22) / 20) * _any_phase(rng)
        self._plain = Field(0, self._gains.ravel(), self._coefficients.mean(axis=(0, 1)))
        most = abs(self._plain.at(self._plain.strongest()))
        self._direct = most * 10 ** (direct_db / 20) * _any_phase(rng)
        self._floor = most**2 * 10 ** (rng.uniform(-50, -30) / 10)
        self._level_db = rng.uniform(-60, -20) - 20 * np.log10(most)

    def __call__(self, pattern: Any) -> float:
        """One reading."""
        power = self.true_dbm(pattern)
        self._count += 1
        drift = self._drift_db * np.sin(self._drift_start + TURN * self._count / self._drift_period)
        noise = self._noise_db * self._rng.standard_normal()
        if self._mishaps.random() >= self._faults:
            return float(power + drift + noise)
        if (kind := self._mishaps.integers(4)) == 3:
            raise TimeoutError("the simulated meter did not answer")
        return float((0.0, -999.0, self.optimum_dbm + 6 + noise)[kind])

    def true_dbm(self, pattern: Any) -> float:
        """What a perfect meter would read. This takes no reading."""
        field = self._field(self._panel.setting(pattern).reshape(self._panel.shape))
        return float(10 * np.log10(abs(field) ** 2 + self._floor) + self._level_db)

    @cached_property
    def optimum_dbm(self) -> float:
        """The highest `true_dbm` found with all of the room known: 48 starts, each improved until no element gains."""
        starts = self._plain.along(np.arange(48) * TURN / 48)
        return max(self.true_dbm(self._polished(start.reshape(self._panel.shape))) for start in starts)

    def _reflections(self, pattern: Array) -> Array:
        return np.take_along_axis(self._coefficients, pattern[..., None], axis=2)[..., 0]

    def _field(self, pattern: Array) -> complex:
        """Each element also reflects a little of what its four neighbours reflect."""
        x = self._reflections(pattern)
        return self._direct + (self._gains * x * (1 + self._coupling * _around(x))).sum()

    def _polished(self, pattern: Array) -> Array:
        """The elements of one colour of a chessboard are no neighbours, so they can all take their best at once."""
        black = np.indices(pattern.shape).sum(axis=0) % 2 == 0
        for _ in range(100):
            before = pattern
            for colour in (black, ~black):
                x = self._reflections(pattern)
                gradient = self._gains * (1 + self._coupling * _around(x)) + self._coupling * _around(self._gains * x)
                reach = (np.conj(self._field(pattern)) * gradient[..., None] * self._coefficients).real
                pattern = np.where(colour, reach.argmax(axis=2), pattern)
            if (pattern == before).all():
                break
        return pattern


def _any_phase(rng: np.random.Generator) -> complex:
    return np.exp(1j * rng.uniform(0, TURN))


def _around(values: Array) -> Array:
    """The sum over each element's neighbours."""
    total = np.zeros_like(values)
    total[1:] += values[:-1]
    total[:-1] += values[1:]
    total[:, 1:] += values[:, :-1]
    total[:, :-1] += values[:, 1:]
    return total


def _unit(values: Array) -> Array:
    return values / np.sqrt(np.mean(np.abs(values) ** 2))


def _cascade(rng: np.random.Generator, shape: tuple[int, int], echoes: float) -> Array:
    """Transmitter to each element to receiver. Every wave is spherical, and an echo comes from an antenna's image."""
    y, x = (np.indices(shape) - (np.array(shape) - 1)[:, None, None] / 2) * rng.uniform(0.3, 0.6, (2, 1, 1))
    width = max(np.ptp(x), np.ptp(y), 2.0)

    def wave(distance: float, azimuth_deg: float, elevation_deg: float) -> Array:
        azimuth, elevation = np.radians(rng.uniform(-1, 1, 2) * (azimuth_deg, elevation_deg))
        across, up, out = np.cos(elevation) * np.sin(azimuth), np.sin(elevation), np.cos(elevation) * np.cos(azimuth)
        way = np.sqrt((x - distance * across) ** 2 + (y - distance * up) ** 2 + (distance * out) ** 2)
        return _unit(np.exp(-1j * TURN * way) / way**1.5)  # the spreading, and the root of the slant

    def hop(distance: float) -> tuple[Array, Array]:
        sizes = rng.standard_normal((rng.integers(2, 9), 2)) @ [1, 1j]
        walls = _unit(np.sum([size * wave(distance * rng.uniform(1.3, 4), 80, 50) for size in sizes], axis=0))
        diffuse = rng.standard_normal((*shape, 2)) @ [1, 1j]
        return wave(distance, 60, 25), _unit(walls + rng.uniform(0.1, 0.35) * _unit(diffuse))

    (feed, feed_echoes), (sight, sight_echoes) = hop(width * rng.uniform(1.5, 6)), hop(width * rng.uniform(3, 15))
    share = rng.uniform(0.1, 0.9)
    bounced = np.sqrt(share) * feed_echoes * sight + np.sqrt(1 - share) * feed * sight_echoes
    bounced += np.sqrt(share * (1 - share) * min(echoes, 1)) * feed_echoes * sight_echoes
    return _unit(feed * sight) + np.sqrt(echoes) * _unit(bounced)


def _states(rng: np.random.Generator, panel: Panel) -> Array:
    """(rows, columns, K) reflection coefficients. Two states are 160 to 220 deg apart; more cover 290 to 380 deg."""
    count = panel.states
    step = np.radians(rng.uniform(160, 220) if count == 2 else rng.uniform(290, 380) / count)
    phases = step * (np.arange(count) + (count > 2) * rng.uniform(-0.15, 0.15, count)) + rng.uniform(0, TURN)
    scatter = rng.standard_normal((2, *panel.shape, count))
    phases *= 1 if count == 2 else rng.choice([-1, 1])
    decibels = rng.uniform(-3, 0, count) + rng.uniform(0.2, 0.8) * scatter[0]
    return 10 ** (decibels / 20) * np.exp(1j * (phases + np.radians(rng.uniform(3, 12)) * scatter[1]))
