"""RIS link physics and Gymnasium environments. Importing this package registers the `risgym/...` env ids.

The names in `__all__` are the public interface; the modules behind them may change.
"""

from risgym.channels.stored import Channels
from risgym.dynamics.base import Dynamics
from risgym.dynamics.flight import Flight
from risgym.dynamics.queues import Queues
from risgym.dynamics.throughput import Throughput
from risgym.elements.base import DiscreteElement, Element
from risgym.elements.circuit import circuit_element
from risgym.elements.fit import fit_element
from risgym.elements.measured import MeasuredElement
from risgym.elements.practical import PracticalElement
from risgym.envs import registry as _registry
from risgym.envs.advice import OptionWarning
from risgym.envs.core import draw_links
from risgym.envs.parallel import parallel_env
from risgym.envs.task import Task
from risgym.files.channels.reading import load_channels
from risgym.files.elements.reading import load_element
from risgym.lab.env import LabEnv
from risgym.lab.room import SimulatedRoom
from risgym.lab.twin import Twin, fit_twin
from risgym.links.multi import MultiUserLink
from risgym.links.single import Link
from risgym.sites.loading import load_site
from risgym.sites.paths import Paths
from risgym.sites.site import Site
from risgym.system.link import System
from risgym.system.outcome import Outcome
from risgym.system.surfaces.active import ActiveSurface
from risgym.system.surfaces.base import Surface
from risgym.system.surfaces.connected import ConnectedSurface
from risgym.system.surfaces.coupled import CoupledSurface
from risgym.system.surfaces.star import StarSurface

__version__ = "0.5.0"
__all__ = [
    "ActiveSurface",
    "Channels",
    "ConnectedSurface",
    "CoupledSurface",
    "DiscreteElement",
    "Dynamics",
    "Element",
    "Flight",
    "LabEnv",
    "Link",
    "MeasuredElement",
    "MultiUserLink",
    "OptionWarning",
    "Outcome",
    "Paths",
    "PracticalElement",
    "Queues",
    "SimulatedRoom",
    "Site",
    "StarSurface",
    "Surface",
    "System",
    "Task",
    "Throughput",
    "Twin",
    "circuit_element",
    "draw_links",
    "fit_element",
    "fit_twin",
    "load_channels",
    "load_element",
    "load_site",
    "parallel_env",
]

_registry.register()
