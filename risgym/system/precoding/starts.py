"""The precoders from which a search starts. Its local optima differ mostly in who is served on which subcarrier."""

from functools import cache, lru_cache
from itertools import combinations

import numpy as np

from risgym.checks import Array
from risgym.system.precoding.ascent import Effort
from risgym.system.precoding.problem import PrecoderProblem
from risgym.system.precoding.scheduling import scheduled
from risgym.system.search import leading_rows
from risgym.system.utilities.base import PowerMean
from risgym.tensors import host

Candidates = tuple[Array, Array]  # the members (n,) of the batch, and beams (n, S, J, M) for them

_PASSES = 3
_LEVELS = -1.5 * np.arange(13)  # of the amplitude's logarithm, in steps of 13 dB
_STAND_IN_EFFORT = Effort(0.2, 1e-3, 20)
_STAND_IN_ORDERS = (1.0, 0.0, -10.0)  # the sum rate, proportional fairness, and nearly the max-min rate
_MOST_ALONE = 8  # users that are each tried alone
_MOST_GROUPS = 24  # of several users, that are tried where the streams compete
_UNUSED = PowerMean(1.0, np.empty((0, 0)))
_VARIED = 8  # further starts where the streams compete


class Starts:
    """Makes beams for the channels of a `problem`. A schedule (n, S, J) says which streams are sent."""

    def __init__(self, problem: PrecoderProblem) -> None:
        chain = problem.chain
        self._problem = problem
        self._everyone = np.arange(problem.size)
        self._subcarriers, self._users, _, self._antennas, _ = chain.sizes
        self._eavesdropping = np.repeat(chain.protected < 0, chain.streams)
        self._usable = np.repeat((chain.weights > 0) | chain.listening, chain.streams)
        self._counted = chain.protected > 0 if chain.protected.any() else np.ones(self._users, bool)
        self._power = np.full(problem.size, problem.limit / self._subcarriers)
        self._modes = _modes(host(chain.effective_channel(problem.state).whitened()), chain.protected < 0)
        if chain.searches_power(problem.state):
            self._power = self._power * np.exp(2 * self._best_level())

    def usual(self) -> Candidates:
        """Zero forcing for all streams on each channel, in order, and then whatever else is worth a search there."""
        chain = self._problem.chain
        everything = self._all_streams(self._problem.size)
        found = [(self._everyone, self._beams(self._everyone, everything))]
        if not chain.compiled or chain.n_slacks:
            found += self._stand_ins()
        elif self._users > 1:
            improved = everything.copy()
            beams = self._beams(self._everyone, improved, self._mean(self._everyone))
            changed = np.flatnonzero((improved != everything).any(axis=(1, 2)))
            found.append((changed, beams[changed]))
        if chain.streams_compete:
            members = self._everyone.repeat(_VARIED)
            found.append((members, self.drawn(members, np.tile(np.arange(_VARIED), self._problem.size), 0)))
        return np.concatenate([members for members, _ in found]), np.concatenate([beams for _, beams in found])

    def drawn(self, members: Array, numbers: Array, seed: int) -> Array:
        """Varied beams, of the kinds `numbers` (n,).

        A kind is the same on every channel. A negative one sends all streams.
        """
        streams = self._problem.chain.streams
        users = tuple(np.flatnonzero(self._usable[::streams]))
        shape = self._subcarriers, self._users, streams, self._antennas
        sent, noise = (part[numbers.clip(0)] for part in _drawn(seed, int(numbers.max(initial=0)) + 1, shape, users))
        varied = numbers >= 0
        sent[~varied] = self._usable
        mean = self._mean(members)
        serves_all = mean.order <= 0  # so that a user left out makes it 0
        searched = varied & ((numbers % 2 == 0) | serves_all)
        beams = np.empty(noise.shape, complex)
        jamming = varied & (numbers % 8 >= 2) & (numbers % 8 < 6)  # the streams hide each other from an eavesdropper
        for rows, nulling in ((~jamming, True), (jamming, False)):
            own = rows & searched
            beams[own] = self._beams(members[own], sent[own], self._mean(members[own]), nulling)
            own = rows & ~searched
            beams[own] = self._beams(members[own], sent[own], None, nulling)
        random = varied & (numbers % 8 == 7)
        beams[random] = noise[random] * np.sqrt(self._power[members[random]])[:, None, None, None]
        return beams

    def _stand_ins(self) -> list[Candidates]:
        """For a user's function, which may be flat anywhere: the optima of several means, and of fairness to a few."""
        found = []
        for order in _STAND_IN_ORDERS if self._users > 1 else _STAND_IN_ORDERS[:1]:
            found.append(self._optima(self._everyone, order, np.tile(self._counted, (self._problem.size, 1))))
        if self._users > 1:
            groups = _groups(self._users, self._problem.chain.streams_compete)  # of places in the order of strength
            gains = np.square(np.abs(self._modes)).sum(axis=(1, 3)).reshape(self._problem.size, self._users, -1)
            places = np.argsort(np.argsort(-gains.sum(axis=2), axis=1, kind="stable"), axis=1)
            served = groups[:, places].reshape(-1, self._users)
            found.append(self._optima(np.tile(self._everyone, len(groups)), 0.0, served))
        return found

    def _optima(self, members: Array, order: float, served: Array) -> Candidates:
        """Roughly those of the mean of this `order` over the users who are `served` (n, K)."""
        mean = PowerMean(order, served.astype(float))
        sent = served.repeat(self._problem.chain.streams, axis=1)[:, None].repeat(self._subcarriers, axis=1)
        beams = self._beams(members, sent, mean if self._problem.chain.streams_compete or order == 1 else None)
        beams = self._problem.ascend_mean(members, beams, mean, _STAND_IN_EFFORT)
        if self._problem.chain.chooses_power:  # which the mean has raised to the limit
            power = np.square(np.abs(beams)).sum(axis=(2, 3)).mean(axis=1) + 1e-300
            beams *= np.sqrt(self._power[members] / power)[:, None, None, None]
        return members, beams

    def _mean(self, members: Array) -> PowerMean:
        """What a schedule is to maximise: the utility if it is compiled, and otherwise the sum rate."""
        mean = self._problem.mean(members, self._problem.chain.utility.widths[0])
        return mean or PowerMean(1.0, np.tile(self._counted.astype(float), (len(members), 1)))

    def _all_streams(self, count: int) -> Array:
        return np.tile(self._usable, (count, self._subcarriers, 1))

    def _beams(self, members: Array, sent: Array, mean: PowerMean | None = None, nulling: bool = True) -> Array:
        """Zero forcing for the schedules `sent`. With a `mean`, a local search first improves them in place."""
        passes = 0 if mean is None else _PASSES
        channels = self._problem.channels
        return scheduled(
            channels, members, self._modes, sent, self._eavesdropping & nulling, self._power, mean or _UNUSED, passes
        )

    def _best_level(self) -> Array:
        """(B,) the one of `_LEVELS` at which zero forcing for all streams does best."""
        problem = self._problem
        full = self._beams(self._everyone, self._all_streams(problem.size))
        beams = (full[:, None] * np.exp(_LEVELS)[:, None, None, None]).reshape(-1, *full.shape[1:])
        values = problem.values(self._everyone.repeat(len(_LEVELS)), beams, problem.chain.utility.widths[0])
        return _LEVELS[values.reshape(problem.size, -1).argmax(axis=1)]


def leading_starts(members: Array, values: Array, count: int) -> tuple[Array, Array]:
    """The rows of each member's `count` best starts, member by member, and their places from 0.

    A stream that is off never comes back. So each member's first start, which sends all streams, always leads.
    """
    values = values.copy()
    values[np.unique(members, return_index=True)[1]] = np.inf
    return leading_rows(members, values, count)


def _modes(C: Array, eavesdroppers: Array) -> Array:
    """(B, S, J, M) the channel h of each stream: a user's strongest eigenmodes, from C (B, S, K, R, M).

    With `eavesdroppers` (K,) they are the generalised eigenmodes, which are strongest against what those overhear.
    """
    B, S, K, R, M = C.shape
    if R > 1:
        gram = C @ C.conj().mT
        if eavesdroppers.any():
            overheard = C[:, :, eavesdroppers].reshape(B, S, 1, -1, M)
            leak = overheard.conj().mT @ overheard
            loading = 1 + 1e-12 * np.trace(leak, axis1=-2, axis2=-1).real[..., None, None]
            users = C[:, :, ~eavesdroppers]
            gram[:, :, ~eavesdroppers] = users @ np.linalg.solve(leak + loading * np.eye(M), users.conj().mT)
        strongest_first = np.linalg.eigh(gram)[1][..., ::-1]
        C = strongest_first[..., : min(R, M)].conj().mT @ C
    return np.ascontiguousarray(C.conj().reshape(B, S, K * min(R, M), M))


@cache
def _groups(n_users: int, several: bool) -> Array:
    """(count, K) groups of the users, who are numbered from the strongest: each alone, and perhaps `several` together.

    Those are the strongest two, three and so on, and then the other small groups of strong users.
    """
    strong = range(min(n_users, _MOST_ALONE))
    groups: list[tuple[int, ...]] = [(user,) for user in strong]
    if several:
        leading = [tuple(range(size)) for size in range(2, min(n_users, _MOST_ALONE + 1))]
        others = [group for size in range(2, min(n_users, 5)) for group in combinations(strong, size)]
        groups += list(dict.fromkeys(leading + sorted(others, key=max)))[:_MOST_GROUPS]
    return np.array([[user in group for user in range(n_users)] for group in groups])


@lru_cache(maxsize=16)
def _drawn(seed: int, count: int, shape: tuple[int, ...], users: tuple[int, ...]) -> tuple[Array, Array]:
    """`count` random schedules (count, S, J) of the `users`, and as many random beams (count, S, J, M) of unit power.

    `shape` is (S, K, a user's streams, M). A user's stronger streams are sent before its weaker ones.
    """
    S, K, streams, M = shape
    sent = np.zeros((count, S, K, streams), bool)
    noise = np.empty((count, S, K * streams, M), complex)
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        slots = np.repeat(users, streams)
        size = rng.integers(1, min(M, len(slots)) + 1) if number % 4 == 1 else min(M, len(slots))
        for s in range(S):
            if s == 0 or number % 4 != 1:
                counts = np.bincount(rng.choice(slots, size, replace=False), minlength=K)
            sent[number, s] = np.arange(streams) < counts[:, None]
        noise[number] = rng.standard_normal((*noise.shape[1:], 2)) @ [1, 1j] / np.sqrt(2 * K * streams * M)
    return sent.reshape(count, S, -1), noise
