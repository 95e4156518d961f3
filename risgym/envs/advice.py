"""Warn about a caller's options. Each public call does so once, and the copies that it makes of a scenario do not."""

import inspect
import logging
import traceback
import warnings
from functools import cache
from typing import Any

from risgym.envs.idle import verdicts
from risgym.envs.registry import SCENARIOS, full_id
from risgym.envs.scenario import Scenario
from risgym.envs.units import units_warning
from risgym.system.surfaces.coupled import CoupledSurface, uncorrelated_gain

_LIBRARIES = ("risgym", "solvers", "agents", "gymnasium", "stable_baselines3")


class OptionWarning(UserWarning):
    """An option has no effect in its scenario, or is probably not what was meant."""


def advise(
    scenario: Scenario, options: dict[str, Any], env_id: str | None = None, stored: dict[str, Any] | None = None
) -> None:
    """Warn of units that do not fit, and of idle `options`, unless these are the id's own or a `stored` run's."""
    defaults = (SCENARIOS[full_id(env_id)] if env_id else {}) | (stored or {})
    warn(*verdicts(scenario, options, defaults).values(), units_warning(scenario), _coupling_warning(scenario))
    if scenario.subcarriers > 1 and not scenario.surface_element.dispersive:
        _say_flat()


def _coupling_warning(scenario: Scenario) -> str | None:
    """Independent scattering at strongly coupled elements is no physical field, and a solver draws power from it."""
    if not isinstance(scenario.ris, CoupledSurface) or not scenario.generated or scenario.spatial_correlation:
        return None
    scattered_share = 1 / (1 + min(scenario.rician_factor["bs_ris"], scenario.rician_factor["ris_user"]))
    if scattered_share * (uncorrelated_gain(scenario.ris._fitted(scenario)) - 1) < 1:
        return None
    return (
        "these elements are strongly coupled, and their scattered paths are independent. No real field is like that, "
        "so the surface's gain will be too high. Pass spatial_correlation=True, with their element_spacing."
    )


@cache
def _say_flat() -> None:
    logging.getLogger("risgym").warning(
        "This element is flat: it reflects alike on every subcarrier. 'circuit' does not."
    )


def warn(*messages: str | None) -> None:
    """Warn at the user's own line. Python shows each text once there, however many envs that line makes."""
    for message in filter(None, messages):
        frames = traceback.walk_stack(inspect.currentframe())
        packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames)
        level = next((level for level, package in enumerate(packages, 1) if package not in _LIBRARIES), 1)
        warnings.warn(message, OptionWarning, stacklevel=level)
