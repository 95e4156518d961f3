"""A link that is given to `reset`, as a source of channels."""

from typing import Any

import numpy as np

from risgym.channels.hops import Hops
from risgym.channels.propagation import Propagation
from risgym.channels.source import Source
from risgym.channels.streams import Streams
from risgym.checks import Array
from risgym.envs.task import Task
from risgym.links.base import require_plain
from risgym.links.single import Link
from risgym.system.surfaces.coupled import CoupledSurface, coupling_factor


class Given(Source):
    """Plays one link for one episode. The link's SNR holds for that episode, and its hardware must be the env's."""

    def __init__(self, task: Task, link: Any, size: int) -> None:
        super().__init__(Propagation.of(task))
        kind = task.link_model.link_type
        if not isinstance(link, kind):
            raise ValueError(f"the reset option link must be a risgym.{kind.__name__}, got {type(link).__name__}")
        require_plain(link)
        if link.shape not in ((), (size,)):
            raise ValueError(f"the link must be one channel or a batch of {size}, got the batch shape {link.shape}")
        for name in ("n_users", "n_antennas", "n_elements", "rho_b", "rho_u"):
            own = getattr(link, name)
            wanted = getattr(task, name)
            if own != wanted:
                raise ValueError(f"the link has {name}={own} and the env {wanted}; make them with the same options")
        if link.element not in (task.element, task.surface_element):
            raise ValueError(f"the link's element is {link.element} and the env's {task.surface_element}")
        if not np.array_equal(link.weights, task.weights):
            raise ValueError(f"the link's weights are not the env's user_weights, {task.weights.tolist()}")
        hops = Hops(*link.hops)
        self._given = hops if link.shape else hops.each(lambda hop: np.repeat(hop[None], size, axis=0))
        if self._given.sizes != task.all_sizes:
            raise ValueError(
                f"the link has the sizes (S, K, R, M, N) = {self._given.sizes} and the env {task.all_sizes}"
            )
        if task.link_model.apart and task.observation == "csi" and self._given.h_r is None:
            raise ValueError("observation='csi' needs G and h_r apart here, and the link holds only their product")
        for name in ("ris", "utility", "constraints", "noise_power_dbm", "bandwidth_hz"):
            wanted = getattr(task, name)
            own = getattr(link, name, wanted)  # only a System has these
            if own != wanted:
                raise ValueError(f"the link has {name}={own!r:.80} and the env {wanted!r:.80}")
        if isinstance(task.ris, CoupledSurface):
            own, wanted = coupling_factor(link.ris), coupling_factor(task.ris._fitted(task))
            if not np.allclose(own, wanted):
                raise ValueError("the link's dipoles lie otherwise than the env's; check surface and element_spacing")
        if link.precoding != task.link_model.link_options.get("precoding", Link.precoding):
            raise ValueError(f"the link has precoding={link.precoding!r}, and the env precoder={task.precoder!r}")
        if task.time_varying:
            raise ValueError("a given link cannot move; make the env with speed_mps=0, and no dynamics that move")
        if link.h_d.any() and not task.direct_link:
            raise ValueError("the link has a direct path, and the env has direct_link=False")
        self.snr_db = np.full(size, link.snr_db)

    @classmethod
    def suits(cls, model: Propagation) -> bool:
        return False

    def draw(self, streams: Streams, picks: Array | None = None) -> None:
        self._hold(self._given)
