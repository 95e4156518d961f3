"""A queue of data for each user."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from risgym import checks
from risgym.channels.frame import beside
from risgym.dynamics.base import Dynamics, State
from risgym.dynamics.draws import Draws
from risgym.tensors import Tensor, host, library

_DATA = ("backlog", "arrivals")  # observed as log(1 + data)


@dataclass(eq=False, kw_only=True)
class Queues(Dynamics):
    """Each user has a backlog, which its rate drains and new data refill. Data are counted in bit/s/Hz times steps.

    The reward is minus the total backlog, with the env's `user_weights`, in place of the link's value. By Little's law
    the mean backlog over the mean arrivals of a step is the mean delay in steps.

    Args:
        traffic: "on-off" or "poisson".
        rate: With "on-off", what a user gets in each step while it is on. With "poisson", its mean number of packets
            of size 1 in a step.
        switch_on: With "on-off", the probability that a user who is off is on in the next step.
        switch_off: The probability of the reverse.
    """

    _NAME: ClassVar[str] = "queues"
    _replaces_value = True
    _limit = 30.0

    traffic: str = "on-off"
    rate: float = 2.5
    switch_on: float = 0.04
    switch_off: float = 0.2

    def __post_init__(self) -> None:
        self.traffic = checks.choice("queues traffic", self.traffic, ("on-off", "poisson"))
        self.rate = checks.number("queues rate", self.rate, 1e-6, 1e3)
        self.switch_on = checks.number("queues switch_on", self.switch_on, 1e-6, 1)
        self.switch_off = checks.number("queues switch_off", self.switch_off, 0, 1)
        if self.traffic == "poisson" and (self.switch_on, self.switch_off) != (Queues.switch_on, Queues.switch_off):
            raise ValueError("queues switch_on and switch_off shape traffic='on-off', and have no use with 'poisson'")

    def reset(self, task: Any, rng: Draws) -> State:
        share_on = self.switch_on / (self.switch_on + self.switch_off)
        arrivals = self._arrivals(share_on, task.n_users, rng)
        return {"backlog": arrivals, "arrivals": arrivals}

    def step(self, state: State, action: Tensor, outcome: Any, reward: Tensor, rng: Draws) -> tuple[State, Tensor]:
        was_on = host(state["arrivals"]) > 0
        arrivals = self._arrivals(np.where(was_on, 1 - self.switch_off, self.switch_on), was_on.shape[1], rng)
        backlog = (state["backlog"] - outcome.rates).clip(min=0) + arrivals
        total = (backlog * beside(self._weights, backlog)).sum(-1)
        return state | {"backlog": backlog, "arrivals": arrivals}, reward - total

    def weights(self, state: State) -> Tensor:
        """Max-weight scheduling. The small constant gives an empty system a precoder too."""
        return state["backlog"] + 1e-3

    def observe(self, state: State) -> State:
        return {name: library(value).log1p(value) if name in _DATA else value for name, value in state.items()}

    def _decode(self, observed: State) -> State:
        return {name: library(value).expm1(value) if name in _DATA else value for name, value in observed.items()}

    def _fit(self, task: Any) -> None:
        self._weights = task.weights
        counts = np.arange(int(self.rate + 10 * self.rate**0.5 + 20))
        log_factorials = np.array([math.lgamma(count + 1) for count in counts])
        self._poisson_cdf = np.exp(counts * math.log(self.rate) - self.rate - log_factorials).cumsum()

    def _arrivals(self, probability_on: Any, n_users: int, rng: Draws) -> Tensor:
        """(B, K) a step's new data. They are constants to a gradient, so they are made in NumPy."""
        draws = rng._sampler("random", n_users)
        if self.traffic == "poisson":
            return rng._convert(np.searchsorted(self._poisson_cdf, draws).astype(float))
        return rng._convert(np.where(draws < probability_on, self.rate, 0.0))
