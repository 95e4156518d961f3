"""Every option of an environment, checked once. docs/environments.md describes each."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from risgym import checks
from risgym.channels.function import ChannelFunction
from risgym.channels.geometry import PATHS, Geometry
from risgym.channels.registry import SOURCES
from risgym.channels.source import Source
from risgym.channels.stored import SPLITS, Channels
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.elements.options import make_element
from risgym.envs import options as spellings
from risgym.envs.actions import ACTIONS
from risgym.envs.phase_error import MeanElement, PhaseError
from risgym.envs.registry import SCENARIOS, full_id
from risgym.envs.sensors.base import Sensor
from risgym.envs.sensors.registry import SENSORS
from risgym.envs.serving import OneUser, SeveralUsers
from risgym.links.base import DEFAULT_RHO, DEFAULT_SNR_DB, MAX_ANTENNAS, MAX_ELEMENTS, MAX_SNR_DB
from risgym.links.multi import check_weights
from risgym.links.multi_kernels import MAX_USERS
from risgym.links.precoders import PRECODERS

MAX_CORRELATED_ELEMENTS = 1024  # the correlation is a dense N x N matrix
_NUMBERS = {
    "rho_b": (0, 1),
    "rho_u": (0, 1),
    "element_spacing": (1e-3, 10),
    "speed_mps": (0, 1e4),
    "carrier_hz": (1, 1e13),
    "step_s": (1e-9, 1e3),
    "switch_cost": (0, 1e3),
    "csi_nmse_db": (-200, 60),
    "pilot_snr_db": (-MAX_SNR_DB, MAX_SNR_DB),
    "feedback_noise_db": (0, 30),
}
_INTEGERS = {
    "n_antennas": (1, MAX_ANTENNAS),
    "n_elements": (1, MAX_ELEMENTS),
    "n_users": (1, MAX_USERS),
    "csi_delay": (0, 1000),
    "episode_steps": (1, 100_000),
    "split_seed": (0, 2**32 - 1),
}
_GENERATED_ONLY = ("rician_factor", "geometry", "spatial_correlation", "speed_mps")
# Stored only when set, so that a scenario of the first release keeps its description and its key in a study.
_OPTIONAL = ("n_users", "user_weights", "precoder", "pilot_snr_db", "feedback_noise_db", "mobility", "phase_error")


@dataclass(frozen=True)
class Scenario:
    """Checked options. The element, the channels and the SNR are resolved, so this needs no file any more.

    The option `channels` becomes `channels` if it is stored data, and `draw` if it is a user's function.
    """

    n_antennas: int = 10
    n_elements: int = 36
    snr_db: float | tuple[float, float] = DEFAULT_SNR_DB
    rho_b: float = DEFAULT_RHO
    rho_u: float = DEFAULT_RHO
    element: Any = "practical"
    bits: int | None = None
    rician_factor: Any = 1.0
    direct_link: bool = True
    geometry: Any = None
    element_spacing: float = 0.5
    spatial_correlation: bool = False
    csi_nmse_db: float | None = None
    csi_delay: int = 0
    speed_mps: float = 0.0
    carrier_hz: float = 2.4e9
    step_s: float = 1e-3
    episode_steps: int = 8
    observation: str = "features"
    action: str = "absolute"
    switch_cost: float = 0.0
    channels: Channels | None = None
    split: str = "train"
    split_seed: int = 0
    n_users: int = 1
    user_weights: tuple[float, ...] | None = None
    precoder: str = "wmmse"
    pilot_snr_db: float | None = None
    feedback_noise_db: float | None = None
    mobility: str = "gauss-markov"
    phase_error: Any = None
    draw: ChannelFunction | None = None

    def __post_init__(self) -> None:
        values = vars(self)  # written to directly, since the class is frozen
        for check, spans in ((checks.number, _NUMBERS), (checks.integer, _INTEGERS)):
            values |= {k: check(k, values[k], *span) for k, span in spans.items() if values[k] is not None}  # type: ignore[arg-type]
        values |= {key: checks.flag(key, values[key]) for key in ("direct_link", "spatial_correlation")}
        values["snr_db"] = spellings.span("snr_db", self.snr_db, MAX_SNR_DB)
        values["rician_factor"], values["element"] = _factors(self.rician_factor), make_element(self.element)
        if self.bits is not None:
            self.element.quantize(self.bits)
            values["bits"] = int(self.bits)
        for key, kind in (("geometry", Geometry), ("phase_error", PhaseError)):
            if values[key] is not None and not isinstance(values[key], kind):
                values[key] = kind.from_table(values[key])
        if self.user_weights is not None:
            values["user_weights"] = tuple(check_weights("user_weights", self.user_weights, self.n_users).tolist())
        choices: dict[str, Any] = {"observation": SENSORS, "action": ACTIONS, "split": SPLITS}
        choices |= {"precoder": [*PRECODERS, "agent"], "mobility": [s.mobility for s in SOURCES if s.mobility]}
        values |= {key: str(checks.choice(key, values[key], allowed)) for key, allowed in choices.items()}
        self._check_combination()

    def _check_combination(self) -> None:
        if self.action == "discrete" and self.surface_element.states is None:
            raise ValueError("action='discrete' needs an element with discrete states; set bits (1 to 8)")
        if self.action == "discrete" and self.precoder == "agent":
            raise ValueError("precoder='agent' needs a continuous action; use action='absolute', with or without bits")
        others = {key for sensor in SENSORS.values() for key in sensor.options} - {*self.sensor_type.options}
        if unused := sorted(key for key in others if getattr(self, key) != getattr(Scenario, key)):
            raise ValueError(
                f"observation={self.observation!r} {self.sensor_type.summary}, so it cannot use {', '.join(unused)}"
            )
        if self.phase_error and self.element.states is not None:
            raise ValueError(
                "phase_error needs the amplitude between the states, which a table of discrete states does not give; "
                "use a curve, with bits"
            )
        if self.spatial_correlation and self.n_elements > MAX_CORRELATED_ELEMENTS:
            raise ValueError(
                f"spatial_correlation allows n_elements up to {MAX_CORRELATED_ELEMENTS}, got {self.n_elements}"
            )
        if self.channels is None and self.split == "all":
            raise ValueError("split='all' needs a channel file (channels=PATH)")
        if self.channels is not None:
            self.channels.indices(self.split, self.split_seed)
        origin, sizes = spellings.fixed_sizes(self.channels, self.draw, self.geometry)
        for key, size in sizes.items():
            if size != getattr(self, key):
                raise ValueError(f"{origin} has {key}={size}, not {getattr(self, key)}; set {key}={size}")

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> "Scenario":
        """Build from the keyword arguments of `gym.make`. None stands for an option's default."""
        given = {
            key: checks.plain(value)
            for key, value in options.items()
            if checks.choice("env option", key, OPTIONS) and value is not None
        }
        if "channels" in given and (
            clash := [key for key in _GENERATED_ONLY if given.get(key, getattr(cls, key)) != getattr(cls, key)]
        ):
            raise ValueError(
                f"{', '.join(clash)} shape generated channels and cannot be combined with a channel file or function"
            )
        return cls(**spellings.resolved(given))

    @classmethod
    def from_id(cls, env_id: str, options: dict[str, Any] | None = None) -> "Scenario":
        """The scenario of `gym.make(env_id, **options)`."""
        return cls.from_options(
            SCENARIOS[full_id(env_id)] | checks.table("options", {} if options is None else options)
        )

    def to_dict(self) -> dict[str, Any]:
        """JSON values that identify the scenario. Users' channels appear as their digest; the rest is valid options."""
        own = self.channels or self.draw
        values: dict[str, Any] = {key: getattr(self, key) for key in _FIELDS}
        values["channels"] = own and own.digest
        return {
            key: list(value) if isinstance(value, tuple) else value.to_dict() if hasattr(value, "to_dict") else value
            for key, value in values.items()
            if key not in _OPTIONAL or value != getattr(Scenario, key)
        }

    def to_options(self) -> dict[str, Any]:
        """Options from which `from_options` makes this scenario again."""
        options = self.to_dict() | {"element": self.element, "channels": self.channels or self.draw}
        return options | {"rician_factor": None} if options["channels"] else options

    def bare(self) -> "Scenario":
        """This scenario for training on generated channels, which needs neither a user's data nor their code."""
        return replace(self, channels=None, draw=None, split="train")

    @cached_property
    def bare_options(self) -> dict[str, Any]:
        """JSON options for the `bare` scenario."""
        return self.bare().to_dict()

    @property
    def multi_user(self) -> bool:
        """Whether the link is a `MultiUserLink`. One user needs it only for a weight or another precoder."""
        return self.n_users > 1 or self.user_weights is not None or self.precoder != Scenario.precoder

    @property
    def weights(self) -> Array:
        """(K,) each user's weight in the sum."""
        return np.array(self.user_weights or [1.0] * self.n_users)

    @property
    def entries(self) -> int:
        """The channel entries that one env holds at once."""
        return self.n_users * self.n_antennas * self.n_elements * (self.csi_delay + 1)

    @cached_property
    def surface_element(self) -> Element:
        """The element with `bits` applied: what an action can ask for."""
        return self.element if self.bits is None else self.element.quantize(self.bits)

    @property
    def effective_element(self) -> Element:
        """What can take effect. A phase error reaches the curve between the states."""
        return self.element if self.phase_error else self.surface_element

    @cached_property
    def planning_element(self) -> Element:
        """What each setting reflects on average."""
        error = self.phase_error
        return MeanElement(self.surface_element, self.element, error) if error else self.surface_element

    @cached_property
    def serving(self) -> OneUser:
        """What scores a setting."""
        return SeveralUsers(self) if self.multi_user else OneUser(self)

    @property
    def sensor_type(self) -> type[Sensor]:
        """The class behind `observation`."""
        return SENSORS[self.observation]

    def source(self) -> Source:
        """A new source of this scenario's channels."""
        return next(source for source in SOURCES if source.suits(self))(self)

    def generator(self, seed: int | None) -> np.random.Generator:
        """The random stream of `reset(seed=seed)`.

        Training uses Gymnasium's own stream. The held-out splits add a spawn key, so that no training seed below
        2^128 draws their episodes.
        """
        key = (SPLITS.index(self.split),) if self.split in ("validation", "test") else ()
        entropy = None if seed is None else checks.integer("seed", seed, 0, 2**128 - 1)
        return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))


_FIELDS = tuple(field.name for field in fields(Scenario) if field.name != "draw")
OPTIONS = (*_FIELDS, *spellings.ALIASES)


def _factors(value: Any) -> dict[str, float]:
    per_path = checks.table("rician_factor", value, PATHS) if isinstance(value, dict) else dict.fromkeys(PATHS, value)
    return {path: checks.number("rician_factor", per_path.get(path, 1.0), 0, 1e12) for path in PATHS}
