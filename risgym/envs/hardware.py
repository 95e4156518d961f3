"""The elements and the transceivers, with their flaws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from risgym import checks
from risgym.elements.base import Element
from risgym.envs.phase_error import MeanElement, PhaseError
from risgym.files.elements.option import make_element
from risgym.links.base import DEFAULT_RHO, combined_distortion
from risgym.records import Record


@dataclass(frozen=True, kw_only=True)
class Hardware(Record):
    """The element is resolved, so this needs no file any more."""

    rho_b: float = DEFAULT_RHO
    rho_u: float = DEFAULT_RHO
    element: Any = "practical"
    bits: int | None = None
    phase_error: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.number, rho_b=(0, 1), rho_u=(0, 1))
        self._set(element=make_element(self.element))
        if self.bits is not None:
            self._set(surface_element=self.element.quantize(self.bits), bits=int(self.bits))
        if not isinstance(self.phase_error, PhaseError | None):
            self._set(phase_error=PhaseError.from_table(self.phase_error))
        if self.phase_error and self.element.states is not None:
            raise ValueError(
                "phase_error needs the amplitude between the states, which a table of discrete states does not give; "
                "use a curve, with bits"
            )

    @property
    def rho(self) -> float:
        """rho_b (1 + rho_u)."""
        return combined_distortion(self.rho_b, self.rho_u)

    @cached_property
    def surface_element(self) -> Element:
        """The element with `bits` applied: what an action can ask for."""
        return self.element

    @property
    def effective_element(self) -> Element:
        """What can take effect. A phase error reaches the curve between the states."""
        return self.element if self.phase_error else self.surface_element

    @cached_property
    def planning_element(self) -> Element:
        """What each setting reflects on average."""
        error = self.phase_error
        return MeanElement(self.surface_element, self.element, error) if error else self.surface_element

    @cached_property
    def peak_phasor(self) -> complex:
        """exp(j peak phase), by which observations divide the reflection coefficients."""
        return complex(np.exp(1j * self.surface_element.peak_phase))
