"""Play numbered episodes. Episode i of seed s is that of `reset(seed=s * 2**32 + i)`, whatever plays it."""

import time
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms.registry import learner_of
from agents.scoring.adapters import accepts, actor, seeded_torch, takes_batches
from agents.scoring.frames import depth_of, warn_of_lost_normaliser
from agents.scoring.references import REFERENCES, Reference
from agents.scoring.tally import Episodes as Episodes
from agents.scoring.tally import Tally, assessments_of, metric_sizes
from agents.settings import MAX_EPISODES
from risgym import checks
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.link_model import LinkResult
from risgym.envs.scenario import Scenario
from risgym.links.base import GENERAL
from solvers.numerics.batches import Progress as Progress
from solvers.planning.planner import batch_limit
from solvers.policies.base import Policy, Rebindable
from solvers.policies.oracle import OraclePolicy, SolverPolicy
from solvers.policies.planning import PlanPolicy, WithDynamics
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


def playable_episodes(scenario: Scenario, episodes: int) -> int:
    """`episodes`, or fewer if a channel file's split has fewer channels: each is played once."""
    episodes = checks.integer("episodes", episodes, 1, MAX_EPISODES)
    if scenario.channels is None:
        return episodes
    return min(episodes, len(scenario.channels.indices(scenario.split, scenario.split_seed)))


def first_seed(seed: int) -> int:
    """The env's seed for episode 0 of an evaluation's `seed`."""
    return checks.integer("seed", seed, 0, MAX_SEED) * 2**32


def batch_size(scenario: Scenario, limit: int = _BATCH_EPISODES) -> int:
    """How many episodes to play at once."""
    return max(1, min(limit, _BATCH_ENTRIES // scenario.entries))


def batches(
    scenario: Scenario,
    episodes: int,
    seed: int,
    limit: int = _BATCH_EPISODES,
    in_order: bool = True,
    reuse: Core | None = None,
    picks: Array | None = None,
) -> Iterator[tuple[int, Core, Array]]:
    """The first episode's number, a freshly reset core and its observations (B, D), for each batch of episodes.

    Args:
        limit: The most episodes in a batch.
        in_order: Play a channel file's channels one after another, and not at random.
        reuse: A core to reset for every batch, in place of new ones.
        picks: (episodes,) each episode's place, at a site.
    """
    if scenario.channels and in_order:
        picks = np.arange(episodes)
    size = reuse.size if reuse else batch_size(scenario, limit)
    for first in range(0, episodes, size):
        core = reuse or Core(scenario, min(size, episodes - first))
        core.seed(first_seed(seed) + first)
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
    """Results of anything that `entrants.entrant` returns. A solver is scored with the precoder that it found.

    `deterministic` is as in `evaluate`. `threads` serve the bound; policies are timed, and so get one. `picks`
    is as in `batches`.
    """
    progress(label, 0, episodes)
    built_in = isinstance(policy, str)  # it may share the process with others, and has no use for torch
    if isinstance(policy, SolverPolicy | OraclePolicy) or (built_in and policy not in BASELINES):
        scenario = scenario.without_codebook()  # so that the score shows what a codebook loses
    if built_in and policy in REFERENCES:
        return _reference(REFERENCES[policy], scenario, episodes, seed, threads, progress, label, picks)

    own_core = None
    if isinstance(policy, InEnv):
        own_core = policy.env.core
        policy = policy.policy
    if built_in:
        policy = named(policy, Core(scenario, 1))
    policy, traits = _configured(policy, deterministic)
    warn_of_lost_normaliser(policy, scenario)
    depth = depth_of(policy, scenario)
    rebinds = isinstance(policy, Rebindable) and not own_core
    batched = rebinds or (not own_core and takes_batches(policy, scenario))
    plans = isinstance(policy, WithDynamics)
    if rebinds and not plans:  # load compiled code before the clock starts
        _, core, observations = next(batches(scenario, 1, seed))
        policy.on(core).predict(observations)

    tally = Tally(scenario, time.thread_time if built_in else time.perf_counter)
    limit = _BATCH_EPISODES if batched else 1
    if plans and batched:
        limit = batch_limit(scenario)
    for first, core, observations in batches(scenario, episodes, seed, limit, reuse=own_core, picks=picks):
        batch_seed = first_seed(seed) + first
        player = policy.on(core, batch_seed) if rebinds else policy
        decided_before = player.decisions if isinstance(player, Rebindable) else None
        act = actor(player, deterministic is not False, depth)
        # A subclass may change the actions, and the precoder would then be for other phases.
        precoder_for = player.found_precoder if type(player) in (OraclePolicy, SolverPolicy) else _envs_precoder
        report = partial(_report, progress, label, first, core.size, episodes)
        if isinstance(player, PlanPolicy):  # whose time goes into its first action
            player.progress = report
        with nullcontext() if built_in else seeded_torch(batch_seed):
            for step in tally.play(act, core, observations, batched, precoder_for):
                report(1.0 if isinstance(player, PlanPolicy) else step / scenario.episode_steps)
        # Repeating an answer is no decision.
        decided = scenario.episode_steps if decided_before is None else player.decisions - decided_before
        tally.decisions += core.size * decided
        if type(player) is OraclePolicy:
            for name, values in player.multipliers(core).items():
                traits.setdefault("multipliers", {}).setdefault(name, []).extend(values.tolist())

    if scenario.probing and not isinstance(policy, Policy) and scenario.episode_steps > 2:
        traits["probes"] = bool(tally.movement / episodes > _STILL_RADIANS)
    if own_core and not isinstance(policy, Rebindable):
        traits["knowledge"] = "env"
    return tally.episodes(traits | _information(player, scenario, found_precoder=precoder_for(core) is not None))


def _report(progress: Progress, label: str, first: int, size: int, episodes: int, share: float) -> None:
    """Show that a `share` of the batch from episode `first` on is done."""
    progress(label, first + int(size * share + 1e-9), episodes)


def _envs_precoder(core: Core) -> None:
    """Stands for `Solving.found_precoder` in a policy that has found none."""


def _configured(policy: Any, deterministic: bool | None) -> tuple[Any, dict[str, Any]]:
    """The policy as it is to be played, and its traits."""
    if isinstance(policy, Policy):
        return policy, {}
    if isinstance(policy, Rebindable):
        agent: Any = policy
        if deterministic is not None:
            agent = agent.sampling(not deterministic)
        settings = agent.run.settings
        return agent, {
            "deterministic": not agent.samples,
            "simulator_gradient": learner_of(settings).uses_simulator_gradient and settings.timesteps > 0,
            "checkpoint": agent.step,
            "doubts": agent._doubts,
        }
    traits = {}
    if accepts(policy, "deterministic"):
        traits["deterministic"] = deterministic is not False
    if getattr(policy, "simulator_gradient", False):
        traits["simulator_gradient"] = True
    return policy, traits


def _information(player: Any, scenario: Scenario, found_precoder: bool) -> dict[str, Any]:
    """The traits that say what a policy had to go on. "blind" is a solver that makes no use of the channel."""
    hand_made = isinstance(player, Policy)
    gives_precoder = scenario.precoder == "agent"
    blind_method = getattr(player, "method", None) in BLIND
    traits: dict[str, Any] = {"learned": not hand_made}
    if hand_made and getattr(player, "knowledge", None):
        traits["knowledge"] = player.knowledge
        traits["blind"] = blind_method and not gives_precoder
    if gives_precoder:
        is_own = not hand_made or (found_precoder and not blind_method)  # a blind solver takes the link's
        traits["precoding"] = "own" if is_own else _precoding_name(getattr(player, "precoding", "own"), scenario)
    return traits


def _precoding_name(precoding: str, scenario: Scenario) -> str:
    return "found" if precoding == "wmmse" and scenario.kind == GENERAL else precoding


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
    steps = scenario.episode_steps
    n_channels = steps if scenario.time_varying else 1  # in an episode
    limit = _COSTLY_BATCH if reference.costly else _BATCH_EPISODES
    parts = []
    assessments = []
    traits: dict[str, Any] = {}
    for first, core, _ in batches(scenario, episodes, seed, limit, picks=picks):
        part = np.full((2, n_channels, core.size), np.nan)
        assessed = []
        for step in range(n_channels):
            last = step == n_channels - 1
            if last or not reference.costly:
                found = reference.value(core, threads)
                part[:, step] = (found.se, found.value) if isinstance(found, LinkResult) else found
                if isinstance(found, LinkResult) and scenario.constraints:
                    assessed.append(assessments_of(found))
                    traits |= metric_sizes(found)
            if not last:
                core.step(core.check(core.action_for(core.theta)))
        parts.append(part)
        if assessed:
            assessments.append(np.stack(assessed, axis=1))
        progress(label, first + core.size, episodes)
    se, value = np.concatenate(parts, axis=2)  # each (n_channels, episodes)
    if reference.precodes and scenario.precoder == "agent":
        traits["precoding"] = _precoding_name("wmmse", scenario)
    return Episodes(
        se=se.mean(axis=0),
        final_se=se[-1],
        step_se=np.broadcast_to(se.mean(axis=1), steps),
        value=value.mean(axis=0),
        final_value=value[-1],
        step_value=np.broadcast_to(value.mean(axis=1), steps),
        reward=value.mean(axis=0),
        seconds_per_decision=None,
        traits=traits,
        assessments=np.concatenate(assessments) if assessments else None,
    )
