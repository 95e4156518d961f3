"""The posterior of a channel with a line of sight: a Gaussian posterior for each direction, mixed by the evidence."""

import numpy as np

from risgym.checks import Array
from risgym.links.kernels import abs2
from solvers.policies.estimators.rows import Correlation, RowFilter, untaken
from solvers.policies.estimators.sight import LineOfSightPrior
from solvers.policies.estimators.statistics import dagger, softmax


class MixtureBelief:
    """A batch of posteriors under the prior `sight`.

    Along the likeliest beam the row is A exp(j phi + j omega t) b_d plus a Gaussian row. The Gaussian part has one
    filter whatever d and omega are. If that filter turns the pilots into innovations e and the plane wave's own
    pilots into f, the evidence for (d, omega), with the phase phi integrated out, is

        exp(-A^2 |f|^2) I0(2 A |f^H e|)

    Args:
        correlation: Of the Gaussian parts, in time.
        turns: (R,) equally likely values of omega, the line of sight's Doppler shift in radians a step.
    """

    def __init__(
        self, sight: LineOfSightPrior, correlation: Correlation, turns: Array, size: int, capacity: int
    ) -> None:
        self._sight, self._turns = sight, turns
        self._filters = [RowFilter(rows, correlation, size, capacity) for rows in (sight.on_beam, sight.off_beam)]
        M, D, kind = sight.beams.shape[1], len(sight.on_beam), sight.on_beam.dtype
        self._pilots = np.zeros((size, capacity, M), kind)
        self._innovations = np.zeros((2, size, capacity, M), kind)  # if on the beam, and if off it
        self._probes = np.zeros((size, len(turns), capacity, D), kind)  # f = b_d probe
        self._beam_odds = np.tile(sight.beam_log_prior, (size, 1))
        self._direction_odds = np.tile(sight.direction_log_prior, (size, len(turns), 1))

    def add(self, time: float, v: Array, y: Array) -> None:
        """Take in pilots y (B, M) = P v + CN(0, I) of step `time`."""
        sight, on = self._sight, self._filters[0]
        t = on.count
        self._pilots[:, t] = y
        weights = np.stack([rows.add(time, v) for rows in self._filters])
        self._innovations[:, :, t] = (weights @ self._pilots[:, : t + 1])[:, :, 0]
        energy = abs2(self._innovations[:, :, t] @ dagger(sight.beams))
        self._beam_odds += energy[1] - energy[0]
        turned = weights[0] * np.exp(1j * np.outer(self._turns, on.times[: t + 1])).astype(v.dtype)
        self._probes[:, :, t] = probe = turned @ on.settings[:, : t + 1]
        self._direction_odds -= abs2(sight.directions.responses(sight.size * probe))

    def posterior(self, time: float) -> tuple[Array, Array]:
        """The mean (B, M, D) of P at step `time`, and the (B, D, D) sum of its rows' covariances."""
        on, off = self._filters
        t, (size, _, M) = on.count, self._pilots.shape
        beam = self._sight.beams[self._beam_odds.argmax(axis=1), :, None]
        along = (self._innovations[0, :, :t] @ beam.conj()).swapaxes(1, 2)
        across = self._innovations[1, :, :t].swapaxes(1, 2)
        across = across - beam @ (dagger(beam) @ across)
        waves, wave_spread, likeliest = self._plane_wave(along)

        probes, now = self._probes[:, :, :t], np.exp(1j * self._turns * time).astype(beam.dtype)
        on_gains, off_gains = on.gains(time), off.gains(time)
        unexplained = along - (probes @ waves[..., None]).sum(axis=1).swapaxes(1, 2)
        wave = (now @ waves)[:, None]
        mean = beam * (wave + unexplained @ on_gains) + across @ off_gains
        probe = (probes[np.arange(size), likeliest] / now[likeliest, None, None]).swapaxes(1, 2)
        wave_spread -= dagger(wave) * wave
        spread = untaken(wave_spread, probe, on_gains)
        spread += on.spread(on_gains)
        spread += off.spread(off_gains, M - 1)
        return mean, spread

    def _plane_wave(self, innovations: Array) -> tuple[Array, Array, Array]:
        """Each turn's (B, R, D) share of the wave's mean at step 0, its second moment, and the likeliest turn."""
        A, directions = self._sight.size, self._sight.directions
        probes = self._probes[:, :, : innovations.shape[2]]
        correlation = directions.responses((2 * A * innovations.conj()[:, None] @ probes)[:, :, 0]).conj()
        # With s = sqrt(z^2 + 9 / 4), I1(z) / I0(z) is near z / (s + 1 / 2), and its integral gives log I0(z).
        s = np.sqrt(abs2(correlation) + 2.25) + 0.5
        odds = self._direction_odds + s - 0.5 * np.log(s)
        chance = softmax(odds.reshape(len(odds), -1)).reshape(odds.shape)
        waves = A * directions.combine(correlation * (chance / s))
        return waves, directions.covariance(A**2 * chance.sum(axis=1)), chance.sum(axis=2).argmax(axis=1)
