"""Generated channels whose ends are moved by the env's dynamics."""

from risgym.channels.fading import Fading
from risgym.channels.geometry import Geometry
from risgym.channels.propagation import Propagation
from risgym.channels.streams import Streams
from risgym.checks import Array


class Moving(Fading):
    """At each step, a fresh draw for a geometry that stands at the present `positions`.

    A step moves an end by many wavelengths, so the scattering and each path's common phase share nothing with the last
    step's. Users whom no dynamics moves keep their places for the episode.

    Attributes:
        positions: As `Geometry.surfaces_at` takes them. The env sets them before `draw` and `advance`.
        users: (B or 1, K, 3) the users' present places.
    """

    users: Array

    def __init__(self, model: Propagation) -> None:
        super().__init__(model)
        self.positions: dict[str, Array] = {}

    @classmethod
    def suits(cls, model: Propagation) -> bool:
        return bool(model.moves)

    def draw(self, streams: Streams, picks: Array | None = None) -> None:
        self.users = self.model.geometry.place(streams, self.model.n_users)
        self.advance(streams)

    def advance(self, streams: Streams) -> None:
        super().draw(streams)

    def _placed(self, streams: Streams) -> tuple[list[Geometry], Array]:
        self.users = self.positions.get("users", self.users)
        return self.model.geometry.surfaces_at(self.positions | {"users": self.users}), self.users
