"""A surface whose elements disturb each other.

With the impedances z of the array and z_load of the loads, both over a lone element's, the hops G' and h_r' of isolated
elements give the channel -2 G' (z + z_load)^-1 h_r'. In scattering parameters that is

    G' (I - S) Theta (I - S) h_r' - G' (I - S) h_r',    Theta = (diag(x)^-1 - S)^-1

So Theta acts on G = G' (I - S) and h_r = (I - S) h_r'. The last term is the structural scattering, which no load
changes. As for a passive surface, it counts as part of the direct path.
"""

import os
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from risgym import checks
from risgym.channels.arrays import Arrays
from risgym.channels.hops import Hops
from risgym.checks import Array
from risgym.files.elements.touchstone import scattering_matrix
from risgym.system.surfaces.base import MAX_MATRIX_ELEMENTS, Surface, onward
from risgym.system.surfaces.dipoles import dipole_scattering
from risgym.tensors import Tensor, precise, torch


@dataclass(frozen=True, eq=False)
class CoupledSurface(Surface):
    """Mutual coupling: Theta = (diag(x)^-1 - S)^-1, the sum of every bounce between the elements.

    G and h_r must be those of the coupled array, with matched loads at all its ports. The hops that risgym generates or
    traces are converted to that. Those that you give are used as they are.

    Args:
        scattering: S (N, N) between the elements' ports, or an N-port Touchstone file of it. It must be passive. By
            default it is that of thin dipoles at the env's `element_spacing`. N is at most 1,024.
        frequency_hz: Which of the file's frequencies to take, if it has several.
    """

    _NAME: ClassVar[str] = "coupled"
    needs_hops = True

    scattering: Any = None
    frequency_hz: Any = None

    def __post_init__(self) -> None:
        S = self.scattering
        if isinstance(S, str | os.PathLike):
            S = scattering_matrix(S, self.frequency_hz)
        elif self.frequency_hz is not None:
            raise ValueError("frequency_hz picks from a Touchstone file, and scattering names none")
        elif isinstance(S, dict):
            real, imag = (checks.table("scattering", S, ("real", "imag")).get(key) for key in ("real", "imag"))
            S = checks.finite_array("real", real) + 1j * checks.finite_array("imag", imag)
        if S is not None:
            S = np.array(checks.finite_array("scattering", S, complex))
            if S.ndim != 2 or S.shape[0] != S.shape[1] or not 0 < len(S) <= MAX_MATRIX_ELEMENTS:
                raise ValueError(f"scattering must be (N, N) with N up to {MAX_MATRIX_ELEMENTS:,}, got {S.shape}")
            if (norm := np.linalg.norm(S, 2)) >= 1:
                raise ValueError(
                    f"scattering must be passive, with singular values below 1, and its largest is {norm:.4g}; "
                    "if it holds impedances Z, give (Z + Z0 I)^-1 (Z - Z0 I)"
                )
        vars(self).update(scattering=S, frequency_hz=None)

    def to_dict(self) -> Any:
        if (S := self.scattering) is None:
            return self._NAME
        return {"type": self._NAME, "scattering": {"real": S.real.tolist(), "imag": S.imag.tolist()}}

    def _fit(self, arrays: Arrays) -> dict[str, Any]:
        N, S = checks.integer("with coupling, n_elements", arrays.n_elements, 1, MAX_MATRIX_ELEMENTS), self.scattering
        if S is None and type(arrays) is Arrays and len(vars(self).get("_S", ())) == N:
            S = vars(self)["_S"]  # a `System` knows no layout, so one made from an env's link keeps that one's
        if S is None:
            S = np.kron(np.eye(arrays.n_surfaces), dipole_scattering(arrays.each_surface, arrays.spacings))
        if len(S) != N:
            raise ValueError(f"scattering is for {len(S)} elements, and the link has n_elements={N}")
        return {"_S": S, "_width": N}

    def coefficients(self, x: Tensor, controls: Tensor) -> Tensor:
        return torch.linalg.solve(self._bounce(x), torch.diag_embed(x))

    def _reflected(self, hops: Hops, x: Tensor, controls: Tensor) -> Tensor:
        h_r: Any = hops.h_r
        first = (h_r * x[:, :, None, None]).flatten(1, 3).unflatten(1, (x.shape[1], -1))  # one matrix for a flat band
        return onward(hops, torch.linalg.solve(self._bounce(x), first.mT).mT.reshape(h_r.shape))

    def _bounce(self, x: Tensor) -> Tensor:
        """I - diag(x) S."""
        return torch.eye(x.shape[-1], dtype=x.dtype) - x[..., None] * precise(vars(self)["_S"])


def coupling_factor(fitted: CoupledSurface) -> Array:
    """(N, N) I - S, which turns the hops of isolated elements into those of the array. A link's `ris` is fitted."""
    S = vars(fitted)["_S"]
    return np.eye(len(S)) - S


def uncorrelated_gain(fitted: CoupledSurface) -> float:
    """The power that the array could draw from hops with independent entries, over what isolated elements could.

    It is the mean of the diagonal of Re(z)^-1. Far above 1, such hops stand for a field that no distant source makes.
    """
    S = vars(fitted)["_S"]
    factor = coupling_factor(fitted)
    absorbed = np.eye(len(S)) - S.conj().T @ S
    return float(abs(np.trace(factor @ np.linalg.solve(absorbed, factor.conj().T))) / len(S))
