"""Which kind of frozen link a task is planned on."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.general import GeneralLinkModel
from risgym.envs.task import Task
from risgym.envs.tdma import Slots, TimeDivision
from risgym.links.base import ONE_USER
from risgym.system.utilities.rates import SumRate
from solvers.planning.links import FrozenBeams, FrozenSlots, WholeLink
from solvers.planning.model import Model


class Freezer:
    """Turns the steps of an env into the links of a `Model`.

    Attributes:
        in_slots: Whether a path is planned as if the users were served one at a time. With one user that is the env's
            own link. With several who have priorities it stands in for that link, since a frozen precoder would never
            serve a user to whom it now gives no power, however near the UAV came.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        slots_suffice = isinstance(task.link_utility, SumRate) and not (task.further_axes or task.reads_outcome)
        takes_turns = task.several_users and task.dynamics.weighs and slots_suffice and not task.has_bounds
        self.in_slots = bool(task.time_division or (task.moves and (task.kind == ONE_USER or takes_turns)))

    def link(self, core: Core, setting: Any, whole: bool = False) -> Any:
        """The coming step's, under the surface's `setting` (B, n + C N), which `in_slots` does not need."""
        if whole:
            return WholeLink.of(core, self._general)
        if self.in_slots:
            return FrozenSlots.of(core, self._slot_paths(core))
        return FrozenBeams.of(core, self._general, setting)

    def model(self, core: Core, links: list[Any], draws: list[Array]) -> Model:
        """The model that starts from the present state of `core`."""
        link_model = None if isinstance(links[0], FrozenSlots) else self._general
        model = Model(core.scenario.task, {}, None, links, draws, link_model)
        state = {name: model.tensor(value) for name, value in core.state.items()}
        return replace(model, state=state, users=model.tensor(core.users()) if self._task.moves else None)

    def _slot_paths(self, core: Core) -> Array:
        """The `Slots.paths` of the coming step, which an env with access="tdma" has already worked out."""
        if isinstance(core.truth, Slots):
            return core.truth.paths
        _, paths = self._division.settings(core.source, core.sigma2)
        return paths

    @cached_property
    def _general(self) -> GeneralLinkModel:
        own = self._task.link_model
        return own if isinstance(own, GeneralLinkModel) else GeneralLinkModel(self._task._chain(), self._task.precoder)

    @cached_property
    def _division(self) -> TimeDivision:
        task = self._task
        return TimeDivision(task, task.n_surfaces, task.utility_of_rates("a plan"))
