"""A user's function of an `Outcome`: calling it, smoothing it, and a trial that shows what kind of function it is."""

import logging
import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.plugins import Code
from risgym.system.outcome import FIELDS, Outcome
from risgym.system.parts import called
from risgym.tensors import Tensor, gradients_of, host, is_tensor, precise, torch

_CLOUD = 64  # outcomes over which a non-smooth function is averaged
_HELD = ("coefficients", "noise")  # the fields that are the same in all of them
_SCALES = np.geomspace(1e-4, 1e3, 29)  # of the fields, at which a trial looks for a gradient that it has not yet seen
_SMOOTH = """get getitem add radd sub rsub neg mul rmul div rdiv truediv rtruediv pow rpow matmul rmatmul einsum sum
    mean prod square sqrt log log2 log10 log1p exp exp2 expm1 tanh sigmoid softplus logsumexp var tensor as_tensor
    new_tensor to double stack cat unbind reshape flatten squeeze unsqueeze transpose diagonal conj dim size"""
_JUMPS = "gt ge lt le round floor ceil sign heaviside count_nonzero"


class Findings(NamedTuple):
    """What a trial shows of a function."""

    values: Tensor
    reads: tuple[str, ...]  # the fields of the outcome
    smooth: bool  # whether all the torch functions that it calls are
    rated: Array  # (K,) True for the users on whose rates it was seen to depend


class UserFunction(NamedTuple):
    """The user's `code` for an `option`. It gives one real number for each channel of an outcome's batch, (B,).

    If it may give `several`, they come as (B, V).
    """

    option: str
    code: Code | str
    several: bool = False

    @property
    def _title(self) -> str:
        return f"{self.option.removesuffix('s')} {self.name}"

    @property
    def name(self) -> str:
        """As "module:name"."""
        return str(getattr(self.code, "name", self.code))

    def column_name(self, name: Any, unit: Any, reserved: tuple[str, ...], fallback: str) -> str:
        """What tables call it: the `name` that was given, or else its own, or the `fallback` if that will not do."""
        what = self.option.removesuffix("s")
        if not (isinstance(name, str) and isinstance(unit, str) and len(name + unit) < 200):
            raise ValueError(f"a {what}'s name and unit must be short texts, got {name!r:.80} and {unit!r:.80}")
        if name in reserved:
            raise ValueError(f"a report has another column {name!r}; give the {what} another name")
        own = self.name.rpartition(":")[2].rpartition(".")[2]
        return name or (fallback if own == "<lambda>" or own in reserved else own)

    def __call__(self, outcome: Any) -> Tensor:
        if isinstance(outcome, Outcome) and not is_tensor(outcome.noise):
            outcome = outcome._as_tensors()
        value = called(self.option, self.code, lambda own: own(outcome))
        count = len(outcome.noise) if isinstance(outcome, Outcome) else outcome.count
        if self.several and value.shape[:1] == (count,) and not value.is_complex():
            return value.double().reshape(count, math.prod(value.shape[1:]))
        if value.shape != (count,) or value.is_complex():
            raise ValueError(
                f"the {self._title} must return one real number for each channel, of shape "
                f"({count},) here, and returned {value.dtype} of shape {tuple(value.shape)}; reduce over axis -1"
            )
        return value.double()

    def finite(self, outcome: Outcome) -> Tensor:
        """Its value, which must be a number."""
        value = self(outcome)
        if not value.isfinite().all():
            rates = np.round(host(outcome.rates)[np.nonzero(~host(value.isfinite()))[0][0]], 4)
            raise ValueError(f"the {self._title} returned NaN or infinity at the rates {rates}")
        return value

    def smoothed(self, outcome: Outcome, width: float) -> Tensor:
        """Its mean over a fixed cloud of outcomes, each entry of which is below the true one by up to that share."""
        if not width:
            return self(outcome)

        def cloud(name: str, field: Tensor) -> Tensor:
            if name in _HELD:
                return field.expand(_CLOUD, *field.shape).flatten(0, 1)
            return (field * precise(_shrinkage(name, field.shape[1:], width))).flatten(0, 1)

        return self(_View(outcome, _CLOUD * len(outcome.noise), cloud)).view(_CLOUD, -1).mean(0)

    def at_rates(self, rates: Array, width: float) -> tuple[Array, Array]:
        """`smoothed` and its gradient, for a function of the `rates` (n, K) alone. All else is kept out of torch."""
        shrinkage = _shrinkage("rates", rates.shape[1:], width) if width else np.ones((1, 1, 1))
        cloud = rates * shrinkage
        with torch.enable_grad():
            outcome = _Rates(torch.from_numpy(cloud.reshape(-1, rates.shape[1])).requires_grad_())
            values = self(outcome)
            gradients = gradients_of(values, [outcome.rates])[0].numpy().reshape(cloud.shape)
        mean = values.detach().numpy().reshape(cloud.shape[:2]).sum(axis=0) / len(cloud)
        return mean, (gradients * shrinkage).sum(axis=0) / len(cloud)

    def examined(self, outcome: Outcome, warn: bool, differentiable: bool = True) -> Findings:
        """Try it on an `outcome` whose fields have gradients. If `differentiable`, a search must be able to use it."""
        whole = _View(outcome, len(outcome.noise), lambda name, field: field)
        self(whole)
        reads = tuple(field for field in FIELDS if field in vars(whole))
        calls = self._calls(whole)
        values = self.finite(outcome) if differentiable else self(outcome)
        few = self(_View(outcome, 2, lambda name, field: field[1:3]))
        if few.shape != values[1:3].shape or not torch.allclose(few, values[1:3], equal_nan=True):
            raise ValueError(f"the {self._title} mixes the channels of a batch, or is random; reduce over axis -1 only")
        if not differentiable:
            return Findings(values, reads, False, np.zeros(0, bool))
        gradients = self._gradients(values, outcome, reads)
        if not gradients:
            raise ValueError(
                f"the {self._title} has no gradient; keep to torch, with no detach(), item(), NumPy or "
                "counting. For a threshold, use a sigmoid or a penalty such as (floor - rates).clip(min=0)"
            )
        if not all(gradient.isfinite().all() for gradient in gradients.values()):
            raise ValueError(f"the gradient of the {self._title} is NaN or infinite; look for a root or a log of 0")
        if not any(gradient.any() for gradient in gradients.values()):
            gradients = self._gradients_at_other_scales(outcome, reads)
        if jumps := ", ".join(sorted(calls & {*_JUMPS.split()})):
            if not any(gradient.any() for gradient in gradients.values()):
                raise ValueError(f"the {self._title} has no gradient, only jumps ({jumps}); use a sigmoid")
            if warn:
                message = "Warning: if the %s jumps (it calls %s), no gradient sees that, and `best` is weak."
                logging.getLogger("risgym").warning(message, self._title, jumps)
        rated = np.full(outcome.rates.shape[1], "rates" in reads or "overheard" in reads)
        if "overheard" not in reads and "rates" in gradients and gradients["rates"].any():
            rated = host(gradients["rates"]).any(axis=0)
        return Findings(values, reads, calls <= {*_SMOOTH.split()}, rated)

    def _calls(self, outcome: Any) -> set[str]:
        """The names of the torch functions that it calls on an `outcome` whose fields are worked out already."""
        calls: set[str] = set()

        class Watch(torch.overrides.TorchFunctionMode):
            def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
                calls.add(function.__name__.strip("_"))
                return function(*args, **kwargs or {})

        with Watch():
            called(self.option, self.code, lambda own: own(outcome))
        return calls

    def _gradients(self, values: Tensor, outcome: Any, reads: tuple[str, ...]) -> dict[str, Tensor]:
        """Those of the `values` in each field on which they depend."""
        fields = {name: field for name in reads if (field := getattr(outcome, name)).requires_grad}
        if not (values.requires_grad and fields):
            return {}
        gradients = torch.autograd.grad(values.sum(), list(fields.values()), allow_unused=True)
        return {name: gradient for name, gradient in zip(fields, gradients, strict=True) if gradient is not None}

    def _gradients_at_other_scales(self, outcome: Outcome, reads: tuple[str, ...]) -> dict[str, Tensor]:
        """For a function that is flat on the whole trial, as one with a high threshold is. NaN counts as 0."""

        def scaled(name: str, field: Tensor) -> Tensor:
            scales = np.ones(len(_SCALES)) if name in _HELD else _SCALES
            return (field.detach() * precise(scales).view(-1, *[1] * field.ndim)).flatten(0, 1).requires_grad_()

        wide = _View(outcome, len(_SCALES) * len(outcome.noise), scaled)
        gradients = self._gradients(self(wide), wide, reads)
        return {name: gradient.abs().nan_to_num(0, 0, 0) for name, gradient in gradients.items()}


class _View:
    """An outcome with a batch of `count`, whose fields are `changed` from those of another when they are first read."""

    def __init__(self, outcome: Outcome, count: int, changed: Callable[[str, Tensor], Tensor]) -> None:
        self._outcome = outcome
        self._changed = changed
        self.count = count

    def __getattr__(self, name: str) -> Tensor:
        if name not in FIELDS:
            raise AttributeError(f"an Outcome has {', '.join(FIELDS)}, and no {name!r}")
        field = self._changed(name, precise(getattr(self._outcome, name)))
        setattr(self, name, field)
        return field


class _Rates:
    """An outcome that has nothing but its `rates` (count, K)."""

    def __init__(self, rates: Tensor) -> None:
        self.rates = rates
        self.count = len(rates)

    def __getattr__(self, name: str) -> Tensor:
        raise AttributeError(f"it read only the rates on its trial, so it must not read {name!r} later")


@cache
def _shrinkage(name: str, shape: tuple[int, ...], width: float) -> Array:
    """(cloud, 1, *shape) factors from exp(-width) to 1, whose logarithms form a Latin hypercube."""
    even = ((np.arange(_CLOUD) + 0.5) / _CLOUD).repeat(math.prod(shape)).reshape(_CLOUD, 1, *shape)
    return np.exp(-width * np.random.default_rng(FIELDS.index(name)).permuted(even, axis=0))
