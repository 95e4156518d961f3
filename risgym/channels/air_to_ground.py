"""The excess loss between a UAV and a user, from Al-Hourani, Kandeepan and Lardner's "Optimal LAP altitude for maximum
coverage". The chance of a line of sight rises with the elevation, and the loss is the mean in dB of the two cases.
"""

import math
from typing import Any

from risgym import checks
from risgym.tensors import library

# a, b, and the loss in dB with a line of sight and without.
ENVIRONMENTS = {
    "suburban": (4.88, 0.43, 0.1, 21.0),
    "urban": (9.61, 0.16, 1.0, 20.0),
    "dense-urban": (12.08, 0.11, 1.6, 23.0),
    "high-rise": (27.23, 0.08, 2.3, 34.0),
}


def checked_environment(value: Any) -> str | tuple[float, ...]:
    """The geometry's `air_to_ground`: a name, or the four numbers."""
    if isinstance(value, str):
        return checks.choice("geometry air_to_ground", value, ENVIRONMENTS)
    if not isinstance(value, list | tuple) or len(value) != 4:
        raise ValueError(
            f"geometry air_to_ground must be one of {', '.join(ENVIRONMENTS)}, or [a, b, dB with a line of sight, dB "
            f"without]; got {value!r:.80}"
        )
    return tuple(
        checks.number(f"geometry air_to_ground {name}", number, 0, high)
        for name, number, high in zip(("a", "b", "loss", "loss"), value, (90, 5, 200, 200), strict=True)
    )


def excess_loss_db(environment: Any, x: Any, y: Any, z: Any) -> Any:
    """For the way (x, y, z) from one end to the other in metres, as arrays or tensors."""
    a, b, with_sight_db, without_db = ENVIRONMENTS.get(environment, environment)
    xp = library(x)
    level = xp.sqrt(x * x + y * y + 1e-12)  # which has a gradient overhead too
    elevation_deg = xp.arctan(abs(z) / level) * (180 / math.pi)
    sight = 1 / (1 + a * xp.exp(b * (a - elevation_deg)))
    return without_db + sight * (with_sight_db - without_db)
