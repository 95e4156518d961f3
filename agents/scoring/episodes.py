"""Play numbered episodes. Episode i of seed s is that of `reset(seed=s * 2**32 + i)`, whatever plays it."""

import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms.registry import learner_of
from agents.scoring.adapters import Act, accepts, actor, seeded_torch, takes_batches
from agents.scoring.frames import depth_of, warn_of_lost_normaliser
from agents.scoring.references import REFERENCES, Reference
from agents.settings import MAX_EPISODES
from risgym import checks
from risgym.angles import wrap
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from risgym.links.base import GENERAL
from solvers.numerics.batches import Progress as Progress
from solvers.policies.base import Policy, Rebindable
from solvers.policies.oracle import OraclePolicy, SolverPolicy
from solvers.policies.registry import BASELINES, BLIND, named

MAX_SEED = 2**31 - 1
_BATCH_EPISODES = 250
_BATCH_ENTRIES = 2**22
_COSTLY_BATCH = 50
_STILL_RADIANS = 0.01  # mean change of a phase per step, below which a policy tries nothing out


def quiet(label: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


class InEnv(NamedTuple):
    """A policy that was made from `env`, and so must be played in that very env, one episode at a time."""

    policy: Any
    env: Any


@dataclass(frozen=True, eq=False)
class Episodes:
    """Per-episode results, each (episodes,). NaN marks what was not computed.

    `traits` are JSON values that describe the policy as it was played; `Row` explains each.
    """

    se: Array  # mean over the steps
    final_se: Array
    reward: Array  # mean over the steps; differs from `value` by the switching cost
    seconds_per_decision: float | None
    step_se: Array | None = None  # (steps,) mean over the episodes
    traits: dict[str, Any] = field(default_factory=dict)
    rates: Array | None = None  # (episodes, users) mean over the steps, where there are several users
    value: Any = None  # these three are of the utility, and by default those of the SE
    final_value: Any = None
    step_value: Any = None

    def __post_init__(self) -> None:
        for name in ("value", "final_value", "step_value"):
            if getattr(self, name) is None:
                vars(self)[name] = getattr(self, name.replace("value", "se"))


def playable_episodes(scenario: Scenario, episodes: int) -> int:
    """`episodes`, or fewer if a channel file's split has fewer channels: each is played once."""
    episodes = checks.integer("episodes", episodes, 1, MAX_EPISODES)
    if scenario.channels is None:
        return episodes
    return min(episodes, len(scenario.channels.indices(scenario.split, scenario.split_seed)))


def batches(
    scenario: Scenario,
    episodes: int,
    seed: int,
    limit: int = _BATCH_EPISODES,
    in_order: bool = True,
    reuse: Core | None = None,
    picks: Array | None = None,
) -> Iterator[tuple[int, Core, Array]]:
    """The first episode's number, a freshly reset core and its observations, for each batch of episodes.

    `picks` gives each episode's place, at a site.
    """
    picks = np.arange(episodes) if scenario.channels and in_order else picks
    size = reuse.size if reuse else max(1, min(limit, _BATCH_ENTRIES // scenario.entries))
    for first in range(0, episodes, size):
        core = reuse or Core(scenario, min(size, episodes - first))
        core.seed(checks.integer("seed", seed, 0, MAX_SEED) * 2**32 + first)
        yield first, core, core.reset(None if picks is None else picks[first : first + core.size])


def play(
    policy: Any,
    scenario: Scenario,
    episodes: int,
    seed: int,
    progress: Progress = quiet,
    label: str = "",
    deterministic: bool | None = None,
    threads: int | None = 1,
    picks: Array | None = None,
) -> Episodes:
    """Results of anything that `entrants.entrant` returns.

    `deterministic` is as in `evaluate`. `threads` serve the bound; policies are timed, and so get one. `picks`
    is as in `batches`.
    """
    progress(label, 0, episodes)
    if isinstance(policy, str) and policy in REFERENCES:
        return _reference(
            REFERENCES[policy], scenario.without_codebook(), episodes, seed, threads, progress, label, picks
        )
    if isinstance(policy, SolverPolicy | OraclePolicy) or (isinstance(policy, str) and policy not in BASELINES):
        scenario = scenario.without_codebook()  # so that the score shows what a codebook loses
    policy, reuse = (policy.policy, policy.env.core) if isinstance(policy, InEnv) else (policy, None)
    if built_in := isinstance(policy, str):  # it may share the process with others, and has no use for torch
        policy = named(policy, Core(scenario, 1))
    policy, traits = _configured(policy, deterministic)
    warn_of_lost_normaliser(policy, scenario)
    depth = depth_of(policy, scenario)
    rebinds = isinstance(policy, Rebindable) and not reuse
    batched = rebinds or (not reuse and takes_batches(policy, scenario))
    if rebinds:  # load compiled code before the clock starts
        _, core, observations = next(batches(scenario, 1, seed))
        policy.on(core).predict(observations)

    tally = _Tally(scenario.episode_steps, time.thread_time if built_in else time.perf_counter)
    limit = _BATCH_EPISODES if batched else 1
    for first, core, observations in batches(scenario, episodes, seed, limit, reuse=reuse, picks=picks):
        player = policy.on(core, seed * 2**32 + first) if rebinds else policy
        before = getattr(player, "decisions", None) if isinstance(player, Rebindable) else None
        with nullcontext() if built_in else seeded_torch(seed * 2**32 + first):
            for step in tally.play(actor(player, deterministic is not False, depth), core, observations, batched):
                progress(label, first + core.size * step // scenario.episode_steps, episodes)
        # Repeating an answer is no decision.
        tally.decisions += core.size * (scenario.episode_steps if before is None else player.decisions - before)
    if not (scenario.sensor_type.shows_channel or isinstance(policy, Policy)) and scenario.episode_steps > 2:
        traits["probes"] = bool(tally.movement / episodes > _STILL_RADIANS)
    if reuse and not isinstance(policy, Rebindable):
        traits["knowledge"] = "env"
    traits |= _standing(player, scenario)
    se, value, final_se, final_value, reward = np.concatenate(tally.parts, axis=1)
    (step_se, step_value), seconds = tally.by_step / episodes, tally.seconds / tally.decisions
    rates = np.concatenate(tally.rates) if tally.rates else None
    return Episodes(se, final_se, reward, seconds, step_se, traits, rates, value, final_value, step_value)


def _configured(policy: Any, deterministic: bool | None) -> tuple[Any, dict[str, Any]]:
    """The policy as it is to be played, and its traits."""
    if isinstance(policy, Policy):
        return policy, {}
    if isinstance(policy, Rebindable):
        agent: Any = policy
        agent = agent if deterministic is None else agent.sampling(not deterministic)
        settings = agent.run.settings
        by_gradient = learner_of(settings).uses_simulator_gradient and settings.timesteps > 0
        traits = {"deterministic": not agent.samples, "simulator_gradient": by_gradient}
        return agent, traits | {"checkpoint": agent.step, "doubts": agent._doubts}
    traits = {"deterministic": deterministic is not False} if accepts(policy, "deterministic") else {}
    return policy, traits | ({"simulator_gradient": True} if getattr(policy, "simulator_gradient", False) else {})


def _standing(player: Any, scenario: Scenario) -> dict[str, Any]:
    """What a policy had to go on. "blind" is a solver that is given the channel and makes no use of it."""
    ours, gives_precoder = isinstance(player, Policy), scenario.precoder == "agent"
    traits: dict[str, Any] = {"learned": not ours}
    if ours and hasattr(player, "knowledge"):
        blind = getattr(player, "method", None) in BLIND and not gives_precoder
        traits |= {"knowledge": player.knowledge, "blind": blind}
    if gives_precoder:
        traits["precoding"] = _named(getattr(player, "precoding", "own") if ours else "own", scenario)
    return traits


def _named(precoding: str, scenario: Scenario) -> str:
    return "found" if precoding == "wmmse" and scenario.kind == GENERAL else precoding


class _Tally:
    """Sums over the batches of one policy."""

    def __init__(self, steps: int, clock: Callable[[], float]) -> None:
        self._clock = clock
        self.parts: list[tuple[Array, ...]] = []
        self.rates: list[Array] = []
        self.by_step, self.seconds, self.decisions, self.movement = np.zeros((2, steps)), 0.0, 0, 0.0

    def play(self, act: Act, core: Core, observations: Array, batched: bool) -> Iterator[int]:
        """Play a batch to its end, yielding the number of steps taken."""
        steps, episode = self.by_step.shape[1], core.episodes
        total, reward, rates = np.zeros((2, core.size)), np.zeros(core.size), np.zeros(())
        for step in range(steps):
            began, before = self._clock(), core.theta
            action = act(observations if batched else observations[0])
            self.seconds += self._clock() - began
            if (core.episodes, core.steps) != (episode, step):
                raise ValueError("it stepped or reset the env being played; look ahead on a copy.deepcopy of it")
            observations, rewards = core.step(core.check(action, batched))
            total, reward = total + (now := np.stack([core.se, core.result.value])), reward + rewards
            if core.scenario.several_users:
                rates = rates + core.link_model.rates(core.result, core.sigma2)
            self.by_step[:, step] += now.sum(axis=1)
            if step:
                self.movement += np.abs(wrap(core.theta - before)).mean(axis=1).sum() / (steps - 1)
            yield step + 1
        self.parts.append((*total / steps, *now, reward / steps))
        if rates.ndim:
            self.rates.append(rates / steps)


def _reference(
    reference: Reference,
    scenario: Scenario,
    episodes: int,
    seed: int,
    threads: int | None,
    progress: Progress,
    label: str,
    picks: Array | None,
) -> Episodes:
    parts, steps = [], scenario.episode_steps
    limit = _COSTLY_BATCH if reference.costly else _BATCH_EPISODES
    for first, core, _ in batches(scenario, episodes, seed, limit, picks=picks):
        values = []
        for left in range(steps - 1 if scenario.time_varying else 0, -1, -1):
            found = np.nan if reference.costly and left else reference.value(core, threads)
            values.append(np.broadcast_to(found, (2, core.size)))
            if left:
                core.step(core.check(core.action_for(core.theta)))
        parts.append(values)
        progress(label, first + core.size, episodes)
    by_step: Array = np.concatenate(parts, axis=2)  # (steps, SE and value, episodes)
    (se, value), (step_se, step_value) = by_step.mean(axis=0), np.broadcast_to(by_step.mean(axis=2).T, (2, steps))
    traits = {"precoding": _named("wmmse", scenario)} if reference.precodes and scenario.precoder == "agent" else {}
    return Episodes(se, by_step[-1, 0], value, None, step_se, traits, None, value, by_step[-1, 1], step_value)
