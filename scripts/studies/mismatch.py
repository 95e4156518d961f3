"""Solvers that believe a simpler model than the link's. Their phases are scored on the true one."""

from dataclasses import replace

import numpy as np

import solvers
from risgym import System
from risgym.checks import Array
from risgym.system.surfaces.coupled import CoupledSurface, coupling_factor


def uncoupled(link: System) -> Array:
    """As if no element disturbed another: for a passive surface, with the hops of isolated elements."""
    hops = link.hops
    if isinstance(link.ris, CoupledSurface):
        hops = hops.times(np.linalg.inv(coupling_factor(link.ris)))
    return solvers.solve(replace(link, G=hops.G, h_r=hops.h_r, ris="passive"), "best").theta


def flat(link: System) -> Array:
    """As if each element did on every subcarrier what it does on the carrier."""
    return solvers.solve(replace(link, bandwidth_hz=1.0), "best").theta


def carrier(link: System) -> Array:
    """For the carrier's channel alone."""
    assert link.h_r is not None
    at = [link.G.shape[-3] // 2]
    narrow = replace(link, h_d=link.h_d.take(at, -4), G=link.G.take(at, -3), h_r=link.h_r.take(at, -4))
    return solvers.solve(narrow, "best").theta
