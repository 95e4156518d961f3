"""The kinds of surface by name."""

from typing import Any

from risgym.system.parts import made
from risgym.system.surfaces.active import ActiveSurface
from risgym.system.surfaces.base import Passive, Surface
from risgym.system.surfaces.connected import ConnectedSurface
from risgym.system.surfaces.coupled import CoupledSurface
from risgym.system.surfaces.own import OwnSurface
from risgym.system.surfaces.star import StarSurface

SURFACES = {kind._NAME: kind for kind in (Passive, StarSurface, ActiveSurface, CoupledSurface, ConnectedSurface)}


def make_surface(value: Any) -> Surface:
    """The surface that the option `ris` stands for."""
    return made("ris", value, SURFACES, OwnSurface)
