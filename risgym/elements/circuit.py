"""The resonant-circuit element of Abeywickrama, Zhang and Yuen, tuned by a varactor's capacitance."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from risgym import checks
from risgym.angles import TURN
from risgym.checks import Array
from risgym.elements.bands import Band
from risgym.elements.measured import MeasuredElement

_SAMPLES = 4001


@dataclass(frozen=True)
class CircuitBand(Band):
    """L1 in parallel with L2, C and R in series, against a wave impedance Z0. The control is C in pF."""

    carrier_hz: float
    l1_nh: float
    l2_nh: float
    r_ohm: float
    z0_ohm: float

    def __post_init__(self) -> None:
        vars(self)["carrier_hz"] = checks.number("carrier_hz", self.carrier_hz, 1, 1e13)
        for name, low in (("l1_nh", 1e-6), ("l2_nh", 0), ("r_ohm", 0), ("z0_ohm", 1e-6)):
            vars(self)[name] = checks.number(name, getattr(self, name), low, 1e6)

    def at(self, controls: Array, offsets_hz: Array) -> Array:
        omega = TURN * (self.carrier_hz + offsets_hz[:, None])
        if omega.min() <= 0:
            raise ValueError(
                f"the band reaches {-offsets_hz.min():g} Hz below the circuit's carrier_hz of {self.carrier_hz:g}, and "
                "a frequency must be above 0"
            )
        z_parallel = 1e-9j * omega * self.l1_nh
        z_series = 1e-9j * omega * self.l2_nh + 1 / (1e-12j * omega * controls) + self.r_ohm
        z = z_parallel * z_series / (z_parallel + z_series)
        return (z - self.z0_ohm) / (z + self.z0_ohm)

    def to_dict(self, offsets_hz: Array) -> dict[str, Any]:
        return {"type": "circuit", **asdict(self)}


def circuit_element(
    *,
    l1_nh: float = 2.5,
    l2_nh: float = 0.7,
    c_min_pf: float = 0.47,
    c_max_pf: float = 2.35,
    r_ohm: float = 2.5,
    z0_ohm: float = 377.0,
    carrier_hz: float = 2.4e9,
) -> MeasuredElement:
    """The arc that L1, in parallel with L2, C and R in series, reflects as C is swept. Its control is C in pF."""
    band = CircuitBand(carrier_hz, l1_nh, l2_nh, r_ohm, z0_ohm)
    c_min_pf = checks.number("c_min_pf", c_min_pf, 1e-6, 1e6)
    c_pf = np.geomspace(c_min_pf, checks.number("c_max_pf", c_max_pf, c_min_pf * 1.001, 1e6), _SAMPLES)
    x = band.at(c_pf, np.zeros(1))[0]
    phases = np.unwrap(np.angle(x))
    if len(np.unique(np.sign(np.diff(phases)))) > 1:
        raise ValueError(
            "this circuit's phase turns back as C rises, so a phase does not name one setting; "
            "lower r_ohm or narrow c_min_pf to c_max_pf"
        )
    return MeasuredElement(phases, np.abs(x), c_pf)._with_band(band)
