"""The resonant-circuit element of Abeywickrama, Zhang and Yuen, tuned by a varactor's capacitance."""

import numpy as np

from risgym import checks
from risgym.angles import TURN
from risgym.elements.measured import MeasuredElement

_SAMPLES = 4001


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
    omega = TURN * checks.number("carrier_hz", carrier_hz, 1, 1e13)
    z_parallel = 1e-9j * omega * checks.number("l1_nh", l1_nh, 1e-6, 1e6)
    c_min_pf = checks.number("c_min_pf", c_min_pf, 1e-6, 1e6)
    c_pf = np.geomspace(c_min_pf, checks.number("c_max_pf", c_max_pf, c_min_pf * 1.001, 1e6), _SAMPLES)
    z_series = 1e-9j * omega * checks.number("l2_nh", l2_nh, 0, 1e6) + 1 / (1e-12j * omega * c_pf)
    z_series += checks.number("r_ohm", r_ohm, 0, 1e6)
    z = z_parallel * z_series / (z_parallel + z_series)
    z0_ohm = checks.number("z0_ohm", z0_ohm, 1e-6, 1e6)
    x = (z - z0_ohm) / (z + z0_ohm)
    phases = np.unwrap(np.angle(x))
    if len(np.unique(np.sign(np.diff(phases)))) > 1:
        raise ValueError(
            "this circuit's phase turns back as C rises, so a phase does not name one setting; "
            "lower r_ohm or narrow c_min_pf to c_max_pf"
        )
    return MeasuredElement(phases, np.abs(x), c_pf)
