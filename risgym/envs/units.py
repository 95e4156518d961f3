"""Catch a transmit power that does not suit the channels' scale."""

import math

import numpy as np

from risgym.channels.function import TRIAL_DRAWS
from risgym.channels.streams import Streams
from risgym.envs.scenario import Scenario
from risgym.system.utilities.power import LeastPower

_LOWEST_DB, _HIGHEST_DB = -25.0, 80.0
_RANGE_SLACK_DB = 20.0  # the ends of a range of SNRs are meant to be extreme
_STORED, _DRAWN, _ENTRIES = 100, 9, 2**19  # channels to look at, and their entries at most
_LARGEST = 2**24  # entries of a channel that is still worth drawing for a check
_MEAN_AMPLITUDE = 0.85  # of a cascade's entry with unit power: pi / 4 under Rayleigh fading, and 1 under none
_ADVICE = (
    "so the units are probably wrong. Channels are used as given: with path loss in them or from a geometry, the SNR "
    "is transmit over noise power (36 dBm over -94 dBm is 130 dB); with unit-variance channels it is that of one path."
)


def units_warning(scenario: Scenario) -> str | None:
    """A warning if even aligned, lossless elements would give the best user next to nothing, or an absurd amount."""
    if (gain := _gain_db(scenario)) is None:
        return None
    low, high = np.broadcast_to(scenario.snr_db, 2) + gain
    if scenario.ris.power_share and high < _LOWEST_DB:  # an active surface may make up for it
        return None
    if isinstance(scenario.utility, LeastPower) and low > _LOWEST_DB:  # the power is only a limit, which may be far off
        return None
    middle_fits = _LOWEST_DB <= (low + high) / 2 <= _HIGHEST_DB
    if not middle_fits or low < _LOWEST_DB - _RANGE_SLACK_DB or high > _HIGHEST_DB + _RANGE_SLACK_DB:
        span = f"{low:.0f} to {high:.0f}" if high > low else f"{low:.0f}"
        return f"the received SNR is about {span} dB, {_ADVICE}"
    if scenario.pilot_snr_db is not None and (pilot := scenario.pilot_snr_db + gain) < _LOWEST_DB:
        return f"with this pilot_snr_db, the pilots' received SNR is about {pilot:.0f} dB, {_ADVICE}"
    return None


def _gain_db(scenario: Scenario) -> float | None:
    """The median over a few channels of the strongest weighted user's power gain, with every path in phase.

    Those that are drawn have generators of their own, so no episode changes.
    """
    if scenario.generated and not scenario.geometry:
        return 10 * float(np.log10(scenario.n_antennas * (1 + _MEAN_AMPLITUDE * scenario.n_elements) ** 2))
    if scenario.entries > _LARGEST:
        return None
    room = max(1, _ENTRIES // scenario.entries)
    if scenario.channels is not None:
        stride = math.ceil(len(scenario.channels) / min(_STORED, room))
        hops = scenario.channels._hops.take(slice(None, None, stride))
        hops = hops._replace(h_d=hops.h_d * scenario.direct_scale)
    else:
        source = scenario.source()
        count = TRIAL_DRAWS if scenario.draw else _DRAWN  # a user's function has passed that many draws already
        source.draw(Streams([np.random.default_rng(seed) for seed in range(min(count, room))]))
        hops = source.hops()
    h_d, G, h_r = hops.each(lambda hop: np.abs(hop).astype(float))
    aligned = h_d + (G.sum(axis=-1) if h_r is None else h_r @ G[:, :, None].swapaxes(-1, -2))
    gains = (aligned**2).sum(axis=-1).mean(axis=(1, 3))[:, scenario.weights > 0]
    return 10 * float(np.log10(max(np.median(gains.max(axis=1)), 1e-300)))
