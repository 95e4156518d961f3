"""Phase retrieval: the field whose size matches a log's amplitudes. Each way suits one kind of log."""

from collections.abc import Callable
from typing import Any

import numpy as np

from risgym.angles import TURN
from risgym.checks import Array
from risgym.lab.field import Field
from risgym.lab.panel import Panel
from risgym.lab.posterior import Prior

Fit = Callable[[Panel, Array, Array, np.random.Generator], Field]  # settings (T, G) and amplitudes (T,), at most 1
MAX_GROUPS, MAX_ENTRIES = 1024, 2**23
_STARTS, _REFLECTIONS, _PROJECTIONS, _STEPS = 10, 150, 30, 12
_RIDGE = 0.05  # in readings: it only decides what the log leaves open
_WEAK = 0.1  # errors count in dB, but no more than at this share of the median amplitude
_SPARSE_READINGS, _SPARSE_PER_GROUP, _PLAIN_PER_GROUP = 1024, 8, 3
_FIRST_READINGS, _GROWING_STEPS, _SETTLING_STEPS = 16, 48, 4


def fits_for(panel: Panel, count: int) -> list[Fit]:
    """The ways that are worth trying on `count` readings."""
    if count > min(_SPARSE_READINGS, _SPARSE_PER_GROUP * panel.n_groups):
        return [least_squares, one_phase]
    return [least_squares] * (count >= _PLAIN_PER_GROUP * panel.n_groups) + [sparse_waves, one_phase]


def switched_together(patterns: Array) -> tuple[Array, Array]:
    """For flat patterns (T, N): one element (G,) of each group that never differs, and each element's group (N,)."""
    for rows in (patterns[:: len(patterns) // 64 + 1], patterns):  # a few rows are enough to refuse most large logs
        _, members, groups = np.unique(rows, axis=1, return_index=True, return_inverse=True)
        if len(members) > MAX_GROUPS or len(members) * len(patterns) > MAX_ENTRIES:
            raise ValueError(
                f"the log has {len(patterns):,} readings of {len(members):,} or more groups of elements; a twin takes "
                f"at most {MAX_GROUPS:,} groups, and {MAX_ENTRIES:,} for the product of the two"
            )
    return members, groups.ravel()


def decibels(field: Any) -> Array:
    """The power of a field."""
    return 20 * np.log10(np.abs(field) + 1e-10)


def one_phase(panel: Panel, settings: Array, y: Array, rng: np.random.Generator) -> Field:
    """A ridge fit of the amplitude. A search by single elements hardly turns the field, so that is nearly linear."""
    c = panel.centred
    x = np.ascontiguousarray(c[settings])
    design = (x - x.mean(axis=0)).conj().view(float)
    gradient = design.T @ (y - y.mean())
    gains = np.linalg.solve(design.T @ design + 10 * _RIDGE * np.eye(len(gradient)), gradient).view(complex)
    field = Field(y.mean() - x.mean(axis=0) @ gains, gains, c)
    return _polished(field, settings, y) if panel.states > 2 else field


def least_squares(panel: Panel, settings: Array, y: Array, rng: np.random.Generator) -> Field:
    """Alternating projections from several starts; then Gauss-Newton on the relative errors. It assumes no room."""
    nominal = panel.centred
    orders = [nominal] + [nominal[order] for order in ([0, 2, 1, 3], [0, 1, 3, 2]) if panel.states == 4]
    _, field = min((_projected(c, settings, y, rng) for c in orders), key=lambda found: found[0])
    return _polished(field, settings, y)


def _polished(field: Field, settings: Array, y: Array) -> Field:
    weights = 1 / np.maximum(y, _WEAK * np.median(y))

    def loss(field: Field) -> float:
        return float(np.sum(((np.abs(field.at(settings)) - y) * weights) ** 2))

    damping = 1e-2
    for _ in range(_STEPS):
        now = field.at(settings)
        jacobian = np.column_stack([np.ones(len(y)), field.coefficients[settings], field.by_state(settings)]).copy("C")
        jacobian = (jacobian.conj() * (np.exp(1j * np.angle(now)) * weights)[:, None]).view(float)
        normal, gradient = jacobian.T @ jacobian, jacobian.T @ ((y - np.abs(now)) * weights)
        scale = np.maximum(normal.diagonal().reshape(-1, 2).mean(axis=1), 1e-9).repeat(2)
        step = np.linalg.solve(normal + np.diag(damping * scale), gradient).view(complex)
        direct, gains, errors = np.split(step, [1, 1 + len(field.gains)])
        tried = Field(field.direct + direct[0], field.gains + gains, field.coefficients + errors)
        field, damping = (tried, damping / 3) if loss(tried) < loss(field) else (field, damping * 10)
    return field


def sparse_waves(panel: Panel, settings: Array, y: Array, rng: np.random.Generator) -> Field:
    """The tuner's posterior. It takes the channel for a few waves, so it needs fewer readings than elements."""
    prior, patterns = Prior.of(panel, drifts=False), settings[:, panel.groups.ravel()]
    # Taking the readings in as they came lets each find its phase from those before it.
    counts = np.geomspace(min(_FIRST_READINGS, len(y)), len(y), _GROWING_STEPS).round().astype(int)
    scale = np.sort(y[: counts[0]])[-2]
    for count in [*[counts[0]] * _SETTLING_STEPS, *counts, *[len(y)] * _SETTLING_STEPS]:
        prior = prior.refit(patterns[:count], y[:count] / scale, rng).prior
    return Field(prior.mean.direct * scale, prior.mean.gains * scale, prior.mean.coefficients).grouped(panel.groups)


def _projected(c: Array, settings: Array, y: Array, rng: np.random.Generator) -> tuple[float, Field]:
    """Give the readings phases, fit the field to them, take its phases, and so on. Returns the misfit too."""
    design = np.column_stack([np.ones(len(y)), c[settings]])
    inverse = np.linalg.solve(design.conj().T @ design + _RIDGE * np.eye(len(design.T)), design.conj().T)
    # The first starts have nearly one phase, as the patterns of a search do. The last have any.
    phases = np.exp(1j * TURN * rng.uniform(-0.5, 0.5, (len(y), _STARTS)) * np.linspace(0.05, 1.5, _STARTS).clip(max=1))
    fields = y[:, None] * phases
    for step in range(_REFLECTIONS + _PROJECTIONS):
        # Reflecting, as in relaxed averaged alternating reflections, escapes where plain projections stall.
        sized = _sized(fields, y)
        relax = 0.9 if step < _REFLECTIONS else 0.5
        fields = relax * (fields + design @ (inverse @ (2 * sized - fields))) + (1 - 2 * relax) * sized
    unknowns = inverse @ _sized(fields, y)
    misfits = np.sum((np.abs(design @ unknowns) - y[:, None]) ** 2, axis=0)
    best = unknowns[:, misfits.argmin()]
    return misfits.min(), Field(best[0], best[1:], c)


def _sized(fields: Array, y: Array) -> Array:
    return fields * (y[:, None] / (np.abs(fields) + 1e-300))
