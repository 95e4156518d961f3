"""Every option of an environment: a task, and where its channels come from. meanings.py describes each."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from risgym import checks
from risgym.channels.propagation import Propagation
from risgym.channels.registry import SOURCES
from risgym.channels.source import Source
from risgym.channels.stored import SPLITS
from risgym.channels.traced import AngleAugmented
from risgym.dynamics.registry import is_patch, patched
from risgym.envs import options as spellings
from risgym.envs.codebook import Codebook, learned
from risgym.envs.registry import SCENARIOS, full_id, with_usual
from risgym.envs.task import Task, option_fields
from risgym.files.codebooks import MAX_PATTERNS
from risgym.system.surfaces.coupled import CoupledSurface, coupling_factor

_GENERATED_ONLY = ("rician_factor", "geometry", "spatial_correlation", "delay_spread_s", "speed_mps")
_NOT_AT_A_SITE = ("rician_factor", "geometry", "spatial_correlation", "delay_spread_s", "channels")


@dataclass(frozen=True, kw_only=True)
class Scenario(Task, Propagation):
    """The one place where options are parsed and an env's parts are made. No part and no policy is handed it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.choice, mobility=([source.mobility for source in SOURCES if source.mobility],))
        self._set(generated=self.finite is None and self.draw is None)
        if not self.hops_apart and (self.ris.needs_hops or (self.observation == "csi" and self.further_axes)):
            what = (
                self.ris.display_name if self.ris.needs_hops else "observation='csi' with subcarriers or user_antennas"
            )
            raise ValueError(f"{what} needs G and h_r apart, and these channels hold only their product H")
        if not self.hops_apart and any("incident" in part.reads for part in (self.utility, *self.constraints)):
            raise ValueError("outcome.incident needs G and h_r apart, and these channels hold only their product H")
        if isinstance(self.codebook, int):
            count = checks.integer("codebook, as a number of patterns to learn,", self.codebook, 2, MAX_PATTERNS)
            self._set(codebook=Codebook(learned(self.for_learning(), count), self.surface_element, self.surface))

    def without_codebook(self) -> "Scenario":
        """The same episodes, in which any phases can be set."""
        return replace(self, action="absolute", codebook=None) if self.codebook else self

    def for_learning(self) -> "Scenario":
        """The channels from which a codebook or its order may be learned."""
        return replace(self.without_codebook(), split="all" if self.split == "all" else "train")

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> "Scenario":
        """Build from the keyword arguments of `gym.make`. None stands for an option's default."""
        options = with_usual(options)
        spellings.refuse_unsupported(options, OPTIONS)
        for key in options:
            checks.choice("env option", key, OPTIONS)
        given = {key: checks.plain(value) for key, value in options.items() if value is not None}

        def changed(keys: tuple[str, ...]) -> str:
            return ", ".join(key for key in keys if key in given and given[key] != getattr(cls, key))

        if "channels" in given and (clash := changed(_GENERATED_ONLY)):
            raise ValueError(f"{clash} shape generated channels and cannot be combined with a channel file or function")
        if "site" in given and (clash := changed(_NOT_AT_A_SITE)):
            raise ValueError(f"a site gives the channels, so it cannot be combined with {clash}")
        return cls(**spellings.resolved(given))

    @classmethod
    def from_id(cls, env_id: str, options: dict[str, Any] | None = None) -> "Scenario":
        """The scenario of `gym.make(env_id, **options)`."""
        defaults = SCENARIOS[full_id(env_id)]
        options = checks.table("options", {} if options is None else options)
        if is_patch(options.get("dynamics")):  # from a dotted key, such as dynamics.flight.max_speed_mps
            options["dynamics"] = patched(defaults.get("dynamics"), options["dynamics"])
        return cls.from_options(defaults | options)

    def to_dict(self) -> dict[str, Any]:
        """JSON values that identify the scenario. Channels and sites appear as their digest; the rest is options."""
        own = self.channels or self.draw
        return self._described(Scenario) | {"channels": own and own.digest} | self._site(digest=True)

    def to_options(self) -> dict[str, Any]:
        """Options from which `from_options` makes this scenario again."""
        options = self.to_dict() | {"element": self.element, "channels": self.channels or self.draw}
        options |= {key: getattr(self, key) for key in ("utility", "ris", "constraints", "dynamics") if key in options}
        if self.generated:
            return options
        return options | {"rician_factor": None} | self._site(digest=False)

    def _site(self, digest: bool) -> dict[str, Any]:
        return {"site": self.site.digest if digest else self.site} if self.site else {}

    def bare(self) -> "Scenario":
        """This scenario for training on generated channels, which needs neither a user's data nor their code."""
        return replace(self, channels=None, draw=None, site=None, split="train")

    @cached_property
    def task(self) -> Task:
        """What a policy is given."""
        return Task.of(self)

    def source(self, augment_angles: bool = False) -> Source:
        """A new source of this scenario's channels; with `augment_angles`, of a site's channels for learning."""
        model = Propagation.of(self)
        sources: list[type[Source]] = [AngleAugmented, *SOURCES] if augment_angles else SOURCES
        source = next(kind for kind in sources if kind.suits(model))(model)
        if isinstance(self.ris, CoupledSurface):
            source.coupling = coupling_factor(self.ris._fitted(self))
        return source

    def generator(self, seed: int | None) -> np.random.Generator:
        """The random stream of `reset(seed=seed)`.

        Training uses Gymnasium's own stream. The held-out splits add a spawn key, so that no training seed below
        2^128 draws their episodes.
        """
        key = (SPLITS.index(self.split),) if self.split in ("validation", "test") else ()
        entropy = None if seed is None else checks.integer("seed", seed, 0, 2**128 - 1)
        return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))

    def require_training_split(self, use: str) -> None:
        """Refuse to learn from held-out episodes. `use` begins the message."""
        if self.split not in ("train", "all"):
            raise ValueError(f"{use} split={self.split!r} would leak held-out channels; leave split unset")


OPTIONS = tuple(dict.fromkeys([*option_fields(Scenario), *spellings.ALIASES]))
