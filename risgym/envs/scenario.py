"""Every option of an environment, checked once. docs/environments.md describes each."""

import os
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from risgym import checks
from risgym.channels.fading import PATHS, Fading, Geometry, jakes_correlation
from risgym.channels.stored import SPLITS, Channels, Replay
from risgym.elements.base import Element
from risgym.elements.options import make_element
from risgym.envs.actions import ACTIONS
from risgym.envs.observations import OBSERVATIONS
from risgym.envs.registry import SCENARIOS, full_id
from risgym.files.channel_file import make_channels
from risgym.links.single import DEFAULT_RHO, DEFAULT_SNR_DB, MAX_ANTENNAS, MAX_ELEMENTS, MAX_SNR_DB

MAX_CORRELATED_ELEMENTS = 1024  # the correlation is a dense N x N matrix
_NUMBERS = {
    "rho_b": (0, 1),
    "rho_u": (0, 1),
    "element_spacing": (1e-3, 10),
    "speed_mps": (0, 1e4),
    "carrier_hz": (1, 1e13),
    "step_s": (1e-9, 1e3),
    "switch_cost": (0, 1e3),
}
_INTEGERS = {
    "n_antennas": (1, MAX_ANTENNAS),
    "n_elements": (1, MAX_ELEMENTS),
    "csi_delay": (0, 1000),
    "episode_steps": (1, 100_000),
    "split_seed": (0, 2**32 - 1),
}
_GENERATED_ONLY = ("rician_factor", "geometry", "spatial_correlation", "speed_mps")


@dataclass(frozen=True)
class Scenario:
    """Checked options. The element, the channel file and the SNR are resolved, so this needs no file any more."""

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

    def __post_init__(self) -> None:
        clean: dict[str, Any] = {key: checks.number(key, getattr(self, key), *span) for key, span in _NUMBERS.items()}
        clean |= {key: checks.integer(key, getattr(self, key), *span) for key, span in _INTEGERS.items()}
        clean |= {key: checks.flag(key, getattr(self, key)) for key in ("direct_link", "spatial_correlation")}
        clean |= {"snr_db": _snr(self.snr_db), "rician_factor": _factors(self.rician_factor)}
        clean["element"] = make_element(self.element)
        if self.bits is not None:
            clean["element"].quantize(self.bits)
            clean["bits"] = int(self.bits)
        if self.csi_nmse_db is not None:
            clean["csi_nmse_db"] = checks.number("csi_nmse_db", self.csi_nmse_db, -200, 60)
        if self.geometry is not None and not isinstance(self.geometry, Geometry):
            clean["geometry"] = Geometry(**checks.table("geometry", self.geometry, (f.name for f in fields(Geometry))))
        for key, value in clean.items():
            object.__setattr__(self, key, value)
        for key, allowed in (("observation", OBSERVATIONS), ("action", ACTIONS), ("split", SPLITS)):
            checks.choice(key, getattr(self, key), allowed)
        self._check_combination()

    def _check_combination(self) -> None:
        if self.action == "discrete" and self.surface_element.states is None:
            raise ValueError("action='discrete' needs an element with discrete states; set bits (1 to 8)")
        if self.observation == "feedback" and (self.csi_nmse_db is not None or self.csi_delay):
            raise ValueError("observation='feedback' shows no channel, so csi_nmse_db must be None and csi_delay 0")
        if self.spatial_correlation and self.n_elements > MAX_CORRELATED_ELEMENTS:
            raise ValueError(
                f"spatial_correlation allows n_elements up to {MAX_CORRELATED_ELEMENTS}, got {self.n_elements}"
            )
        if self.channels is None and self.split == "all":
            raise ValueError("split='all' needs a channel file (channels=PATH)")
        if self.channels is not None:
            self.channels.indices(self.split, self.split_seed)
            if self.channels.H.shape[1:] != (self.n_antennas, self.n_elements):
                raise ValueError(
                    f"the channel file has (n_antennas, n_elements) = {self.channels.H.shape[1:]}, "
                    f"not {(self.n_antennas, self.n_elements)}"
                )

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> "Scenario":
        """Build from the keyword arguments of `gym.make`. None stands for an option's default."""
        given = {
            key: value
            for key, value in options.items()
            if checks.choice("env option", key, OPTIONS) and value is not None
        }
        if shape := {key: given.pop(key) for key in ("alpha_min", "phi", "gamma") if key in given}:
            if given.get("element", "practical") != "practical":
                raise ValueError(f"{', '.join(shape)} shape the practical element and cannot be combined with element")
            given["element"] = shape
        if "tx_power_dbm" in given or "noise_power_dbm" in given:
            if "snr_db" in given:
                raise ValueError("give snr_db, or tx_power_dbm with noise_power_dbm, not both")
            tx, noise = (checks.number(key, given.pop(key, None)) for key in ("tx_power_dbm", "noise_power_dbm"))
            given["snr_db"] = tx - noise
        if "geometry" in given and "snr_db" not in given:
            raise ValueError("a geometry brings path loss, so give tx_power_dbm and noise_power_dbm (or snr_db) too")
        if "channels" in given:
            if clash := [key for key in _GENERATED_ONLY if given.get(key, getattr(cls, key)) != getattr(cls, key)]:
                raise ValueError(
                    f"{', '.join(clash)} shape generated channels and cannot be combined with a channel file"
                )
            given["channels"] = channels = make_channels(given["channels"])
            given = dict(zip(("n_antennas", "n_elements"), channels.H.shape[1:], strict=True)) | given
        return cls(**given)

    @classmethod
    def from_id(cls, env_id: str, options: dict[str, Any] | None = None) -> "Scenario":
        """The scenario of `gym.make(env_id, **options)`."""
        return cls.from_options(
            SCENARIOS[full_id(env_id)] | checks.table("options", {} if options is None else options)
        )

    def to_dict(self) -> dict[str, Any]:
        """JSON values that identify the scenario. Channels appear as their digest; the rest is valid options."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        return values | {
            "snr_db": list(self.snr_db) if isinstance(self.snr_db, tuple) else self.snr_db,
            "element": self.element.to_dict(),
            "geometry": self.geometry and {k: np.asarray(v).tolist() for k, v in asdict(self.geometry).items()},
            "channels": self.channels and self.channels.digest,
        }

    @cached_property
    def surface_element(self) -> Element:
        """The element with `bits` applied."""
        return self.element if self.bits is None else self.element.quantize(self.bits)

    def source(self) -> Fading | Replay:
        """A new source of this scenario's channels."""
        if self.channels is not None:
            return Replay(self.channels, self.channels.indices(self.split, self.split_seed), self.direct_link)
        gains = (self.geometry.gains() if self.geometry else np.ones(3)) * [self.direct_link, 1, 1]
        factors = np.array([self.rician_factor[path] for path in PATHS])
        memory = jakes_correlation(self.speed_mps, self.carrier_hz, self.step_s) if self.speed_mps else 1.0
        shape = (self.n_antennas, self.n_elements)
        return Fading(shape, gains, factors, self.element_spacing, self.spatial_correlation, memory)

    def generator(self, seed: int | None) -> np.random.Generator:
        """The random stream of `reset(seed=seed)`.

        Training uses Gymnasium's own stream. The held-out splits add a spawn key, so that no training seed below
        2^128 draws their episodes.
        """
        key = (SPLITS.index(self.split),) if self.split in ("validation", "test") else ()
        entropy = None if seed is None else checks.integer("seed", seed, 0, 2**128 - 1)
        return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))


OPTIONS = (*(f.name for f in fields(Scenario)), "alpha_min", "phi", "gamma", "tx_power_dbm", "noise_power_dbm")
FILE_OPTIONS = ("element", "channels")


def with_absolute_paths(options: dict[str, Any], folder: str | os.PathLike[str] = ".") -> dict[str, Any]:
    """`options` with the files that it names made absolute, taking relative ones from `folder`."""

    def resolve(value: Any) -> Any:
        if isinstance(value, dict) and "path" in value:
            return value | {"path": resolve(value["path"])}
        if isinstance(value, str | os.PathLike) and os.path.isfile(path := os.path.join(folder, value)):
            return os.path.abspath(path)
        return value

    return {key: resolve(value) if key in FILE_OPTIONS else value for key, value in options.items()}


def _snr(value: Any) -> float | tuple[float, float]:
    if not isinstance(value, list | tuple):
        return checks.number("snr_db", value, -MAX_SNR_DB, MAX_SNR_DB)
    if len(value) != 2:
        raise ValueError(f"snr_db must be a number or a range [low, high], got {value!r}")
    low = checks.number("the low end of snr_db", value[0], -MAX_SNR_DB, MAX_SNR_DB)
    return low, checks.number("the high end of snr_db", value[1], low, MAX_SNR_DB)


def _factors(value: Any) -> dict[str, float]:
    per_path = checks.table("rician_factor", value, PATHS) if isinstance(value, dict) else dict.fromkeys(PATHS, value)
    return {path: checks.number("rician_factor", per_path.get(path, 1.0), 0, 1e12) for path in PATHS}
