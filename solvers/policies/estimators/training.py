"""What a baseline may know of a scenario's channels beforehand: statistics of its training split."""

import json
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from risgym.channels.arrays import Arrays
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from risgym.links.kernels import abs2
from solvers.policies.estimators.statistics import row_covariance

MAX_ELEMENTS = 1024  # covariances are dense, (N + 1) x (N + 1)
MAX_ANTENNAS = 256
MAX_ENTRIES = 2**14  # of all users' H
SEED = 2**100  # far from the seeds that people choose
_FEWEST_CHANNELS, _MOST_CHANNELS = 1024, 8192
_SAMPLE_ENTRIES = 2**22
_VARIES = 0.3  # spread of the log power, about 1.3 dB, above which each episode's own power is estimated
# The options that decide which channels an episode starts with.
_DRAWN_BY = (
    *("n_users", "n_antennas", "n_elements", "rician_factor", "direct_link", "geometry"),
    *("element_spacing", "spatial_correlation", "channels", "split_seed", "surface", "bs_array"),
    *("site", "blockage_db"),
)
_KEPT = 16
_fitted: dict[Any, Any] = {}
_fitting = threading.RLock()  # baselines that play side by side fit a prior once
Shape = TypeVar("Shape")
Fit = Callable[[Array, Arrays], Shape]  # finds the shape of a prior in a sample (T, M, D)


@dataclass(frozen=True, eq=False)
class Prior(Generic[Shape]):
    """One user's channel is the root of a log-normal power, times a matrix whose entries have mean power 1.

    Attributes:
        shape: The prior of that matrix.
        single_shape: The same in single precision.
        covariance: (D, D) second moment of one of its rows.
        in_beam: The share of its power that lies along its strongest beam, on average.
        log_power, log_spread: The mean and standard deviation of the power's natural logarithm.
    """

    shape: Shape
    covariance: Array
    in_beam: float
    log_power: float
    log_spread: float
    single_shape: Shape

    def at_snr(self, snr_db: float | tuple[float, float]) -> "Prior[Shape]":
        """The prior in units of the noise, at one SNR or at one that is uniform over a range."""
        low, high = np.broadcast_to(snr_db, 2) * math.log(10) / 10
        spread = math.hypot(self.log_spread, (high - low) / math.sqrt(12))
        return replace(self, log_power=self.log_power + (low + high) / 2, log_spread=spread)


def limit(scenario: Scenario) -> str | None:
    """Why priors cannot be fitted to `scenario`, if they cannot."""
    if scenario.n_elements > MAX_ELEMENTS:
        return f"it keeps a covariance of the elements, so n_elements must be at most {MAX_ELEMENTS:,}"
    if scenario.n_antennas > MAX_ANTENNAS:
        return f"n_antennas must be at most {MAX_ANTENNAS} for it to fit its prior"
    if scenario.entries > MAX_ENTRIES:
        return f"n_users x n_antennas x n_elements must be at most {MAX_ENTRIES:,} for it to fit its prior"
    if scenario.channels is not None and len(scenario.channels) < 3:
        return "it fits its prior to training channels, and a file of fewer than 3 has none"
    return None


def drawn_by(scenario: Scenario) -> dict[str, Any]:
    """The options that decide its training channels."""
    return {name: value for name, value in scenario.to_dict().items() if name in _DRAWN_BY}


def priors(scenario: Scenario, fit: Fit[Shape]) -> list[Prior[Shape]]:
    """Each user's prior, with the shape that `fit` finds. Recent results are kept."""
    options = drawn_by(scenario)
    return remembered(
        fit, options, lambda: [_prior(user, scenario.task, fit) for user in training_channels(scenario).swapaxes(0, 1)]
    )


def remembered(kind: Any, options: dict[str, Any], find: Callable[[], Shape]) -> Shape:
    """What `find` returns, which is called only if this `kind` of result has not lately been found for `options`."""
    key = kind, json.dumps(options, sort_keys=True)
    with _fitting:
        if (found := _fitted.get(key)) is None:
            found = find()
            for old in list(_fitted)[: 1 - _KEPT]:
                del _fitted[old]
            _fitted[key] = found
    return found


def training_channels(scenario: Scenario, augment_angles: bool = False) -> Array:
    """(T, K, M, D) matrices [H, h_d] from the training split: always the same, and no stored channel twice.

    `augment_angles` is for priors that learn single places, and so would miss those in a site's held-out blocks.
    """
    entries = scenario.n_users * scenario.n_antennas * (scenario.n_elements + 1)
    count = max(min(_MOST_CHANNELS, _SAMPLE_ENTRIES // entries, 32 * entries), _FEWEST_CHANNELS)
    if scenario.channels is not None:
        count = min(count, len(scenario.channels.indices("train", scenario.split_seed)))
    core = Core(replace(scenario, split="train", speed_mps=0.0), count, augment_angles)
    core.seed(SEED)
    core.reset(None if scenario.channels is None else np.arange(count))
    return np.concatenate([core.source.H, core.source.h_d[..., None]], axis=-1)


def _prior(channels: Array, arrays: Arrays, fit: Fit[Shape]) -> Prior[Shape]:
    power = abs2(channels).mean(axis=(1, 2))
    if not power.any():
        channels, power = channels[:1], np.ones(1)
    else:
        channels, power = channels[power > 0], power[power > 0]
    if np.log(power).std() < _VARIES:
        power = power.mean(keepdims=True)
    channels = channels / np.sqrt(power)[:, None, None]
    beams, logs = np.linalg.svd(channels[:64], compute_uv=False) ** 2, np.log(power)
    in_beam = beams[:, 0].sum() / max(beams.sum(), 1e-300)
    shape, covariance = fit(channels, arrays), row_covariance(channels)
    return Prior(shape, covariance, float(in_beam), float(logs.mean()), float(logs.std()), _single(shape))


def _single(value: Any) -> Any:
    """`value`, with every array in it in single precision."""
    if isinstance(value, np.ndarray):
        return value.astype(np.complex64 if value.dtype.kind == "c" else np.float32)
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{field.name: _single(getattr(value, field.name)) for field in fields(value)})
    return tuple(map(_single, value)) if isinstance(value, tuple) else value
