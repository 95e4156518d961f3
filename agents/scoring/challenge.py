"""Check the optimiser of a general link, and raise it wherever something else did better.

`best` is a local search, and no bound exists here. So an independent search tries the first few episodes, and every
row of the report is compared with it step by step. A setting that wins is polished with `ascent`. A setting that
misses a constraint never wins, and one that meets them all beats any that does not.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import solvers
from agents.scoring.replanning import replanned
from agents.scoring.replay import Replay
from agents.scoring.rows import Challenge
from agents.scoring.tally import RATES, SE, VALUE, Episodes, assessments_of, merit, results_of
from risgym import System
from risgym.checks import Array
from risgym.envs.scenario import Scenario
from solvers.methods.plain import plain_search, shortfall
from solvers.policies.answers import Precoder, answer_of, paired

_STARTS = 8
# The search grows with the report's episodes, within these limits, so that it stays a small part of the time.
_SEARCHED = 2, 8
_EPISODES_PER_SEARCHED = 25
_STEPS = 20, 160
_EPISODES_PER_STEP = 3
_PRECODER_EPISODES = 50  # on which the env's precoder is compared with the optimiser's, if the channel stands still
_NOTICEABLE = 1e-4  # a gain, as a share of the optimiser's value or of its lead over the worst row, whichever is less
_WORTH_POLISHING = 2e-3  # likewise


class _Candidate(NamedTuple):
    """A setting for each channel of a batch, and what it gives there."""

    setting: Array  # (B, n + C N)
    results: Array  # (B, 2 + K + 3 + V) as in `Episodes.step_results`, and after them any `assessments`
    merit: Array  # (B,) the value, or minus infinity where a constraint is missed


def challenged(
    results: Mapping[str, Sequence[Episodes]], name: str, scenario: Scenario, seed: int
) -> tuple[dict[str, Any], Challenge | None]:
    """`results` with the optimiser's row `name` raised, and what was found. On a compiled link nothing is,
    unless it has dynamics.

    `seed` is the evaluation's. It chose the episodes, and here it draws the search's starts too.
    """
    if scenario.dynamics and name in results:
        return replanned(results, name, scenario, seed)
    if name not in results or results[name][0].step_results is None:
        return dict(results), None
    others = {row: runs for row, runs in results.items() if row != name and runs[0].step_results is not None}
    optimiser = _Optimiser(results[name][0], others, Replay(scenario.without_codebook(), seed))
    if scenario.phase_error:
        optimiser.challenge_under_phase_error()
    else:
        optimiser.challenge()
    return {**results, name: [optimiser.episodes()]}, optimiser.findings()


class _Optimiser:
    """The optimiser's results while they are being raised. Arrays are as in `Episodes`."""

    def __init__(self, played: Any, others: Mapping[str, Sequence[Any]], replay: Replay) -> None:
        self._played = played
        self._others = others
        self._replay = replay
        self._scenario = replay.scenario
        self._results = _joined(played)
        self._n_results = played.step_results.shape[-1]  # after which the assessments begin
        self._setting = played.setting.copy()
        self._last_channel = slice(-1, None) if self._scenario.time_varying else slice(None)  # the steps that have it

        self._before = played.step_results[..., VALUE]
        self._merit_before = self._merit(self._results).copy()
        every_run = [run.step_results[..., VALUE] for runs in others.values() for run in runs]
        lead = self._before - np.min([self._before, *every_run], axis=0)
        size = np.abs(self._before)
        self._scale = np.clip(lead, _NOTICEABLE * size, size)  # the floor keeps rounding from counting as a gain

        count = len(self._before)
        self._searched = np.arange(min(count, np.clip(count // _EPISODES_PER_SEARCHED, *_SEARCHED)))
        self._search_steps = int(np.clip(count // _EPISODES_PER_STEP, *_STEPS))
        self._search_wins = 0
        self._search_error: str | None = None
        self._beaten_by: Counter[str] = Counter()
        self._searched_values = np.zeros((2, len(self._searched)))  # on the last channel: before, and after

    def challenge(self) -> None:
        """By every row on every episode, and by the plain search on the first few."""
        for row, runs in self._others.items():
            self._beaten_by[row] = int(np.any([self._take_better_steps(run) for run in runs], axis=0).sum())
        for numbers, link in self._replay.last_channels(self._searched):
            if found := self._plain_search(link):
                self._search_wins += int(self._offer(numbers, found).sum())
        gained = self._merit(self._results[:, -1]) > self._merit_before[:, -1] + _WORTH_POLISHING * self._scale[:, -1]
        for numbers, link in self._replay.last_channels(np.flatnonzero(gained)):
            self._offer(numbers, self._polished(link, self._setting[numbers]))
        self._searched_values[:] = self._before[self._searched, -1], self._results[self._searched, -1, VALUE]

    def challenge_under_phase_error(self) -> None:
        """On the first few episodes only, and by the value on the element's mean, since a step's own is partly luck.

        A setting that is better by that measure is played with the episode's own errors, whatever comes of it.
        """
        for numbers, link in self._replay.last_channels(self._searched):
            leader = self._evaluated(link, self._setting[numbers])
            self._searched_values[0, numbers] = leader.results[:, VALUE]
            to_beat = leader.merit + _NOTICEABLE * self._scale[numbers, -1]
            for row, runs in self._others.items():
                theirs = [self._evaluated(link, run.setting[numbers]) for run in runs]
                self._beaten_by[row] += int((_highest(*theirs).merit > to_beat).sum())
                leader = _highest(leader, *theirs)
            if found := self._plain_search(link):
                self._search_wins += int((found.merit > to_beat).sum())
                leader = _highest(leader, found)
            if (beaten := leader.merit > to_beat).any():
                leader = _highest(leader, self._evaluated(link, self._polished(link, leader.setting).setting))
                replayed = self._replay.holding(numbers[beaten], leader.setting[beaten])
                self._results[numbers[beaten], self._last_channel] = replayed[:, self._last_channel]
                self._setting[numbers[beaten]] = leader.setting[beaten]
            self._searched_values[1, numbers] = leader.results[:, VALUE]

    def episodes(self) -> Episodes:
        """The optimiser's results as they now stand."""
        played = self._played
        raised = self._raised()
        if not raised.any():
            return played
        results, assessments = np.split(self._results, [self._n_results], axis=-1)
        value = results[..., VALUE]
        se = results[..., SE]
        reward = np.nan if self._scenario.switch_cost else value.mean(axis=1)  # nobody counted the switches
        return replace(
            played,
            se=se.mean(axis=1),
            final_se=se[:, -1],
            step_se=se.mean(axis=0),
            value=value.mean(axis=1),
            final_value=value[:, -1],
            step_value=value.mean(axis=0),
            reward=np.where(raised, reward, played.reward),
            rates=None if played.rates is None else results[..., RATES].mean(axis=1),
            step_results=results,
            assessments=None if played.assessments is None else assessments,
            setting=self._setting,
        )

    def findings(self) -> Challenge:
        """What a report says of all this."""
        short = shortfall(*self._searched_values.mean(axis=1))
        if not self._scenario.phase_error:  # under which a rise is partly luck
            short = max(short, shortfall(self._before.mean(), self._results[..., VALUE].mean()))
        made_feasible = np.isneginf(self._merit_before) & np.isfinite(self._merit(self._results))
        return Challenge(
            searched_episodes=len(self._searched),
            search_starts=_STARTS,
            search_steps=self._search_steps,
            search_wins=self._search_wins,
            search_error=self._search_error,
            beaten_by={row: count for row, count in self._beaten_by.items() if count},
            raised_episodes=int(self._raised().sum()),
            rise=float((self._results[..., VALUE] - self._before).mean()),
            shortfall=float(short),
            env_precoder_loss=self._env_precoder_loss(),
            made_feasible=int(made_feasible.any(axis=1).sum()),
        )

    def _merit(self, results: Array) -> Array:
        return merit(results[..., VALUE], results[..., self._n_results :])

    def _raised(self) -> Array:
        return (self._results[..., VALUE] != self._before).any(axis=1)

    def _take_better_steps(self, run: Any) -> Array:
        """Raise the optimiser to a run's results. Returns (E,) whether that run beat it in each episode."""
        theirs = _joined(run)
        if not self._scenario.time_varying:  # then the run's best setting could have been kept for the whole episode
            best_steps = theirs[np.arange(len(theirs)), self._merit(theirs).argmax(axis=1)]
            theirs = np.broadcast_to(best_steps[:, None], theirs.shape)
        wins = self._merit(theirs) > self._merit_before + _NOTICEABLE * self._scale
        taken = wins & (self._merit(theirs) > self._merit(self._results))
        self._results[taken] = theirs[taken]
        self._setting[taken[:, -1]] = run.setting[taken[:, -1]]
        return wins.any(axis=1)

    def _offer(self, numbers: Array, candidate: _Candidate) -> Array:
        """The same for a candidate on the last channel of the episodes `numbers`. Returns (B,)."""
        wins = candidate.merit > self._merit_before[numbers, -1] + _NOTICEABLE * self._scale[numbers, -1]
        taken = wins & (candidate.merit > self._merit(self._results[numbers, -1]))
        self._results[numbers[taken], self._last_channel] = candidate.results[taken, None]
        self._setting[numbers[taken]] = candidate.setting[taken]
        return wins

    def _plain_search(self, link: System) -> _Candidate | None:
        """None if a user's utility fails at one of its points, which need not be any that a policy would visit."""
        try:
            found = plain_search(link, seed=self._replay.seed, starts=_STARTS, steps=self._search_steps)
        except ValueError as error:
            self._search_error = str(error)
            return None
        precoder = paired(found.precoder, found.variables) if self._chooses_precoder else None
        return self._evaluated(link, np.hstack([found.theta, found.controls]), precoder)

    @property
    def _chooses_precoder(self) -> bool:
        """Whether a solver is scored with a precoder of its own here."""
        return self._scenario.precoder != "rzf" and not self._scenario.phase_error

    def _env_precoder_loss(self) -> float | None:
        if not self._chooses_precoder:
            return None
        compared = np.arange(min(len(self._before), _PRECODER_EPISODES))
        if self._scenario.time_varying:  # where an episode must be played to reach its last channel
            compared = self._searched
        values = [
            self._evaluated(link, self._setting[numbers]).results[:, VALUE]
            for numbers, link in self._replay.last_channels(compared)
        ]
        return float(shortfall(np.concatenate(values).mean(), self._results[compared, -1, VALUE].mean()))

    def _evaluated(self, link: System, setting: Array, precoder: Precoder | None = None) -> _Candidate:
        """With this precoder, or else the link's own."""
        theta, controls = np.split(setting, [link.n_phases], axis=1)
        hops, sigma2 = link.flattened(np.arange(len(setting)))
        x = link.element.coefficient(theta)
        result = self._scenario.link_model.evaluate(hops, x, sigma2, None, controls.copy(), precoder)
        results = np.hstack([results_of(result), assessments_of(result)])
        return _Candidate(setting, results, self._merit(results))

    def _polished(self, link: System, setting: Array) -> _Candidate:
        answer = answer_of(solvers.solve(link, "ascent", start=setting[:, : link.n_phases], threads=1))
        return self._evaluated(link, answer.setting, answer.precoder)


def _joined(run: Any) -> Array:
    """A copy of a run's `step_results`, with any `assessments` after them."""
    return np.concatenate([part for part in (run.step_results, run.assessments) if part is not None], axis=-1)


def _highest(*candidates: _Candidate) -> _Candidate:
    """Channel by channel, the one of highest merit."""
    choice = np.argmax([candidate.merit for candidate in candidates], axis=0)
    channels = np.arange(len(choice))
    return _Candidate(*(np.array(parts)[choice, channels] for parts in zip(*candidates, strict=True)))
