"""What the memories of all kinds of observation have in common."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from agents.policies.memory.grid import PADDING
from agents.policies.memory.steering import steering_of
from risgym.channels.plane_waves import PlaneWaves
from risgym.checks import Array
from risgym.envs.sensors.base import FEATURES
from risgym.envs.task import Task

REAL, COMPLEX = np.float32, np.complex64
TINY = 1e-12  # keeps a quotient finite where a channel is zero
Fields = dict[str, tuple[Any, tuple[int, ...]]]


class Memory(ABC):
    """A fixed rule that sums up an episode's observations. It has no weights, and knows the task's constants.

    A batch's state is one float32 array (B, size), so that it passes for an observation in SB3. `named` views it as
    a record per member. Complex values are measured from the element's peak phase. Every memory has these fields:

        steps     ()      decisions made so far in the episode
        setting   (N,)    the reflection coefficients in the last observation
        estimate  (N,)    the direction in which the memory's plain rule turns each element
        vectors   (V, N)  other directions, which the network may add to it
        facts     (F,)    numbers about the whole surface

    Attributes:
        n_vectors: V.
        n_facts: F.
    """

    n_vectors: int
    n_facts: int

    def __init__(self, task: Task) -> None:
        self.task, self.surface = task, PlaneWaves(task.surface, PADDING)
        self.steering = steering_of(task.surface_element)
        # torch needs a complex field, and the record, to begin at a multiple of that type's size.
        fields = sorted(((name, *field) for name, field in self._fields().items()), key=lambda f: f[1] is REAL)
        self.layout = np.dtype([*fields, ("padding", REAL, (np.dtype(fields).itemsize // REAL().itemsize % 2,))])
        self.size = self.layout.itemsize // REAL().itemsize

    def named(self, state: Array) -> Array:
        """(B,) records that share the data of `state`."""
        return state.view(self.layout)[:, 0]

    def start(self, observation: Array, dither: Array) -> Array:
        """The state after the first observations (B, D) of episodes. `dither` is from `draw`."""
        state = np.zeros((len(observation), self.size), REAL)
        self._start(self.named(state), observation)
        self._absorb(self.named(state), observation, dither)
        return state

    def advance(self, state: Array, observation: Array, dither: Array) -> Array:
        """A new state that also holds the next observations."""
        state = state.copy()
        self.named(state)["steps"] += 1
        self._absorb(self.named(state), observation, dither)
        return state

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """(count, N) the random part of one step's probing; a memory that does not probe draws nothing."""
        return np.empty((count, 0), COMPLEX)

    def _fields(self) -> Fields:
        n = self.task.n_elements
        return {
            "steps": (REAL, ()),
            "setting": (COMPLEX, (n,)),
            "estimate": (COMPLEX, (n,)),
            "vectors": (COMPLEX, (self.n_vectors, n)),
            "facts": (REAL, (self.n_facts,)),
        }

    @abstractmethod
    def _start(self, now: Array, observation: Array) -> None:
        """Fill in what is assumed before the first observation; the rest of `now` is zero."""

    @abstractmethod
    def _absorb(self, now: Array, observation: Array, dither: Array) -> None:
        """Bring `now` up to date with one more observation."""


def column_pair(observation: Array, first: int) -> Array:
    """(B, N) the complex numbers whose real parts are value `first` of each element's row of the observations."""
    rows = observation.reshape(len(observation), -1, FEATURES)
    return np.ascontiguousarray(rows[..., first : first + 2], REAL).view(COMPLEX)[..., 0]


def unit(z: Array) -> Array:
    """z / |z|, and 0 at 0."""
    return z * (1 / (np.abs(z) + TINY))


def length(z: Array) -> Array:
    """(B, 1) the root mean square of each row of a complex (B, N) array; never 0."""
    return np.sqrt(np.vecdot(z, z).real / z.shape[1] + TINY)[:, None]
