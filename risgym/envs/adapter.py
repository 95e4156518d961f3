"""What the single env and the two vector envs share: the link, `reset`'s options, and options as attributes."""

from typing import Any

from risgym import checks
from risgym.envs.advice import warn
from risgym.envs.core import Core
from risgym.envs.idle import verdicts
from risgym.envs.options import ALIASES
from risgym.envs.scenario import OPTIONS, Scenario
from risgym.envs.task import Task
from risgym.envs.units import units_warning
from risgym.system.parts import Part

# These decide the spaces, the meaning of an action, the episodes' length or what is held out.
_FIXED = (
    *("n_antennas", "n_elements", "n_users", "element", "bits", "observation", "action", "precoder"),
    *("surface", "bs_array", "episode_steps", "channels", "site", "split", "split_seed"),
    *("utility", "ris", "user_antennas", "subcarriers", "dynamics", "access", "constraints"),
)


class EnvAdapter:
    """An env around a `Core`. Each env option is an attribute, and setting it acts from the next reset on."""

    core: Core

    @property
    def link(self) -> Any:
        """The true links, (num_envs,), that the next actions are scored on."""
        return self.core.link()

    @property
    def task(self) -> Task:
        """All that a fair policy may know of this env. After an option is set, it describes the next episode."""
        return self.core.next_scenario.task

    @staticmethod
    def given_link(options: dict[str, Any] | None, *others: str) -> Any:
        """The link in the `options` of `reset`, if any. Keys other than "link" and `others` are refused."""
        return checks.table("reset options", options, ["link", *others]).get("link") if options else None


def _option(name: str) -> property:
    def read(self: EnvAdapter) -> Any:
        scenario = self.core.next_scenario
        value = scenario.to_options().get(name, getattr(scenario, name, None))
        if name == "constraints":
            return [constraint.to_dict() for constraint in scenario.constraints]
        return value.to_dict() if isinstance(value, Part) else value

    def write(self: EnvAdapter, value: Any) -> None:
        if ALIASES.get(name, name) in _FIXED:
            raise ValueError(f"{name} cannot be changed in an env that exists; make a new env")
        if name in ALIASES:
            raise ValueError(f"{name} cannot be changed by itself; set {ALIASES[name]}")
        scenario = Scenario.from_options(self.core.next_scenario.to_options() | {name: value})
        self.core.change(scenario)
        warn(*verdicts(scenario, {name: value}, {}).values(), units_warning(scenario) if "snr_db" in name else None)

    return property(read, write)


for _name in OPTIONS:
    setattr(EnvAdapter, _name, _option(_name))
