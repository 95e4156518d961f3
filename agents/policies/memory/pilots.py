"""The memory of the "pilots" observation: a linear estimate of the channel."""

import numpy as np

from agents.policies.memory.base import COMPLEX, REAL, Fields, length, unit
from agents.policies.memory.regression import Regression, with_direct
from risgym.checks import Array
from risgym.links.kernels import abs2

_ALONG_BEAM = 0.5  # the share of the channel's power that the prior puts along one beam
_FAINTEST = 0.3  # the least power, over the noise's, that the first pilot is taken to have
_FLOOR = 1e-2  # of a reading's variance in units of the prior, for distortion and for float32


class PilotMemory(Regression):
    """The regression estimates the conjugate of [H, h_d], a row per antenna. It also keeps:

        beam       (M,)  the unit vector over the antennas along which that estimate is strongest
        reference  (M,)  the estimated h at the element's mean setting, which fixes the common phase

    The plain rule aligns the elements as seen along the beam. The vector is the gradient of the power that all
    antennas receive.
    """

    def _fields(self) -> Fields:
        m = self.task.n_antennas
        over_antennas = {"beam": (COMPLEX, (m,)), "reference": (COMPLEX, (m,))}
        return super()._fields() | over_antennas | self._filter_fields(COMPLEX, m)

    def _sizes_on_curve(self) -> Array:
        return np.array([1.1, 0.7, 0.7, 0.45] if self.task.time_varying else [1.3, 0.75, 0.45, 0.15])

    def _start(self, now: Array, observation: Array) -> None:
        task, y = self.task, self._read(observation)[0]
        snr_db = task.snr_db if task.pilot_snr_db is None else task.pilot_snr_db
        per_path = np.maximum(abs2(y).mean(axis=1) - 1, _FAINTEST) / (task.n_elements + 1)
        now["facts"][:, 0] = np.tanh(np.log(per_path / 10 ** (np.mean(snr_db) / 10)) / 2)
        now["unit"] = np.sqrt(per_path * (1 + _ALONG_BEAM * (task.n_antennas - 1)))
        now["beam"] = unit(y)

    def _absorb(self, now: Array, observation: Array, dither: Array) -> None:
        y, x = self._read(observation)
        regressor = with_direct(x)
        self._regress(now, regressor, y.conj() / now["unit"][:, None], now["unit"] ** -2 + self._shaking + _FLOOR)
        weights, beam = now["weights"], now["beam"]

        def through(setting: Array) -> Array:
            """(B, M) the estimated [H, h_d] times `setting`."""
            return (weights @ setting.conj()[..., None])[..., 0].conj()

        def along(h: Array) -> Array:
            """(B, N + 1) its adjoint times h."""
            return (h[:, None] @ weights)[:, 0]

        for _ in range(2):  # power iteration, from the last step's beam
            beam = through(along(beam))
            beam = beam / (length(beam) * REAL(np.sqrt(beam.shape[1])))
        regressor[:, :-1] = self.steering.centre
        reference = through(regressor)
        beam *= unit(np.vecdot(beam, reference))[:, None]
        estimate = along(beam)
        gradient = along(through(unit(estimate)))[:, :-1]
        now["setting"], now["beam"], now["reference"] = x, beam, reference
        now["vectors"][:, 0] = gradient / length(gradient)
        self._conclude(now, estimate[:, :-1], dither)

    def _read(self, observation: Array) -> tuple[Array, Array]:
        parts = self.task.decode(observation)
        x = parts["coefficients"] / self.task.peak_phasor
        return parts["pilot"].reshape(len(x), -1), x.astype(COMPLEX)
