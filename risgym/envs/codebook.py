"""A codebook: the patterns that an action picks from, by number."""

import hashlib
import json
import logging
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from risgym import checks
from risgym.angles import TURN
from risgym.channels.streams import Streams
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.files.codebooks import REACH_RADIANS, are_states, as_phases, reaches, read_phases, require_room
from risgym.links.base import noise_power

_CHANNELS_EACH, _SAMPLE_ENTRIES, _ROUNDS, _TURNS = 32, 2**23, 8, 3
_learned: dict[tuple[str, int], Array] = {}
_log = logging.getLogger("risgym")


class Codebook:
    """`phases` (C, N), which the element can reach."""

    def __init__(self, given: Any, element: Element, shape: tuple[int, int]) -> None:
        """From an array (C, N) or (C, rows, columns), a file with or without its options, or "dft"."""
        size = shape[0] * shape[1]
        if isinstance(given, str) and given == "dft":
            require_room(size, size)
            grid = np.indices(shape).reshape(2, -1)
            phases = element.nearest(element.peak_phase + TURN * grid.T / shape @ grid)
        elif isinstance(given, str | os.PathLike | Mapping):
            phases = read_phases(given, element, shape)
        else:
            phases = _of_array(given, element, shape)
        if (missed := ~reaches(element, phases)).any():
            raise ValueError(
                f"codebook has the phase {phases[missed][0]:.4f} rad, which the element cannot reach. Round phases in "
                "radians with element.nearest; or number the element's states from 0"
            )
        self.phases = reachable = element.nearest(phases)
        if (reachable == reachable[0]).all():
            _log.warning("Warning: all the codebook's patterns are the same, so no action changes anything.")
        self._conjugates = np.exp(-1j * reachable).T
        self.digest = hashlib.sha256((np.exp(1j * reachable).round(6) + 0j).tobytes()).hexdigest()[:16]

    def to_dict(self) -> list[list[float]]:
        """The value of its option, in JSON values."""
        return self.phases.tolist()

    def likeness(self, theta: Array) -> Array:
        """(..., C) how near phases (..., N) are to each pattern; 1 is the same."""
        return (np.exp(1j * theta) @ self._conjugates).real / theta.shape[-1]

    def __len__(self) -> int:
        return len(self.phases)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Codebook) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


def _of_array(given: Any, element: Element, shape: tuple[int, int]) -> Array:
    """(C, N) radians from phases, complex coefficients or the numbers of states."""
    values, size = checks.finite_array("codebook", given, complex), shape[0] * shape[1]
    if values.shape[1:] not in ((size,), shape):
        raise ValueError(f"codebook must hold patterns of {size} phases, one in each row; got the shape {values.shape}")
    require_room(len(values), size)
    values = values.reshape(-1, size)
    if np.iscomplexobj(given):
        _log.warning("The codebook holds reflection coefficients, of which only the phases are used.")
        return as_phases(values, "coefficients", element)
    if are_states(phases := values.real, element):
        _log.warning("The codebook holds the numbers of states, which count upward from -pi.")
        return as_phases(phases, "states", element)
    if (largest := np.abs(phases).max()) > TURN + REACH_RADIANS:
        raise ValueError(f"codebook must be in radians within one turn of 0, and reaches {largest:g}")
    if element.states is None and phases.any() and not (phases % 1).any():
        _log.warning("Warning: the codebook's whole numbers are taken as radians. If they number states, set bits.")
    return phases


def training_sample(scenario: Any, count: int) -> tuple[Any, Array]:
    """Up to `count` of a scenario's training channels, always the same ones, and their noise powers."""
    count = max(min(count, _SAMPLE_ENTRIES // scenario.entries), 1)
    (source := scenario.source(augment_angles=True)).draw(Streams([scenario.generator(k) for k in range(count)]), None)
    return scenario.link_model.channel(source), noise_power(np.full(count, np.mean(scenario.snr_db)))


def values_of(patterns: Array, scenario: Any, channel: Any, sigma2: Array) -> Array:
    """(T, C) what each pattern gives on each channel."""
    settings = scenario.planning_element.coefficient(patterns)
    return np.transpose(
        [scenario.link_model.evaluate(channel, np.tile(x, (len(sigma2), 1)), sigma2).value for x in settings]
    )


def learned(scenario: Any, count: int) -> Array:
    """(count, N) by Lloyd's method: each training channel goes to its best pattern, which then ascends on them."""
    require_room(count, scenario.n_phases)
    if (key := (json.dumps(scenario.to_dict(), sort_keys=True), count)) in _learned:
        return _learned[key]
    element, link_model = scenario.surface_element, scenario.link_model
    channel, sigma2 = training_sample(scenario, _CHANNELS_EACH * count)
    if len(sigma2) < count:
        raise ValueError(f"channels of this size leave room to learn at most {len(sigma2)} patterns, not {count}")

    reflections = element.coefficient(grid := element.grid(64))

    def ascended(patterns: Array, owners: Array) -> Array:
        members = owners == np.arange(len(patterns))[:, None]
        for _ in range(_TURNS):
            result = link_model.evaluate(channel, element.coefficient(patterns[owners]), sigma2)
            gradients = link_model.gradient(channel, result, sigma2)
            gradients = members @ (gradients / (np.abs(gradients).mean(axis=1, keepdims=True) + 1e-300))
            furthest = np.array([grid[np.outer(row.conj(), reflections).real.argmax(axis=1)] for row in gradients])
            patterns = np.where(members.any(axis=1)[:, None], furthest, patterns)
        return patterns

    own = ascended(np.full((len(sigma2), scenario.n_phases), element.peak_phase), np.arange(len(sigma2)))
    offers = values_of(own := own[: 4 * count], scenario, channel, sigma2)
    patterns = own[most_useful(offers, count)]
    for _ in range(_ROUNDS):
        patterns = ascended(patterns, values_of(patterns, scenario, channel, sigma2).argmax(axis=1))
    _learned.clear()
    return _learned.setdefault(key, patterns)


def most_useful(values: Array, count: int) -> list[int]:
    """Columns of `values` (T, C), each being the one that adds most to the mean of the best so far."""
    best, order = values.min(axis=1), list[int]()
    for _ in range(count):
        means = np.maximum(values, best[:, None]).mean(axis=0)
        means[order] = -np.inf
        order.append(int(means.argmax()))
        best = np.maximum(best, values[:, order[-1]])
    return order
