"""Read a DeepMIMO 4 scenario as a site, with one of its transmitters as the surface.

The folder holds params.json, and arrays such as power_t000_tx001_r002.npz: from transmitter 1 of set 0 to the
receivers of set 2. They are (receivers, paths) and padded with NaN. Power is in dB for 1 W sent, angles are in degrees,
and what they mean depends on the ray tracer.
"""

import json
import logging
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from risgym import checks
from risgym.angles import TURN
from risgym.checks import Array
from risgym.files.arrays.opening import open_variables
from risgym.files.storage import stored
from risgym.files.storage.text import read_text
from risgym.sites.paths import MAX_PATHS, Paths, from_angles, select
from risgym.sites.site import MAX_FILE_BYTES, Site

OPTIONS = ("bs", "ris", "ris_facing_deg", "bs_facing_deg", "users", "every")
_NAME = re.compile(r"power_(t(\d+)_tx(\d+)_r(\d+))(\.npz|\.mat|\.npy)")
_SAME_M = 0.01


class _Conventions(NamedTuple):
    """How DeepMIMO's converter from one ray tracer departs from its usual meanings."""

    lacks_carrier_phase: bool = False
    above_horizon: bool = False  # an elevation is no zenith angle
    arrives_forward: bool = False  # an arrival is the direction of travel, not the direction back
    omits_unreached: bool = False  # a transmitter's files list only the receivers that it reaches


_TRACERS = {
    "Remcom Wireless Insite": _Conventions(),
    "Sionna Ray Tracing": _Conventions(lacks_carrier_phase=True),
    "Aerial Omniverse Digital Twin": _Conventions(above_horizon=True, arrives_forward=True, omits_unreached=True),
}


class _Pair:
    """The files from one transmitter to one set of receivers."""

    def __init__(self, folder: Path, name: re.Match[str]) -> None:
        self._folder, self._ending = folder, name[1] + name[5]
        self.order, self.rx_set = (int(name[2]), int(name[3])), int(name[4])
        self.tx = self.array("tx_pos").reshape(3)

    def array(self, key: str) -> Array:
        name = f"{key}_{self._ending}"
        with stored.reading(name), open_variables(self._folder / name, key) as variables:
            if key not in variables:
                raise ValueError(f"it holds no array called {key}")
            if variables[key].is_complex:
                raise ValueError(f"{key} must hold real numbers")
            stored.require_size(variables[key].size, MAX_FILE_BYTES)
            return variables[key].read()

    def receivers(self) -> Array:
        return self.array("rx_pos").reshape(-1, 3)

    def paths(self, rows: Array, carrier_hz: float, tracer: _Conventions) -> Paths:
        """The paths to the receivers at `rows`. A row past the last stands for a receiver that no path reaches."""
        keys = ("power", "phase", "delay", "aod_el", "aod_az", "aoa_el", "aoa_az")
        arrays, count = {key: self.array(key) for key in keys}, len(self.receivers())
        if any(array.ndim != 2 or array.shape != (count, arrays["power"].shape[-1]) for array in arrays.values()):
            shapes = ", ".join(f"{key} {array.shape}" for key, array in arrays.items())
            raise ValueError(f"the arrays *_{self._ending} must share one shape ({count}, paths), got {shapes}")
        width = arrays["power"].shape[1]
        if (size := len(rows) * width) > MAX_PATHS:
            raise ValueError(
                f"it has {size:,} paths on one hop, and the limit is {MAX_PATHS:,}. Keep a part of its receivers with "
                f"every={math.ceil(max(count, len(rows)) * width / MAX_PATHS * 1.001)} or more"
            )
        power, phase, delay, *angles = (_padded_rows(array, rows) for array in arrays.values())
        with np.errstate(all="ignore"):  # what is not finite is refused by name below
            gain = 10 ** (power / 20) * np.exp(
                1j * (np.radians(phase) - TURN * carrier_hz * delay * tracer.lacks_carrier_phase)
            )
            zenith, azimuth, from_zenith, from_azimuth = np.radians(angles)
            if tracer.above_horizon:
                zenith, from_zenith = np.pi / 2 - zenith, np.pi / 2 - from_zenith
            arrival = (
                (np.pi - from_zenith, from_azimuth + np.pi) if tracer.arrives_forward else (from_zenith, from_azimuth)
            )
            try:
                return from_angles(np.where(np.isnan(power), 0, gain), delay, (zenith, azimuth), arrival)
            except ValueError as error:
                raise ValueError(f"in the arrays *_{self._ending}, {error}") from None


def read_deepmimo(folder: Path, options: dict[str, Any]) -> Site:
    """The site in `folder`. `load_site` describes the `options`."""
    with stored.reading(folder):
        carrier_hz, tracer = _parameters(folder)
        names = filter(None, (_NAME.fullmatch(path.name) for path in sorted(folder.iterdir())))
        pairs = sorted((_Pair(folder, name) for name in names), key=lambda pair: pair.order)
        ends = _transmitters(pairs)
        if missing := [key for key in OPTIONS[:3] if key not in options]:
            listed = "; ".join(f"{number} at {end.round(2).tolist()}" for number, end in enumerate(ends))
            raise ValueError(f"a DeepMIMO scenario needs {', '.join(missing)}. Its transmitters are {listed}")
        bs, ris = (ends[checks.integer(key, options[key], 0, len(ends) - 1)] for key in ("bs", "ris"))
        if bs is ris:
            raise ValueError(f"bs and ris must be different transmitters, got {options['bs']} for both")
        to_users = _to_users(pairs, bs, ris, options.get("users"))
        kept = slice(None, None, checks.integer("every", options.get("every", 1), 1))
        places, direct_rows, ris_rows = _matched(to_users[0].receivers(), to_users[1].receivers(), tracer)
        return Site(
            carrier_hz=carrier_hz,
            places=places[kept],
            bs_ris=_between(pairs, bs, ris, carrier_hz, tracer),
            direct=to_users[0].paths(direct_rows[kept], carrier_hz, tracer),
            ris_user=to_users[1].paths(ris_rows[kept], carrier_hz, tracer),
            bs=bs,
            ris=ris,
            **{key: options[key] for key in ("bs_facing_deg", "ris_facing_deg") if key in options},
        )


def _parameters(folder: Path) -> tuple[float, _Conventions]:
    """The carrier, and the conventions of the ray tracer."""
    if not (file := folder / "params.json").is_file():
        raise ValueError("it is a folder with no params.json, so it is not a DeepMIMO 4 scenario")
    try:
        params = json.loads(read_text(file, limit=stored.MAX_JSON_BYTES))["rt_params"]
        carrier_hz = checks.number("the frequency in params.json", params["frequency"], 1e6, 1e13)
        if (name := params["raytracer_name"]) not in _TRACERS:
            logging.getLogger("risgym").warning(
                f"Warning: the conventions of the ray tracer {name!r:.60} are not known. Elevations are taken as "
                "zenith angles, arrivals as pointing back along the path, and phases as including the carrier's."
            )
        return carrier_hz, _TRACERS.get(name, _Conventions())
    except (json.JSONDecodeError, KeyError, TypeError) as error:
        raise ValueError(f"params.json must give rt_params with frequency and raytracer_name ({error!r})") from None


def _same(first: Array, second: Array) -> Array:
    return np.linalg.norm(first - second, axis=-1) < _SAME_M


def _matched(of_bs: Array, of_ris: Array, tracer: _Conventions) -> tuple[Array, Array, Array]:
    """The places (T, 3) in either list of receivers, and each one's row in both: past the last if it is not there."""
    from scipy.spatial import KDTree

    if of_bs.shape == of_ris.shape and _same(of_bs, of_ris).all():
        return of_bs, np.arange(len(of_bs)), np.arange(len(of_ris))
    checks.finite_array("rx_pos", np.concatenate([of_bs, of_ris]))
    ris_rows = KDTree(of_ris).query(of_bs, distance_upper_bound=_SAME_M)[1]
    only_ris = np.setdiff1d(np.arange(len(of_ris)), ris_rows)
    if not tracer.omits_unreached and (len(only_ris) or (ris_rows == len(of_ris)).any()):
        raise ValueError("the two transmitters' files list different receivers")
    places = np.concatenate([of_bs, of_ris[only_ris]])
    return places, np.arange(len(places)), np.concatenate([ris_rows, only_ris])


def _padded_rows(array: Array, rows: Array) -> Array:
    """`array[rows]`, with NaN for the rows past the last."""
    listed = rows < len(array)
    taken = np.full((len(rows), array.shape[1]), np.nan)
    taken[listed] = array[rows[listed]]
    return taken


def _transmitters(pairs: list[_Pair]) -> list[Array]:
    """Their positions, in DeepMIMO's order.

    Positions tell them apart, since its Sionna converter files the paths between transmitters all under the first.
    """
    ends: list[Array] = []
    to_own_set = [pair for pair in pairs if pair.rx_set == pair.order[0]]
    for pair in [pair for pair in pairs if pair not in to_own_set] + to_own_set:
        if not any(_same(pair.tx, end) for end in ends):
            ends.append(pair.tx)
    if len(ends) < 2:
        raise ValueError(f"it has paths from {len(ends)} transmitter(s), and the base station and surface need two")
    return ends


def _to_users(pairs: list[_Pair], bs: Array, ris: Array, rx_set: Any) -> list[_Pair]:
    """The files from the base station, and from the surface, to the chosen set of receivers."""
    found = [{pair.rx_set: pair for pair in pairs if _same(pair.tx, end)} for end in (bs, ris)]
    senders = {pair.order[0] for pair in pairs}
    sets = sorted(found[0].keys() & found[1].keys() - senders)
    if rx_set is None and len(sets) == 1:
        rx_set = sets[0]
    if rx_set is None or checks.integer("users", rx_set) not in sets:
        raise ValueError(f"users must be one of the sets of receivers that both transmitters reach: {sets}")
    return [end[rx_set] for end in found]


def _between(pairs: list[_Pair], bs: Array, ris: Array, carrier_hz: float, tracer: _Conventions) -> Paths:
    """The paths from the base station to the surface, or those the other way reversed."""
    for sender, receiver in ((bs, ris), (ris, bs)):
        for pair in pairs:
            if _same(pair.tx, sender) and (there := _same(pair.receivers(), receiver)).any():
                found = select(pair.paths(np.flatnonzero(there)[:1], carrier_hz, tracer), 0)
                if found.gain.any():  # a set of users may list the transmitters too, with no paths
                    return found if sender is bs else Paths(found.gain, found.delay, found.arrival, found.departure)
    raise ValueError("it holds no paths between the two transmitters, which needs a receiver at one's position")
