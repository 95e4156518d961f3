"""Discs that hold an element's reachable set: the best one for an element, and the radius that makes it valid.

Coefficients are measured from the outline's origin. A disc with centre o and price d > 0 enters the bound as
d |y - o|^2. It is kept as d and pull = -d o, since in those the bound is convex, and a disc that is almost a half-plane
needs no large numbers.
"""

import math

from risgym.jit import inner
from risgym.links.kernels import abs2
from solvers.bound.outline import Outline


@inner
def best_disc(outline: Outline, field: complex, curvature: float, temperature: float) -> tuple[float, complex, complex]:
    """The disc for an element whose coefficient y is worth psi(y) = curvature |y|^2 + 2 Re(conj(field) y).

    Returns the (stiffness, mean) that minimise max_y [psi(y) + stiffness |y - mean|^2] - temperature log(stiffness),
    and a corner that reaches that maximum. Then d = curvature + stiffness and pull = field - stiffness mean.

    The best disc is a triangle's circumcircle, with the mean inside that triangle, or else passes through the ends
    of a side that the mean is on. A wrong triangle's own mean falls past the side that leads towards the right one.
    """
    a, b = outline.corners[0], outline.corners[-1]
    row = 0 if len(outline.centres) else -1
    while row >= 0:
        centre = outline.centres[row]
        slope, radius2 = field + curvature * centre, abs2(outline.vertices[row, 0] - centre)
        stiffness = (temperature + math.sqrt(temperature**2 + 4 * abs2(slope) * radius2)) / (2 * radius2)
        for side in range(3):
            a, b = outline.vertices[row, side], outline.vertices[row, side + 1 if side < 2 else 0]
            if ((b - a).conjugate() * (stiffness * (centre - a) + slope)).imag < 0:
                row = outline.beyond[row, side]
                break
        else:
            return stiffness, centre + slope * (1 / stiffness), a
    rise = curvature * (abs2(b) - abs2(a)) + 2 * (field.conjugate() * (b - a)).real
    spread = 2 * temperature + math.sqrt(4 * temperature**2 + rise**2)
    return spread / abs2(b - a), 0.5 * (a + b + (b - a) * (rise / spread)), a


@inner
def ceiling(outline: Outline, d: float, pull: complex, guess: complex) -> float:
    """A value that d |y|^2 + 2 Re(conj(pull) y) does not exceed at any reachable y.

    The function is convex, so over the polygon it peaks at a corner. Its value at `guess` plus every corner's excess
    over that is at least the peak, and equal to it if the guess is right. A sum vectorises and a maximum does not.
    """
    guessed, excess = d * abs2(guess) + 2 * (pull.conjugate() * guess).real, 0.0
    for k in range(len(outline.corners)):
        y = outline.corners[k]
        above = y.real * (d * y.real + 2 * pull.real) + y.imag * (d * y.imag + 2 * pull.imag) - guessed
        excess += above if above > 0 else 0.0
    peak = guessed + excess
    steepest = 2 * math.sqrt(max(abs2(pull) + d * peak, 0.0))  # 2 d times the disc's radius
    return peak + outline.slack * (steepest + d * outline.slack)
