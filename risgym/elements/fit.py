"""Fit the practical model to a table."""

import numpy as np

from risgym.angles import TURN
from risgym.elements.base import Element
from risgym.elements.practical import MAX_GAMMA, PracticalElement
from risgym.elements.tabulated import TabulatedElement


def fit_element(table: Element) -> tuple[PracticalElement, float]:
    """Least-squares alpha_min, phi and gamma for a table's rows, and the RMS error in linear amplitude."""
    from scipy.optimize import least_squares  # slow to import, and only needed here

    if not isinstance(table, TabulatedElement) or len(table.phases) < 4:
        raise ValueError(f"fitting three parameters needs a table of at least 4 rows, got {table!r}")

    def model(parameters: np.ndarray) -> PracticalElement:
        return PracticalElement(parameters[0], parameters[1] % TURN, parameters[2])

    fits = [
        least_squares(
            lambda parameters: model(parameters).amplitude(table.phases) - table.amplitudes,
            x0=(0.3, phi, 1.0),
            bounds=((0, -np.inf, 0), (1, np.inf, MAX_GAMMA)),
        )
        for phi in np.linspace(0, TURN, 8, endpoint=False)  # the error has several minima in phi
    ]
    best = min(fits, key=lambda fit: fit.cost)
    return model(best.x), float(np.sqrt(np.mean(best.fun**2)))
