"""The utilities by name."""

from typing import Any

from risgym.system.parts import made
from risgym.system.utilities.base import Utility
from risgym.system.utilities.own import OwnUtility
from risgym.system.utilities.power import LeastPower
from risgym.system.utilities.rates import EnergyEfficiency, Fair, MinRate, SumRate
from risgym.system.utilities.secrecy import Secrecy

UTILITIES = {kind._NAME: kind for kind in (SumRate, MinRate, Fair, EnergyEfficiency, Secrecy, LeastPower)}


def make_utility(value: Any) -> Utility:
    """The utility that the option `utility` stands for."""
    return made("utility", value, UTILITIES, OwnUtility)
