"""Options that cannot do what their caller meant, each with what to pass instead."""

import math
from collections.abc import Iterator
from typing import Any

from risgym.channels.geometry import PATHS, Geometry
from risgym.channels.propagation import SPEED_OF_LIGHT
from risgym.elements.circuit import circuit_element
from risgym.elements.practical import PracticalElement
from risgym.envs.scenario import Scenario

Rule = tuple[str, Any, Any]  # an option or a dotted key in one; whether it is set; and why it is idle here, if it is
_CIRCUIT_HZ = (circuit_element.__kwdefaults__ or {})["carrier_hz"]


def verdicts(scenario: Scenario, options: dict[str, Any], defaults: dict[str, Any]) -> dict[str, str | None]:
    """For each option that is set and could be idle, its warning, or None if it acts here.

    `options` made the scenario. Those that repeat `defaults`, an id's or a stored run's, are not the caller's choice.
    """
    given = {k for k, v in options.items() if v is not None and (k not in defaults or repr(v) != repr(defaults[k]))}
    found = {
        key: f"{key} has no effect {why}." if why else None
        for rules in (_motion, _arrays, _paths, _others)
        for key, is_set, why in rules(scenario)
        if is_set and given & {key, key.partition(".")[0]}
    }
    if misses := dict(_carrier_misses(scenario, options.get("element"), given)):
        found.pop("carrier_hz", None)
    if "gamma" in given:
        gamma, alone = options["gamma"], not given & {"alpha_min", "phi"}
        if alone and gamma <= 1:
            found["gamma"] = (
                f"gamma={gamma:g} shapes the element's amplitude curve, and is not a discount. Give a discount to the "
                f"algorithm (`discount` in risgym's settings). For that shape, pass element={{'gamma': {gamma:g}}}."
            )
    return found | misses


def _changed(scenario: Scenario, name: str) -> bool:
    return bool(getattr(scenario, name) != getattr(Scenario, name))


def _motion(s: Scenario) -> Iterator[Rule]:
    why = None
    if s.channels or s.draw:
        why = "on your own channels, which stand still; leave it out"
    elif not s.speed_mps:
        why = "at speed_mps=0; pass speed_mps, or leave it out"
    elif s.episode_steps == 1 and not s.csi_delay:
        why = "in an episode of one step; pass more episode_steps or a csi_delay, or leave it out"
    free = () if s.site else ("carrier_hz", "mobility")  # a site has its own, and refuses any other
    for name in ("speed_mps", "step_s", "csi_delay", *free):
        yield name, _changed(s, name), why


def _arrays(s: Scenario) -> Iterator[Rule]:
    """With a user's own channels the two shapes tell a policy how the entries lie, so they are never idle there."""
    sight = {path: not s.generated or s.rician_factor[path] > 0 for path in PATHS}
    at_surface, at_bs = sight["bs_ris"] or sight["ris_user"], sight["bs_ris"] or (sight["direct"] and s.direct_link)
    blind = "without a line of sight there; pass a rician_factor above 0"
    flat = not (at_surface or s.spatial_correlation) and f"{blind}, or spatial_correlation=True"
    yield "surface", s.surface != s.implied_shapes["surface"], flat and f"beyond its size {flat}"
    yield "bs_array", s.bs_array != s.implied_shapes["bs_array"], not at_bs and f"beyond its size {blind}"
    own = (s.channels or s.draw) and "on your own channels, which are used as given; leave it out"
    yield "element_spacing", _changed(s, "element_spacing"), own or flat
    (rows, columns), (up, along) = s.surface, s.spacings
    white = (rows == 1 and not along % 0.5) or (columns == 1 and not up % 0.5)
    why = "on one line of elements at a multiple of half a wavelength; pass another element_spacing or surface"
    yield "spatial_correlation", s.spatial_correlation, white and why


def _paths(s: Scenario) -> Iterator[Rule]:
    blocked = not s.direct_link and "with direct_link=False; pass direct_link=True, or leave it out"
    yield "blockage_db", s.blockage_db, blocked
    factors = s.rician_factor
    yield "rician_factor.direct", factors["direct"] != 1 and len({*factors.values()}) > 1, blocked
    if not (geometry := s.geometry):
        return
    is_set = {key: value != getattr(Geometry, key) for key, value in vars(geometry).items()}
    used = PATHS[not s.direct_link :]
    for key in ("direct_exponent", "direct_loss_at_1m_db"):
        yield f"geometry.{key}", is_set[key], blocked
    replaced = all(is_set[f"{path}_loss_at_1m_db"] for path in used)
    yield "geometry.loss_at_1m_db", is_set["loss_at_1m_db"], replaced and "when every path has its own; leave it out"
    blind = not any(factors[path] for path in used)
    yield "geometry.angles", geometry.angles, blind and "without a line of sight; pass a rician_factor above 0"


def _others(s: Scenario) -> Iterator[Rule]:
    why = "on channels that are drawn afresh; pass a site or a file of channels, or for other episodes another seed"
    yield "split_seed", s.split_seed, not s.finite and why
    why = "with one user, whose best precoder is known; pass n_users"
    yield "precoder", s.precoder == "rzf", not s.several_users and why
    why = "in an episode of one step, which starts at the peak phase; pass more episode_steps"
    yield "action", s.action == "increment", s.episode_steps == 1 and not s.surface_element.arc and why
    curve = getattr(s.element, "curve", s.element)
    yield "element.best_states", curve is not s.element, s.bits is None and "without bits; pass bits"
    if isinstance(curve, PracticalElement):
        for prefix in ("", "element."):
            why = "with alpha_min=1, which makes the element ideal; pass a lower alpha_min"
            yield f"{prefix}gamma", curve.gamma != PracticalElement.gamma, curve.alpha_min == 1 and why
            why = "with gamma=0, which makes the element ideal; pass a higher gamma"
            yield f"{prefix}alpha_min", curve.alpha_min != PracticalElement.alpha_min, not curve.gamma and why


def _carrier_misses(s: Scenario, element: Any, given: set[str]) -> Iterator[tuple[str, str]]:
    """The parts that depend on the frequency in life, and that `carrier_hz` does not reach."""
    hertz, table = s.carrier_hz, element if isinstance(element, dict) else {"type": element}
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
