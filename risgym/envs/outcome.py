"""What a dynamics is shown of a step's link, and the utilities that can be had from the rates alone."""

from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from risgym.channels.frame import beside
from risgym.envs.link_model import LinkResult
from risgym.system.utilities.base import Utility
from risgym.system.utilities.rates import Fair, MinRate, SumRate
from risgym.tensors import Tensor, host, is_tensor, like, precise

ON_ANY_LINK = ("rates", "channels", "noise")  # the fields that need no general link
_WIDTH = 0.03  # relative, of the smoothing


class StepOutcome:
    """The fields of a `risgym.Outcome` for a step's `result`. Each is worked out when it is read."""

    def __init__(self, link_model: Any, result: LinkResult, sigma2: Tensor) -> None:
        self._link_model = link_model
        self._result = result
        self.noise = sigma2

    @cached_property
    def rates(self) -> Tensor:
        return self._link_model.rates(self._result, self.noise)

    @cached_property
    def channels(self) -> Tensor:
        h = self._result.h
        return h if h.ndim == 5 else h.reshape(len(h), 1, -1, 1, h.shape[-1])

    @cached_property
    def _general(self) -> Any:
        assert self._result.kept is not None
        return self._link_model.chain.outcome(self._result.kept.state.as_tensors(), precise(self._result.W))

    def __getattr__(self, name: str) -> Tensor:
        if name.startswith("_"):
            raise AttributeError(name)
        return like(getattr(self._general, name), self.noise)


class UtilityOfRates:
    """A `utility` that reads nothing else, as a function of rates (B, K), arrays or tensors. `use` begins a refusal.

    One that is not smooth, such as the max-min rate, has the gradient of its smoothed form. Its own would move one user
    at a time.
    """

    def __init__(self, utility: Utility, weights: Any, use: str) -> None:
        self._built_in = isinstance(utility, SumRate | MinRate | Fair)
        if not (self._built_in or utility.of_rates):
            raise ValueError(
                f"{use} needs a utility of the users' rates alone, such as 'sum-rate', 'fair' or 'min-rate', and the "
                f"utility ({utility.name}) reads more"
            )
        self._utility = utility
        self._weights = np.array(weights)[: len(weights) - utility.listeners]

    def __call__(self, rates: Tensor) -> Tensor:
        if self._utility.listeners:
            rates = rates[:, : len(self._weights)]
        if self._built_in and not is_tensor(rates):
            return self._utility.value(SimpleNamespace(rates=rates), self._weights)  # type: ignore[arg-type]
        precise_rates = precise(rates)
        outcome: Any = SimpleNamespace(rates=precise_rates, count=len(rates))
        weights = beside(self._weights, precise_rates)
        value = self._utility.value(outcome, weights)
        if value.requires_grad and any(self._utility.widths):
            outcome.noise = precise_rates[:, 0]  # of which only the length is read
            smoothed = self._utility.smoothed(outcome, weights, _WIDTH)
            value = value.detach() + (smoothed - smoothed.detach())
        return value.to(rates) if is_tensor(rates) else host(value)
