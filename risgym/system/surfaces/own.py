"""A user's own surface: a function of the coefficients, or a subclass of `Surface`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from risgym import checks
from risgym.channels.arrays import Arrays
from risgym.plugins import Code
from risgym.system.parts import called, digest_of
from risgym.system.surfaces.base import Surface
from risgym.tensors import Tensor, precise, torch


@dataclass(frozen=True, eq=False)
class OwnSurface(Surface):
    """Checks the user's `code` on a trial. A run stores the other fields, and only the code's name."""

    code: Code | str
    digest: str | None = None
    controls: tuple[str, ...] = ()
    blind: Any = 0.0
    matrix: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.code, Code):
            given = self.code.function
            if isinstance(given, type):
                raise ValueError(f"ris must be an instance of {self.code.name}, not the class")
            if isinstance(given, Surface) and hasattr(given, "_NAME"):
                raise ValueError(f"{self.code.name} extends a built-in surface; extend risgym.Surface itself")
            if self.controls or np.any(self.blind) or self.matrix:
                raise ValueError("controls and blind are attributes of a risgym.Surface, not keys of the table")
            if isinstance(given, Surface):
                self._set(controls=given.controls, blind=given.blind)
        if not isinstance(self.controls, list | tuple) or not all(isinstance(name, str) for name in self.controls):
            raise ValueError(
                f'a surface\'s controls must be a tuple of names, such as ("tilt",); got {self.controls!r}'
            )
        if np.abs(blind := checks.finite_array("blind", self.blind)).max(initial=0) > 1:
            raise ValueError("a surface's blind values must lie in [-1, 1], like its controls")
        self._set(controls=tuple(self.controls), blind=blind.tolist())

    @property
    def display_name(self) -> str:
        return f"the ris {getattr(self.code, 'name', self.code)}"

    def to_dict(self) -> Any:
        about = {"digest": self.digest, "controls": list(self.controls), "blind": self.blind, "matrix": self.matrix}
        return {"function": getattr(self.code, "name", self.code)} | about

    def _fit(self, arrays: Arrays) -> dict[str, Any]:
        N, C, found = arrays.n_elements, len(self.controls), {"matrix": self.matrix}
        try:
            self.blind_controls(N)
        except ValueError:
            raise ValueError(f"blind must broadcast to (controls, elements) = {C, N}, got {self.blind!r:.80}") from None
        if isinstance(self.code, Code):
            rng, count = np.random.default_rng(0), 2 + (N == 2)
            x = np.exp(2j * np.pi * rng.random((count, 1, N)))
            x, controls = (precise(part).requires_grad_() for part in (x, rng.uniform(-1, 1, (count, 1, C, N))))
            with torch.enable_grad():
                result = self.coefficients(x, controls)
            if result.ndim not in (3, 4) or result.shape[:2] not in ((count, 1), (count, arrays.subcarriers)):
                self._refuse(x, result)
            if not result.requires_grad:
                raise ValueError(f"{self.display_name} has no gradient; keep to torch, with no detach() or NumPy")
            found = {"matrix": result.ndim == 4, "digest": digest_of(result[..., :64])}  # type: ignore[dict-item]
        return found | {"needs_hops": found["matrix"], "_width": N if found["matrix"] else 1}

    def coefficients(self, x: Tensor, controls: Tensor) -> Tensor:
        result = called(
            "ris", self.code, lambda own: own.coefficients(x, controls) if isinstance(own, Surface) else own(x)
        )
        if {*result.shape[x.ndim - 1 :]} != {x.shape[-1]} or result.ndim - x.ndim not in (0, 1):
            self._refuse(x, result)
        if not torch.isfinite(result.detach().sum()) and torch.isfinite(x.detach().sum()):
            raise ValueError(f"{self.display_name} returned NaN or infinity")
        return result.to(x.dtype)

    def _refuse(self, x: Tensor, result: Tensor) -> None:
        raise ValueError(
            f"{self.display_name} returned the shape {tuple(result.shape)} for x of shape "
            f"{tuple(x.shape)}; it must return (..., N) like x, or a matrix (..., N, N)"
        )
