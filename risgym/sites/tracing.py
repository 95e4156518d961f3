"""Trace a site with Sionna RT. It has no RIS, so the three hops are traced apart, between isotropic antennas."""

from collections.abc import Callable
from typing import Any

import numpy as np

from risgym.angles import TURN
from risgym.checks import Array
from risgym.sites.paths import PARTS, Paths, from_angles, select
from risgym.sites.plan import Plan
from risgym.sites.scenes import load_scene, sionna
from risgym.sites.site import Site, require_facing
from risgym.sites.waves import normal

_BATCH, _BOUNCES = 50, 2e7  # places at a time; and the most of rays x depth x places, which Sionna's memory grows with
_CLEAR_M = 0.01  # a place nearer than this to an antenna has no far field


def trace(plan: Plan, progress: Callable[[str, float, float], None] = lambda *_: None) -> Site:
    """The site that `plan` describes. `progress` is told a label, the places done and their total."""
    tracer, places = Tracer(plan), plan.places()
    clear = ~np.any([np.linalg.norm(places - end, axis=1) < _CLEAR_M for end in (plan.bs, plan.ris)], axis=0)
    for box in plan.boxes:
        clear &= ~box.holds(places)
    if not len(places := places[clear]):
        raise ValueError("every place in users_x and users_y is inside a box")
    bs_ris = select(tracer.hop(plan.bs, np.array([plan.ris])), 0)
    require_facing(bs_ris, plan.ris_facing_deg)  # before the long part
    batches, size = [], int(np.clip(_BOUNCES // (plan.rays * max(plan.depth, 1)), 1, _BATCH))
    for start in range(0, len(places), size):
        progress("tracing places", start, len(places))
        batch = places[start : start + size]
        batches.append((tracer.hop(plan.bs, batch), tracer.hop(plan.ris, batch, plan.ris_facing_deg)))
    progress("tracing places", len(places), len(places))
    direct, ris_user = (
        Paths(*(np.concatenate([getattr(part, name) for part in parts]) for name in PARTS))
        for parts in zip(*batches, strict=True)
    )
    ends = {key: getattr(plan, key) for key in ("carrier_hz", "bs", "ris", "bs_facing_deg", "ris_facing_deg")}
    return Site(places=places, bs_ris=bs_ris, direct=direct, ris_user=ris_user, left_out=(~clear).sum(), **ends)


class Tracer:
    """Sionna's solver in a plan's `scene`."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._rt, self.scene = plan, sionna(), load_scene(plan)
        self._solver = self._rt.PathSolver(deterministic=True)
        single = self._rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        self.scene.tx_array = self.scene.rx_array = single

    def solve(self) -> Any:
        """Sionna's own `Paths` between the radios in the scene."""
        plan = self._plan
        return self._solver(
            self.scene,
            max_depth=plan.depth,
            samples_per_src=plan.rays,
            refraction=plan.refraction,
            diffraction=plan.diffraction,
            edge_diffraction=plan.diffraction,  # or else only wedges bend a ray, and a wall of one surface has none
            seed=plan.seed,
        )

    def hop(self, sender: tuple[float, ...], receivers: Array, facing_deg: float | None = None) -> Paths:
        """The strongest paths to each of `receivers` (T, 3). With `facing_deg`, only those that leave its front."""
        radios = [self._rt.Transmitter("sender", position=list(sender))]
        radios += [self._rt.Receiver(f"receiver-{i}", position=place) for i, place in enumerate(receivers.tolist())]
        self.scene.add(radios)
        found = self.solve()
        self.scene.remove([radio.name for radio in radios])

        def table(tensor: Any) -> Array:
            values = np.array(tensor).reshape(len(receivers), tensor.shape[-1])
            return np.pad(values, ((0, 0), (0, max(self._plan.paths - values.shape[1], 0))))

        delay = table(found.tau)
        carrier = np.exp(-1j * TURN * self._plan.carrier_hz * delay.astype(float))  # which Sionna's `a` lacks
        gain = (table(found.a[0]) + 1j * table(found.a[1])) * carrier * table(found.valid)
        ends = (table(found.theta_t), table(found.phi_t)), (table(found.theta_r), table(found.phi_r))
        if facing_deg is not None:
            gain *= from_angles(gain, delay, *ends).departure @ normal(facing_deg) > 0
        order = np.argsort(-np.abs(gain), axis=1, kind="stable")[:, : self._plan.paths]
        paths = from_angles(gain.astype(np.complex64), delay, *ends)
        return select(paths, (np.arange(len(order))[:, None], order))
