"""A user's own utility. A trial finds what it reads, and whether it has corners or jumps."""

import logging
import math
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np

from risgym.plugins import Code
from risgym.system.outcome import FIELDS, Outcome
from risgym.system.parts import called, digest_of
from risgym.system.utilities.base import SMOOTHING_WIDTHS, Powered, Unweighted
from risgym.tensors import Tensor, precise, torch

_CLOUD = 64  # points
_HELD = ("coefficients", "noise")
_SMOOTH = """get getitem add radd sub rsub neg mul rmul div rdiv truediv rtruediv pow rpow matmul rmatmul einsum sum
    mean prod square sqrt log log2 log10 log1p exp exp2 expm1 tanh sigmoid softplus logsumexp var tensor as_tensor
    new_tensor to double stack cat unbind reshape flatten squeeze unsqueeze transpose diagonal conj dim size"""
_JUMPS = "gt ge lt le round floor ceil sign heaviside count_nonzero"


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnUtility(Powered, Unweighted):
    """A function of an `Outcome`. A run stores only its name, the `digest` of its trial and what it `reads`."""

    _NAME: ClassVar[str] = "own"

    code: Code | str
    digest: str | None = None
    reads: tuple[str, ...] = ()
    name: str = ""  # type: ignore[misc]
    unit: str = ""  # type: ignore[misc]

    def __post_init__(self) -> None:
        super().__post_init__()
        own = str(getattr(self.code, "name", self.code)).rpartition(":")[2].rpartition(".")[2]
        if not (isinstance(self.name, str) and isinstance(self.unit, str) and len(self.name + self.unit) < 200):
            raise ValueError(
                f"a utility's name and unit must be short texts, got {self.name!r:.80} and {self.unit!r:.80}"
            )
        if self.name in ("SE", "policy", "score"):
            raise ValueError(f"a report has another column {self.name!r}; give the utility another name")
        vars(self).update(
            name=self.name or ("value" if own in ("<lambda>", "SE", "policy", "score") else own),
            reads=tuple(self.reads),
        )

    @property
    def chooses_power(self) -> bool:  # type: ignore[override]
        return "watts" in self.reads or "precoder" in self.reads

    @property
    def sees_beams(self) -> bool:  # type: ignore[override]
        return "precoder" in self.reads

    def to_dict(self) -> Any:
        about = {key: value for key, value in super().to_dict().items() if key not in ("type", "code")}
        return {"function": getattr(self.code, "name", self.code)} | about

    def tried(self, outcome: Outcome) -> "OwnUtility":
        """This utility, with what a trial on `outcome` shows. Its batch must pass for no other axis."""
        calls: set[str] = set()

        class Watch(torch.overrides.TorchFunctionMode):
            def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
                calls.add(function.__name__.strip("_"))
                return function(*args, **kwargs or {})

        self._call(probe := _Cloud(outcome))
        name, reads = self.to_dict()["function"], tuple(field for field in FIELDS if field in vars(probe))
        with Watch():  # the fields are worked out by now, so all that it sees is the user's
            called("utility", self.code, lambda own: own(probe))
        value = self.value(outcome, None)
        sources = [field for read in reads if (field := getattr(outcome, read)).requires_grad]
        slopes = torch.autograd.grad(value.sum(), sources, allow_unused=True) if value.requires_grad and sources else ()
        if not any(slope is not None for slope in slopes):
            raise ValueError(
                f"the utility {name} has no gradient; keep to torch, with no detach(), item(), NumPy or counting. "
                "For a threshold, use a sigmoid or a penalty such as (floor - rates).clip(min=0)"
            )
        if not all(slope is None or slope.isfinite().all() for slope in slopes):
            raise ValueError(f"the gradient of the utility {name} is NaN or infinite; look for a root or a log of 0")
        if not torch.allclose(self._call(_Cloud(outcome, rows=slice(1, 3))), value[1:3]):
            raise ValueError(
                f"the utility {name} mixes the channels of a batch, or is random; reduce over axis -1 only"
            )
        if jumps := sorted(calls & {*_JUMPS.split()}):
            if not any(slope is not None and slope.any() for slope in slopes):
                raise ValueError(f"the utility {name} has no gradient, only jumps ({', '.join(jumps)}); use a sigmoid")
            if self.digest is None:
                message = "Warning: if the utility %s jumps (it calls %s), no gradient sees that, and `best` is weak."
                logging.getLogger("risgym").warning(message, name, ", ".join(jumps))
        widths = (0.0,) if calls <= {*_SMOOTH.split()} else SMOOTHING_WIDTHS
        vars(self).update(reads=reads, digest=digest_of(value), widths=widths)
        return self

    def value(self, outcome: Outcome, weights: Tensor) -> Tensor:
        if not (value := self._call(outcome)).isfinite().all():
            rates = outcome.rates[~value.isfinite()][0].tolist()
            raise ValueError(
                f"the utility {self.to_dict()['function']} returned NaN or infinity at the rates {np.round(rates, 4)}"
            )
        return value

    def smooth(self, outcome: Outcome, weights: Tensor, width: float) -> Tensor:
        """The mean over a fixed cloud of outcomes, a little below the true one."""
        return self._call(_Cloud(outcome, width)).unflatten(0, (_CLOUD, -1)).mean(0) if width else self._call(outcome)

    def _call(self, outcome: Any) -> Tensor:
        value, count = called("utility", self.code, lambda own: own(outcome)), outcome._count
        if value.shape != (count,) or value.is_complex():
            raise ValueError(
                f"the utility {self.to_dict()['function']} must return one real number for each channel, of shape "
                f"({count},) here, and returned {value.dtype} of shape {tuple(value.shape)}; reduce over axis -1"
            )
        return value.double()


class _Cloud:
    """Some `rows` of an outcome. With a `width` they are repeated, and each entry shrinks by a share of up to that."""

    def __init__(self, outcome: Outcome, width: float = 0.0, rows: slice = slice(None)) -> None:
        self._outcome, self._width, self._rows = outcome, width, rows
        self._count = len(outcome.noise[rows]) * (_CLOUD if width else 1)

    def __getattr__(self, name: str) -> Tensor:
        if name not in FIELDS:
            raise AttributeError(f"an Outcome has {', '.join(FIELDS)}, and no {name!r}")
        field = getattr(self._outcome, name)[self._rows]
        if self._width:
            shrunk = 1 if name in _HELD else (-self._width * _points(name, field.shape[1:])).exp()
            field = (field * shrunk).expand(_CLOUD, *field.shape).flatten(0, 1)
        return vars(self).setdefault(name, field)


@cache
def _points(name: str, shape: tuple[int, ...]) -> Tensor:
    """(points, 1, *shape) a Latin hypercube in [0, 1]."""
    even = ((np.arange(_CLOUD) + 0.5) / _CLOUD).repeat(math.prod(shape)).reshape(_CLOUD, 1, *shape)
    return precise(np.random.default_rng(FIELDS.index(name)).permuted(even, axis=0))
