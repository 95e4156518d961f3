"""The options that decide what is measured on a given channel. A sensor is given these and no others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from risgym import checks
from risgym.channels.arrays import Arrays
from risgym.channels.propagation import Motion
from risgym.checks import Array
from risgym.envs.hardware import Hardware
from risgym.envs.serving import OneUser, SeveralUsers
from risgym.links.base import MAX_SNR_DB
from risgym.links.multi import check_weights
from risgym.links.precoders import PRECODERS


@dataclass(frozen=True, kw_only=True)
class Sensing(Arrays, Hardware, Motion):
    """How the users are served, and how noisy and stale each kind of measurement is."""

    user_weights: tuple[float, ...] | None = None
    precoder: str = "wmmse"
    episode_steps: int = 8
    csi_nmse_db: float | None = None
    csi_delay: int = 0
    pilot_snr_db: float | None = None
    feedback_noise_db: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.integer, episode_steps=(1, 100_000), csi_delay=(0, 1000))
        self._check(
            checks.number, csi_nmse_db=(-200, 60), pilot_snr_db=(-MAX_SNR_DB, MAX_SNR_DB), feedback_noise_db=(0, 30)
        )
        self._check(checks.choice, precoder=([*PRECODERS, "agent"],))
        if self.user_weights is not None:
            self._set(user_weights=tuple(check_weights("user_weights", self.user_weights, self.n_users).tolist()))

    @property
    def weights(self) -> Array:
        """(K,) each user's weight in the sum."""
        return np.array(self.user_weights or [1.0] * self.n_users)

    @property
    def entries(self) -> int:
        """The channel entries that one env holds at once."""
        return self.channel_entries * (self.csi_delay + 1)

    @cached_property
    def serving(self) -> OneUser:
        """What scores a setting. One user has a user axis only for a weight or another precoder."""
        if self.several_users or self.user_weights is not None or self.precoder != Sensing.precoder:
            return SeveralUsers(self, self.n_antennas, self.weights, self.precoder)
        return OneUser(self)
