"""The options that decide what is measured on a given channel. A sensor is given these and no others."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from risgym import checks
from risgym.channels.arrays import Arrays
from risgym.channels.propagation import Motion
from risgym.checks import Array
from risgym.envs.general import GeneralLinkModel
from risgym.envs.hardware import Hardware
from risgym.envs.link_model import LinkModel, MultiUserModel, SingleUserModel
from risgym.links.base import GENERAL, MAX_SNR_DB, ONE_USER, SEVERAL_USERS
from risgym.links.multi import check_weights
from risgym.links.precoders import PRECODERS
from risgym.system.chain import Chain
from risgym.system.constraints import make_constraints
from risgym.system.surfaces.base import Passive
from risgym.system.surfaces.registry import make_surface
from risgym.system.utilities.rates import SumRate
from risgym.system.utilities.registry import make_utility


@dataclass(frozen=True, kw_only=True)
class Sensing(Arrays, Hardware, Motion):
    """The link model's options, and how noisy and stale each kind of measurement is."""

    user_weights: tuple[float, ...] | None = None
    precoder: str = "wmmse"
    episode_steps: int = 8
    csi_nmse_db: float | None = None
    csi_delay: int = 0
    pilot_snr_db: float | None = None
    feedback_noise_db: float | None = None
    utility: Any = "sum-rate"
    ris: Any = "passive"
    constraints: Any = ()
    noise_power_dbm: float | None = None
    codebook: Any = None
    reads_outcome: bool = field(default=False, metadata={"option": False})  # a dynamics needs a general link's fields
    fair_over_time: bool = field(default=False, metadata={"option": False})  # see `link_utility`

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.integer, episode_steps=(1, 100_000), csi_delay=(0, 1000))
        self._check(
            checks.number, csi_nmse_db=(-200, 60), pilot_snr_db=(-MAX_SNR_DB, MAX_SNR_DB), feedback_noise_db=(0, 30)
        )
        self._check(checks.choice, precoder=([*PRECODERS, "agent"],))
        self._check(checks.number, noise_power_dbm=(-400, 400))
        self._set(utility=make_utility(self.utility), ris=make_surface(self.ris))
        self._set(constraints=make_constraints(self.constraints))
        if self.user_weights is not None:
            self._set(user_weights=tuple(check_weights("user_weights", self.user_weights, self.n_users).tolist()))

    def _fit_to_sizes(self) -> None:
        """Check `utility`, `ris` and `constraints` against the sizes, and take the general link's fitted copies."""
        if isinstance(self.link_model, GeneralLinkModel):
            chain = self.link_model.chain
            self._set(ris=chain.surface, constraints=chain.constraints)
            if not self.fair_over_time:
                self._set(utility=chain.utility)

    @property
    def link_utility(self) -> Any:
        """What the env's precoder maximises in one step.

        That is `utility`, unless this is a measure of fairness over a whole episode. A step need then not be fair, and
        the precoder maximises the sum of the rates times the users' present priorities.
        """
        return SumRate(listeners=self.utility.listeners) if self.fair_over_time else self.utility

    @property
    def weights(self) -> Array:
        """(K,) each user's weight in the sum."""
        return np.array(self.utility.weights(self._given_weights, self.n_users))

    @property
    def _given_weights(self) -> Array | None:
        return None if self.user_weights is None else np.array(self.user_weights)

    @property
    def sums_rates(self) -> bool:
        """Whether the utility is the SE."""
        return isinstance(self.utility, SumRate)

    @property
    def has_bounds(self) -> bool:
        """Whether any of the `constraints` has a bound, so that the value may bear a penalty."""
        return any(constraint.bounded for constraint in self.constraints)

    @property
    def value_is_se(self) -> bool:
        """Whether the value, which is the utility less any penalty, is the SE."""
        return self.sums_rates and not self.has_bounds

    @property
    def value_name(self) -> str:
        """What a figure calls the value."""
        return f"penalised {self.utility.name}" if self.has_bounds else self.utility.name

    @property
    def kind(self) -> str:
        """One of `risgym.links.base.KINDS`. An env takes a compiled link whenever its options allow."""
        plain_objective = isinstance(self.link_utility, SumRate) and not (self.utility.listeners or self.constraints)
        if self.further_axes or self.reads_outcome or not (plain_objective and isinstance(self.ris, Passive)):
            return GENERAL
        return SEVERAL_USERS if self.several_users else ONE_USER

    @property
    def n_phases(self) -> int:
        """N, unless an element has several phases."""
        return self.n_elements * self.ris.phases_per_element

    @cached_property
    def blind_controls(self) -> Array:
        """(C N,) the surface's further controls at a reset."""
        return self.ris.blind_controls(self.n_elements)

    @property
    def entries(self) -> int:
        """The channel entries that one env holds at once."""
        working = self.link_model.chain.entries if isinstance(self.link_model, GeneralLinkModel) else 0
        return self.channel_entries * (self.csi_delay + 1) + working

    @cached_property
    def link_model(self) -> LinkModel:
        """What scores a setting. One user has a user axis only for a weight or another precoder."""
        if self.kind == GENERAL:
            return GeneralLinkModel(self._chain(), self.precoder)
        if self.several_users or self.user_weights is not None or self.precoder != Sensing.precoder:
            return MultiUserModel(self, self.n_antennas, self.weights, self.precoder)
        return SingleUserModel(self)

    def _chain(self) -> Chain:
        weights = self._given_weights
        parts = self.ris, self.link_utility, self.surface_element
        hardware = self.rho_b, self.rho_u
        return Chain(self, *parts, *hardware, weights, self.noise_power_dbm, self.effective_element, self.constraints)
