"""Options that cannot do what their caller meant, each with what to pass instead."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from risgym.channels.geometry import PATHS, Geometry
from risgym.channels.propagation import SPEED_OF_LIGHT
from risgym.dynamics.flight import Flight
from risgym.dynamics.own import OwnDynamics
from risgym.elements.circuit import circuit_element
from risgym.elements.practical import PracticalElement
from risgym.envs.scenario import Scenario
from risgym.system.utilities.rates import Fair, MinRate


class _Check(NamedTuple):
    """An option, or a dotted key in one; whether it is set; and why it is idle here, or something false if it acts."""

    key: str
    is_set: Any
    why_idle: Any


_CIRCUIT_HZ = (circuit_element.__kwdefaults__ or {})["carrier_hz"]


def verdicts(scenario: Scenario, options: dict[str, Any], defaults: dict[str, Any]) -> dict[str, str | None]:
    """For each option that is set and could be idle, its warning, or None if it acts here.

    `options` made the scenario. Those that repeat `defaults`, an id's or a stored run's, are not the caller's choice.
    """
    given = {k for k, v in options.items() if v is not None and (k not in defaults or repr(v) != repr(defaults[k]))}
    found = {
        key: f"{key} has no effect {why}." if why else None
        for checks in (_motion, _arrays, _band, _paths, _others, _element)
        for key, is_set, why in checks(scenario)
        if is_set and given & {key, key.partition(".")[0]}
    }
    if misses := dict(_carrier_misses(scenario, options.get("element"), given)):
        found.pop("carrier_hz", None)
    if "gamma" in given:
        gamma = options["gamma"]
        alone = not given & {"alpha_min", "phi"}
        if alone and gamma <= 1:
            found["gamma"] = (
                f"gamma={gamma:g} shapes the element's amplitude curve, and is not a discount. Give a discount to the "
                f"algorithm (`discount` in risgym's settings). For that shape, pass element={{'gamma': {gamma:g}}}."
            )
    return found | misses


def _changed(scenario: Scenario, name: str) -> bool:
    return bool(getattr(scenario, name) != getattr(Scenario, name))


def _check(scenario: Scenario, name: str, idle: Any, why: str) -> _Check:
    """For an option that is set when it differs from its default."""
    return _Check(name, _changed(scenario, name), idle and why)


def _motion(s: Scenario) -> Iterator[_Check]:
    why = None
    if s.channels or s.draw:
        why = "on your own channels, which stand still; leave it out"
    elif not s.speed_mps:
        why = "at speed_mps=0; pass speed_mps, or leave it out"
    elif s.episode_steps == 1 and not s.csi_delay:
        why = "in an episode of one step; pass more episode_steps or a csi_delay, or leave it out"
    free = () if s.site else ("carrier_hz", "mobility")  # a site has its own, and refuses any other
    reads_time = s.dynamics and any(isinstance(part, Flight | OwnDynamics) for part in s.dynamics.parts)
    acting = ["step_s"] if reads_time else []
    if s.moves:
        acting.append("csi_delay")
    for name in ("speed_mps", "step_s", "csi_delay", *free):
        yield _Check(name, _changed(s, name), None if name in acting else why)


def _arrays(s: Scenario) -> Iterator[_Check]:
    """With a user's own channels the two shapes tell a policy how the entries lie, so they are never idle there."""
    sight = {path: not s.generated or s.rician_factor[path] > 0 for path in PATHS}
    antennas_placed = sight["bs_ris"] or (sight["direct"] and s.direct_link)
    dipoles = getattr(s.ris, "scattering", False) is None  # their coupling depends on how they lie
    elements_placed = sight["bs_ris"] or sight["ris_user"] or s.spatial_correlation or dipoles
    no_sight = "without a line of sight there; pass a rician_factor above 0"
    no_shape = f"{no_sight}, or spatial_correlation=True"
    for name, placed, why in (("surface", elements_placed, no_shape), ("bs_array", antennas_placed, no_sight)):
        yield _Check(name, getattr(s, name) != s.implied_shapes[name], not placed and f"beyond its size {why}")
    if (s.channels or s.draw) and not dipoles:
        yield _check(s, "element_spacing", True, "on your own channels, which are used as given; leave it out")
    else:
        yield _check(s, "element_spacing", not elements_placed, no_shape)

    rows, columns = s.surface
    between_rows, between_columns = s.spacings
    uncorrelated = (rows == 1 and not between_columns % 0.5) or (columns == 1 and not between_rows % 0.5)
    why = "on one line of elements at a multiple of half a wavelength; pass another element_spacing or surface"
    yield _check(s, "spatial_correlation", uncorrelated, why)


def _band(s: Scenario) -> Iterator[_Check]:
    for name in ("bandwidth_hz", "delay_spread_s"):
        yield _check(s, name, s.subcarriers == 1, "with one subcarrier; pass subcarriers")
    if s.subcarriers > 1 and not s.surface_element.dispersive and (s.channels or s.draw):
        yield _check(s, "bandwidth_hz", True, "on your own channels with a flat element; leave it out")


def _paths(s: Scenario) -> Iterator[_Check]:
    if_blocked = not s.direct_link and "with direct_link=False; pass direct_link=True, or leave it out"
    factors = s.rician_factor
    yield _Check("blockage_db", s.blockage_db, if_blocked)
    yield _Check("rician_factor.direct", factors["direct"] != 1 and len({*factors.values()}) > 1, if_blocked)
    if not s.geometry:
        return
    is_set = {key: value != getattr(Geometry, key) for key, value in s.geometry.options().items()}
    for key in ("direct_exponent", "direct_loss_at_1m_db"):
        yield _Check(f"geometry.{key}", is_set[key], if_blocked)
    used = [path for path in PATHS if s.direct_link or path != "direct"]
    if_replaced = all(is_set[f"{path}_loss_at_1m_db"] for path in used) and "when every path has its own; leave it out"
    yield _Check("geometry.loss_at_1m_db", is_set["loss_at_1m_db"], if_replaced)
    if_no_sight = not any(factors[path] for path in used) and "without a line of sight; pass a rician_factor above 0"
    yield _Check("geometry.angles", s.geometry.angles, if_no_sight)
    unseen = not (s.geometry.angles or s.geometry.element_exponent)
    yield _Check("geometry.ris_faces_down", s.geometry.ris_faces_down, unseen and "without angles or element_exponent")


def _others(s: Scenario) -> Iterator[_Check]:
    why = "on channels that are drawn afresh; pass a site or a file of channels, or for other episodes another seed"
    yield _check(s, "split_seed", not s.finite, why)
    one_beam = not (s.several_users or s.further_axes) and not (
        s.ris.power_share or s.utility.sees_beams or s.has_bounds
    )
    yield _Check(
        "precoder", s.precoder == "rzf", one_beam and "with one user, whose best precoder is known; pass n_users"
    )
    yield _Check("utility", isinstance(s.utility, Fair | MinRate), s.n_users == 1 and "with one user; pass n_users")
    ignores_weights = s.access != "tdma" and s.n_users > 1 and not s.link_utility.weighted
    why = f"on the precoder through its weights, which the utility ({s.utility.name}) does not take; use 'sum-rate'"
    for key in ("dynamics", "utility") if s.dynamics and s.dynamics.weighs and ignores_weights else ():
        yield _Check(key, True, why)
    of_rates = [each for each in s.constraints if each.bounded and each.of == "rates" and each.at_most is None]
    always_met = any(np.max(each.at_least) <= 0 for each in of_rates)
    yield _Check("constraints", s.constraints, always_met and "where it asks for rates of at least 0; raise the bound")
    from_peak = s.episode_steps == 1 and not s.surface_element.arc
    why = "in an episode of one step, which starts at the peak phase; pass more episode_steps"
    yield _Check("action", s.action == "increment", from_peak and why)


def _element(s: Scenario) -> Iterator[_Check]:
    curve = getattr(s.element, "curve", s.element)
    yield _Check("element.best_states", curve is not s.element, s.bits is None and "without bits; pass bits")
    if isinstance(curve, PracticalElement):
        if_lossless = curve.alpha_min == 1 and "with alpha_min=1, which makes the element ideal; pass a lower alpha_min"
        if_level = not curve.gamma and "with gamma=0, which makes the element ideal; pass a higher gamma"
        for prefix in ("", "element."):
            yield _Check(f"{prefix}gamma", curve.gamma != PracticalElement.gamma, if_lossless)
            yield _Check(f"{prefix}alpha_min", curve.alpha_min != PracticalElement.alpha_min, if_level)


def _carrier_misses(s: Scenario, element: Any, given: set[str]) -> Iterator[tuple[str, str]]:
    """The parts that depend on the frequency in life, and that `carrier_hz` does not reach."""
    hertz = s.carrier_hz
    table = element if isinstance(element, dict) else {"type": element}
    if table.get("type") == "circuit" and given & {"element", "carrier_hz", "speed_mps", "site"}:
        own = table.get("carrier_hz", _CIRCUIT_HZ)
        if own != hertz and (_changed(s, "carrier_hz") or s.speed_mps):
            alone = "" if s.site else ", and carrier_hz only if the user moves"
            yield (
                "circuit's carrier",
                f"the circuit works at {own:g} Hz, and does not follow carrier_hz={hertz:g}. For that frequency, pass "
                f"element={{'type': 'circuit', 'carrier_hz': {hertz:g}}}{alone}.",
            )
    if s.geometry and "carrier_hz" in given and _changed(s, "carrier_hz"):
        losses = [key for key in vars(s.geometry) if key.endswith("loss_at_1m_db")]
        if all(getattr(s.geometry, key) == getattr(Geometry, key) for key in losses):
            yield (
                "geometry's carrier",
                f"carrier_hz does not change a geometry's path loss. For free space at {hertz:g} Hz, give the geometry "
                f"loss_at_1m_db={20 * math.log10(4 * math.pi * hertz / SPEED_OF_LIGHT):.1f}, and pass carrier_hz only "
                "if the user moves.",
            )
