"""The run folder, described in docs/formats.md."""

import logging
import os
import platform
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import risgym
from agents.algorithms.choosing import check_fit
from agents.algorithms.registry import learner_of
from agents.settings import MAX_EPISODES, SETTINGS, Settings
from risgym import checks, plugins
from risgym.channels.function import as_function
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.options import with_absolute_paths
from risgym.envs.registry import SCENARIOS, full_id
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task
from risgym.files.channels.reading import make_channels
from risgym.files.storage import stored
from risgym.files.storage.writing import write_json
from risgym.sites.loading import make_site

CONFIG = "run.json"
CHECKPOINTS = ("best", "latest")
FILES = (CONFIG, "best.npz", "latest.npz", "curve.csv", "curve.png")
PARTS = ("utility", "ris")  # the options that may be the user's code, besides the channels
_RESTORERS = {"constraints": plugins.restored_constraints, "dynamics": plugins.restored_dynamics}
SHIPPED = Path(__file__).parent / "shipped"
_PACKAGES = ("gymnasium", "numba", "numpy", "scipy", "stable-baselines3", "torch")


@dataclass(frozen=True)
class Run:
    """What a run was asked to do.

    Attributes:
        options: The env options as given, with the element written out and the channel file's path absolute. A
            user's function is {"function": its name}, a form that nothing imports. A `Site` made in
            Python is {"digest": its digest}.
        scenario: Every option resolved, without the user's channels, so an agent loads when they are gone.
        channel_digest: Identifies the channel file's data, the channel function's draws or the site, if there was one.
        demonstrations: What the agent was first fitted to: a dataset's path, or a number of oracle episodes.
    """

    env_id: str
    options: dict[str, Any]
    scenario: Scenario
    channel_digest: str | None
    settings: Settings
    demonstrations: str | int | None = None

    @classmethod
    def plan(
        cls, env_id: str, options: dict[str, Any], scenario: Scenario, settings: Settings, demonstrations: Any = None
    ) -> "Run":
        """Describe a new run in `scenario`, which `env_id` and `options` made."""
        scenario.require_training_split("training on")
        resolved = scenario.to_dict()
        options = checks.plain(with_absolute_paths(options))
        spelled_out = options.keys() & resolved.keys() - {"channels", "site", "split", "noise_power_dbm"}
        options |= {key: resolved[key] for key in spelled_out if options[key] is not None}
        options |= {key: getattr(scenario, key).to_dict() for key in PARTS if options.get(key) is not None}
        if options.get("constraints") is not None:
            options["constraints"] = resolved.get("constraints", [])
        if options.get("dynamics") is not None:
            options["dynamics"] = resolved.get("dynamics", [])
        if scenario.codebook:
            options["codebook"] = resolved["codebook"]
        if scenario.draw:
            options["channels"] = {"function": scenario.draw.name}
        elif isinstance(options.get("channels"), risgym.Channels):
            del options["channels"]
        if isinstance(options.get("site"), risgym.Site):
            options["site"] = {"digest": resolved["site"]}
        if isinstance(demonstrations, str | os.PathLike):
            demonstrations = os.path.abspath(demonstrations)
        elif demonstrations is not None:
            demonstrations = checks.integer("demonstrations", demonstrations, 1, MAX_EPISODES)
        learner = learner_of(settings)
        if demonstrations is not None and learner.design(settings).cloning_rate is None:
            raise ValueError(f"policy={settings.policy!r} cannot be fitted to demonstrations")
        if demonstrations is None and settings.cloning_steps != Settings.cloning_steps:
            logging.getLogger("risgym").warning("Warning: the setting cloning_steps has no use without demonstrations.")
        Core(scenario, settings.n_envs)  # refuses a batch past its limit
        learner.check_buffer(settings, scenario.observation_size)
        digest = resolved.get("site", resolved["channels"])
        return cls(full_id(env_id), options, scenario.bare(), digest, settings, demonstrations)

    @classmethod
    def read(cls, folder: Path) -> "Run":
        """The run stored in `folder`."""
        if not (folder / CONFIG).exists():
            raise ValueError(f"{folder} is not a risgym run folder: it has no {CONFIG}")
        content = stored.read_json(folder / CONFIG, "run")
        with stored.reading(folder / CONFIG):
            scenario = Scenario.from_options(plugins.inert(content["scenario"]) | {"channels": None})
            options, settings = (
                plugins.inert(checks.table("options", content["options"])),
                Settings(**checks.table("settings", content["settings"], SETTINGS)),
            )
            if not settings.own_policy:
                check_fit(settings, scenario.task)
            version_then = content.get("packages", {}).get("risgym")
            has_own_hops = content["channel_digest"] is not None and content["scenario"].get("site") is None
            if not has_own_hops and has_outdated_coupling(scenario, version_then):
                logging.getLogger("risgym").warning(
                    f"Warning: {folder} was trained by risgym {version_then}, whose coupled surfaces had too high a "
                    "gain. Its learning curve does not hold for the present model; train it again."
                )
            return cls(
                full_id(content["env"]),
                options,
                scenario,
                content["channel_digest"],
                settings,
                content["demonstrations"],
            )

    def write(self, folder: Path) -> None:
        """Store the description, with the package versions that are about to run it."""
        packages = {"python": platform.python_version(), "risgym": risgym.__version__}
        content = {
            "env": self.env_id,
            "options": self.options,
            "scenario": self.scenario.to_dict(),
            "channel_digest": self.channel_digest,
            "settings": self.settings.to_dict(),
            "demonstrations": self.demonstrations,
            "packages": packages | {name: version(name) for name in _PACKAGES},
        }
        write_json(folder / CONFIG, stored.header("run") | content)

    def differences(self, other: "Run") -> list[str]:
        """What the two runs do not share: "env", "options", "channels", "demonstrations" or a setting's name."""

        def described(run: Run) -> dict[str, Any]:
            about = {"env": run.env_id, "options": run.scenario.to_dict(), "channels": run.channel_digest}
            settings = {name: getattr(run.settings, name) for name in SETTINGS}
            return about | {"demonstrations": run.demonstrations is not None} | settings

        theirs = described(other)
        return [key for key, value in described(self).items() if value != theirs[key]]

    def with_policy(self, policy: Any) -> "Run":
        """This run with its own policy class, which the user has just given again. None gives nothing."""
        settings = self.settings
        if policy is None or (policy == settings.policy and not settings.own_policy):
            return self
        if settings.own_policy:
            from agents.policies.own import own_class  # loads torch

            given = own_class(policy)
            if given.__qualname__ == settings.policy.partition(":")[2]:  # the module may have moved, or been __main__
                return replace(self, settings=replace(settings, policy_class=given))
        name = policy if isinstance(policy, str) else plugins.name_of(policy)
        raise ValueError(f"the run began with another policy: {settings.policy!r:.200}, not {name!r}")

    def with_code(self, **given: Any) -> "Run":
        """This run with its own `utility`, `ris`, `constraints` and `dynamics`, which the user has just given again."""
        stored = self.scenario.to_dict()
        parts = {}
        for key, value in given.items():
            restore = _RESTORERS.get(key, plugins.restored)
            if value is not None:
                parts[key] = restore(stored.get(key), value)
        scenario = replace(self.scenario, **parts)
        for key in parts:
            if plugins.nameless(scenario.to_dict().get(key)) != plugins.nameless(stored.get(key)):
                raise ValueError(f"the run began with another {key}: {stored.get(key, 'the default')!r:.200}")
        return replace(self, scenario=scenario)

    @property
    def site(self) -> Any:
        """The option `site` that it trained with, its own or its id's."""
        return (SCENARIOS[self.env_id] | self.options).get("site")

    def training_scenario(self, channels: Any = None, site: Any = None) -> Scenario:
        """The scenario with its channels or site, which are read again unless the user has just given them."""
        split = self.options.get("split") or "train"
        if self.site is not None or site is not None:
            found = make_site(self.site if site is None else site)
            if found.digest != self.channel_digest or channels is not None:
                raise ValueError("the run began at another site, or with other channels, and cannot go on with these")
            return replace(self.scenario, site=found, split=split)
        source = self.options.get("channels") if channels is None else channels
        if source is None and self.channel_digest:
            raise ValueError("the run trained on Channels made in Python; give them again, as channels=")
        draw = as_function(source, self.scenario.to_dict())
        data = None if draw or source is None else make_channels(source, self.options)
        own = draw or data
        if (own and own.digest) != self.channel_digest:
            what = f"function {draw.name} no longer draws" if draw else "file no longer holds"
            raise ValueError(
                f"the channel {what} the data that the run began with"
                if self.channel_digest
                else "the run began with generated channels, and cannot go on with others"
            )
        return replace(self.scenario, channels=data, draw=draw, split=split)

    def check_held_out(self, scenario: Scenario) -> None:
        """Refuse to score this run's agent on a file's channels, or a site's places, that it may have trained on."""
        if scenario.site and self.site is not None and scenario.site.digest != self.channel_digest:
            logging.getLogger("risgym").warning("Warning: an agent is scored at another site than it trained at.")
        if scenario.finite is None or scenario.finite.digest != self.channel_digest:
            return
        trained_on_all = self.options.get("split") == "all"
        if trained_on_all or scenario.split in ("train", "all") or scenario.split_seed != self.scenario.split_seed:
            advice = (
                f"score it on another {'site' if scenario.site else 'file'}"
                if trained_on_all
                else f"use split='test' and split_seed={self.scenario.split_seed}"
            )
            raise ValueError(f"the agent trained on some of these channels; {advice}")


def has_outdated_coupling(scenario: Scenario, version: str | None) -> bool:
    """Whether that version of risgym played this scenario with the hops of isolated elements on a coupled surface."""
    has_own_hops = scenario.channels is not None or scenario.draw is not None
    return isinstance(scenario.ris, risgym.CoupledSurface) and not has_own_hops and version == "0.4.0"


def require_fit(run: Run, task: Task) -> None:
    """Refuse a task in which the run's agent cannot act."""
    design = learner_of(run.settings).design(run.settings)

    def needs(of: Task) -> dict[str, Any]:
        values: dict[str, Any] = {"observation": of.observation, "action": of.action}
        if of.action == "discrete":
            values["states"] = np.asarray(of.surface_element.states).size
        values["codebook"] = of.codebook and of.codebook.digest
        values["controls of an element"] = ("phase",) * of.ris.phases_per_element + of.ris.controls
        return values | {"precoder": "agent" if of.precoder == "agent" else "the env's"} | design.needs(of)

    offered = needs(task)
    for key, value in needs(run.scenario).items():
        if offered.get(key) != value:
            raise ValueError(f"the agent was trained with {key}={value!r}, and this env has {key}={offered.get(key)!r}")
    if reason := design.unloadable(task):
        raise ValueError(f"the agent cannot act in this env: {reason}")


def validation_scenario(scenario: Scenario) -> Scenario:
    """Where a run in `scenario` is scored for its curve: on the first `validation_episodes` episodes of seed 0."""
    return scenario if scenario.split == "all" else replace(scenario, split="validation")


def read_weights(folder: Path, checkpoint: str) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and tensors of a run's "best" or "latest" checkpoint."""
    return stored.read_arrays(folder / f"{checks.choice('checkpoint', checkpoint, CHECKPOINTS)}.npz", "weights")


def shipped_folder(env_id: str) -> Path:
    """The run folder of the pretrained agent for `env_id`."""
    return SHIPPED / full_id(env_id).removeprefix("risgym/")
