"""From options as users spell them to the fields of a `Scenario`."""

import math
import os
import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from risgym import checks
from risgym.channels.arrays import SIZE_OF, checked_shape
from risgym.channels.function import as_function
from risgym.channels.geometry import Geometry
from risgym.channels.propagation import Motion, fixed_sizes
from risgym.dynamics.registry import make_dynamics
from risgym.envs.registry import Usual
from risgym.files.channels.reading import make_channels
from risgym.files.elements.option import NAMED
from risgym.sites.loading import NAMES, load_site, make_site
from risgym.system.surfaces.coupled import CoupledSurface
from risgym.system.surfaces.registry import make_surface
from risgym.system.utilities.base import Powered
from risgym.system.utilities.registry import make_utility

# Options that are another way to give a field, with that field.
ALIASES = dict.fromkeys(("alpha_min", "phi", "gamma"), "element")
ALIASES |= dict.fromkeys(("tx_power_dbm", "noise_power_dbm"), "snr_db")  # the latter is kept too, for a utility
SITE_SNR_DB = 115.0  # 20 dBm over -95 dBm, since a site has path loss
DYNAMICS_STEP_S = 1.0  # in the usual millisecond a UAV would hardly move
_FILE_OPTIONS = ("codebook", "element", "channels", "site", "ris")
_PATH_KEYS = ("path", "reference", "background", "scattering")
# What to tell people, by the words in the options that they guess.
_UNSUPPORTED = {
    r"subcarrier|ofdm|wideband|n_taps|n_fft|n_carriers": "for OFDM, set subcarriers, bandwidth_hz and delay_spread_s",
    r"(user|ue|rx|receiver?)_(antennas|array)|antennas_per_user|n_rx|n_streams|mimo": "set user_antennas",
    r"(^|_)star(_|$)|transmissive": "a surface that also transmits is ris='star'",
    r"(^|_)active(_|$)|amplif": "a surface that amplifies is ris='active'",
    r"constrain|qos|(min|target)_(rate|sinr)|penalty": "bounds go in constraints=[{'of': 'rates', 'at_least': 2}]",
    r"reward|objective": "what is maximised is the utility",
}


def refuse_unsupported(names: Iterable[Any], known: Collection[str]) -> None:
    """Answer a guessed option by its meaning, since the nearest real option might only mislead."""
    for name in (name for name in names if name not in known):
        for words, what in _UNSUPPORTED.items():
            if re.search(words, str(name)[:200].lower()):
                raise ValueError(f"there is no env option {name!r:.80}: {what}")


def resolved(given: dict[str, Any]) -> dict[str, Any]:
    """`given` without aliases, with its channels loaded, and with the sizes that those, a geometry or a shape imply."""
    given = dict(given)
    if shape := {key: given.pop(key) for key in ("alpha_min", "phi", "gamma") if key in given}:
        if isinstance(element := given.get("element", "practical"), dict) and element.keys() == {"best_states"}:
            shape |= element
        elif element != "practical":
            raise ValueError(f"{', '.join(shape)} shape the practical element and cannot be combined with element")
        given["element"] = shape
    given |= {
        "utility": make_utility(given.get("utility", "sum-rate")),
        "ris": make_surface(given.get("ris", "passive")),
    }
    given = _with_snr(given)
    if dynamics := make_dynamics(given.get("dynamics")):
        given["dynamics"] = dynamics
        given.setdefault("step_s", DYNAMICS_STEP_S if not given.get("speed_mps") else Motion.step_s)
    if "geometry" in given:
        if "snr_db" not in given:
            raise ValueError("a geometry brings path loss, so give tx_power_dbm and noise_power_dbm (or snr_db) too")
        given["geometry"] = Geometry.from_table(given["geometry"])
    if "channels" in given:
        given["draw"] = as_function(given["channels"], given)
        given["channels"] = None if given["draw"] else make_channels(given["channels"], given)
    given = _with_site(given)
    has_dipoles = isinstance(given["ris"], CoupledSurface) and given["ris"].scattering is None
    if has_dipoles and not given.keys() & {"channels", "site"}:  # no field reaches coupled elements independently
        given.setdefault("spatial_correlation", True)
    origin, sizes = fixed_sizes(given.get("channels"), given.get("draw"), given.get("geometry"))
    for name in SIZE_OF.keys() & given.keys():
        size = SIZE_OF[name]
        count = math.prod(checked_shape(name, given[name]))
        if sizes.setdefault(size, count) != count:
            raise ValueError(f"{name}={tuple(given[name])} makes {size}={count}, and {origin} has {sizes[size]}")
    return sizes | {key: value for key, value in given.items() if not (key in sizes and isinstance(value, Usual))}


def _with_snr(given: dict[str, Any]) -> dict[str, Any]:
    """`given` with the powers as their ratio. The noise's is kept where something may read the watts."""
    counts_watts = isinstance(given["utility"], Powered) or bool(given.get("constraints"))
    if "snr_db" in given:  # the caller's ratio stands above an id's powers
        for key in ["tx_power_dbm"] if counts_watts else ["tx_power_dbm", "noise_power_dbm"]:
            if isinstance(given.get(key), Usual):
                del given[key]
    if "tx_power_dbm" in given or ("noise_power_dbm" in given and not (counts_watts and "snr_db" in given)):
        if "snr_db" in given:
            raise ValueError("give snr_db, or tx_power_dbm with noise_power_dbm, not both")
        tx = checks.span("tx_power_dbm", given.pop("tx_power_dbm", None), np.inf)
        given["snr_db"] = np.subtract(tx, checks.number("noise_power_dbm", given.get("noise_power_dbm"))).tolist()
    return given if counts_watts else {key: value for key, value in given.items() if key != "noise_power_dbm"}


def _with_site(given: dict[str, Any]) -> dict[str, Any]:
    """`given` with its site loaded, and with what that implies. An id's blockage belongs to the id's own site."""
    site = make_site(given["site"]) if "site" in given else None
    if isinstance(given.get("blockage_db"), Usual) and not (site and site.digest == load_site("square").digest):
        del given["blockage_db"]
    if site is None:
        return given
    if not math.isclose(checks.number("carrier_hz", given.get("carrier_hz", site.carrier_hz)), site.carrier_hz):
        raise ValueError(f"the site was traced at carrier_hz={site.carrier_hz:g}, not {given['carrier_hz']:g}")
    if given.get("mobility", "doppler") != "doppler":
        raise ValueError(f"at a site users walk through its paths: mobility='doppler', not {given['mobility']!r:.80}")
    implied = {"site": site, "carrier_hz": site.carrier_hz, "mobility": "doppler"}
    return {"snr_db": SITE_SNR_DB} | given | implied


def with_absolute_paths(options: dict[str, Any], folder: str | os.PathLike[str] = ".") -> dict[str, Any]:
    """`options` with the files that it names made absolute, taking relative ones from `folder`."""

    def resolve(value: Any) -> Any:
        if isinstance(value, dict):
            return value | {key: resolve(value[key]) for key in _PATH_KEYS if key in value}
        if isinstance(value, list | tuple):
            return list(map(resolve, value))
        if isinstance(value, str | os.PathLike) and os.path.exists(path := os.path.join(folder, value)):
            return value if value in NAMED and os.path.isdir(path) else os.path.abspath(path)
        return value

    files = {key: resolve(options[key]) for key in _FILE_OPTIONS if key in options}
    if not isinstance(options.get("ris"), dict):  # a name is never a file
        files.pop("ris", None)
    return options | {key: value for key, value in files.items() if key != "site" or options[key] not in NAMES}
