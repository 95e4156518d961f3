"""State and dynamics of a batch of environments. Every env class is an adapter over this.

An env has four parts, and `Core` only steps them: a source of channels, a link model that scores a setting,
a map from actions to phases, and a sensor. It may also have dynamics, whose state lies above the link.

All episodes of a scenario have one length, so the batch moves in lockstep. Each member draws from its own
generators, and so plays the same episodes whatever the batch size.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from risgym import checks
from risgym.angles import wrap
from risgym.channels.streams import Streams
from risgym.checks import Array
from risgym.dynamics.base import State
from risgym.dynamics.draws import Draws, Sampler, from_members
from risgym.elements.base import Element
from risgym.envs.advice import advise
from risgym.envs.given import Given
from risgym.envs.link_model import Channel
from risgym.envs.outcome import StepOutcome
from risgym.envs.scenario import Scenario
from risgym.envs.tdma import Slots, shares_of
from risgym.envs.world import World
from risgym.links.base import noise_power
from risgym.tensors import host

MAX_ENVS = 65_536
MAX_ENTRIES = 2**27  # channel entries held at once: 2 GiB
_SWITCH_RADIANS = 1e-5  # smaller changes are the rounding of a float32 action


class NoEpisodeError(ResetNeeded, AttributeError):
    """Also an AttributeError, so that `hasattr(env, "link")` can be asked before a reset."""


class Core(World):
    """A batch of environments of one scenario. `World` describes the state that sensors can read.

    The step is written once, for arrays and tensors alike. A subclass in torch replaces only the methods that turn an
    action into reflection coefficients.

    Args:
        scenario: The options.
        size: B, the number of envs.
        augment_angles: Perturb the users' directions at a ray-traced site. This is for learning only.

    Attributes:
        episodes: The number of episodes started.
        phases: (B, n) the phases that took effect, in radians. Under a phase error they differ from `theta`.
        next_scenario: Takes the place of `scenario` at the next reset.
        state: That of the dynamics, by name.
        shares: (B, K) the users' time shares, with access="tdma".
    """

    state: State
    shares: Any

    def __init__(self, scenario: Scenario, size: int, augment_angles: bool = False) -> None:
        self._augment_angles = augment_angles
        self.size = checks.integer("num_envs", size, 1, MAX_ENVS)
        self.element = scenario.surface_element
        self.actions = scenario.actions
        self.streams = Streams([])
        self._peak_x = complex(self.element.coefficient(self.element.peak_phase))
        self.steps = self.episodes = 0
        self.change(scenario)

    def change(self, scenario: Scenario) -> None:
        """From the next reset on, play `scenario`. It must have this one's spaces and element."""
        if (entries := self.size * scenario.entries) > MAX_ENTRIES:
            raise ValueError(
                "num_envs x the entries of a channel (n_users x n_antennas x n_elements x (csi_delay + 1) at least) "
                f"must be at most {MAX_ENTRIES:,}, got {entries:,}"
            )
        self.next_scenario = scenario
        if not self.episodes:
            self._assemble()

    def seed(self, seeds: int | Sequence[int | None] | Array | None) -> None:
        """Give member i the stream of seed `seeds + i` or `seeds[i]`. None keeps a stream that already runs."""
        given = seeds.tolist() if isinstance(seeds, np.ndarray) else seeds
        if not isinstance(given, Sequence):
            first = None if given is None else checks.integer("seed", given, 0, 2**128 - 1 - self.size)
            given = [None if first is None else first + i for i in range(self.size)]
        if len(given) != self.size:
            raise ValueError(f"seed must be one integer or {self.size} of them, got {len(given)}")
        fresh = not self.streams.main
        rngs = {i: self.scenario.generator(seed) for i, seed in enumerate(given) if fresh or seed is not None}
        self.streams = Streams(list(rngs.values())) if len(rngs) == self.size else self.streams.replacing(rngs)

    def reset(self, picks: Array | None = None, link: Any = None) -> Array:
        """Start new episodes with every element at its peak, and return the observations.

        `picks` chooses stored channels by number, and `link` is played instead of the scenario's channels.
        """
        self.draw(picks, link)
        self.sensor.start(self)
        self._reset_surface()
        self._evaluate()
        return self.observe()

    def draw(self, picks: Array | None = None, link: Any = None) -> None:
        """The first half of `reset`: new channels and noise levels, which is all that `link` needs."""
        given = None if link is None else Given(self.next_scenario, link, self.size)
        if self.next_scenario is not self.scenario:
            self._assemble()
        scenario = self.scenario
        self.source = given or self._own_source
        if scenario.dynamics:
            self._enter(scenario.dynamics.reset(scenario.task, self._draws()))
        self.source.draw(self.streams, picks)
        if given:
            self._snr_db: Any = given.snr_db
        elif isinstance(scenario.snr_db, tuple):
            self._snr_db = np.array([rng.uniform(*scenario.snr_db) for rng in self.streams.main])
        else:
            self._snr_db = scenario.snr_db
        self._noise = noise_power(np.full(self.size, self._snr_db))
        self.sigma2 = self.to_backend(self._noise)
        self.truth = self.current_channel()
        self.steps = 0
        self.episodes += 1

    def step(self, action: Array, solver_precoder: Array | None = None) -> tuple[Any, Any]:
        """Set the surface, score it on the present channel, and let the channel move on.

        Args:
            action: (B, A) as `check` returns it.
            solver_precoder: W (B, S, M, streams) at its true power. On a general link it takes the place of the env's
                own precoder, or of the action's, for this step.

        Returns:
            The observations (B, D) and the rewards (B,).
        """
        parts = self.scenario.action_layout.split(action)
        previous_theta, previous_controls = self.theta, self.controls
        if "shares" in parts:
            self.shares = shares_of(self.to_backend(parts["shares"]))
        else:
            self._set_phases(parts["phases"])
        if "controls" in parts:
            self._set_controls(parts["controls"])
        self.steps += 1
        self._evaluate(parts.get("precoder"), solver_precoder)
        reward = self.copy_of(self.result.value)
        if self.scenario.switch_cost:
            reward -= self._switching_cost(previous_theta, previous_controls)
        if self.scenario.dynamics:
            reward = self._step_dynamics(parts.get("dynamics", action[:, :0]), reward)
        self.move()
        return self.observe(), reward

    def observe(self) -> Array:
        """(B, D) the observations. A noisy sensor draws new noise at each call."""
        parts = self.sensor.observe_parts(self)
        if self.scenario.dynamics:
            parts |= self._observe_dynamics()
        return self.scenario.observation_layout.join(parts)

    def current_channel(self) -> Channel:
        if not (division := self.scenario.time_division):
            return super().current_channel()
        picks, paths = division.settings(self.source, self._noise)
        paths = self._following(self.to_backend(paths))
        return Slots(picks, paths, division.rates(paths))

    def users(self) -> Array:
        """(B, K, 3) the users' present places in metres, where something moves."""
        source: Any = self.source
        return np.broadcast_to(source.users, (self.size, self.scenario.n_users, 3))

    def outcome(self) -> StepOutcome:
        """What the last setting gave, as a dynamics is shown it."""
        return StepOutcome(self.link_model, self.result, self.sigma2)

    def sampler(self) -> Sampler:
        """Where the dynamics' random numbers come from."""
        return from_members(self.streams.of("dynamics"))

    def check(self, action: Any, batched: bool = True) -> Array:
        """Return `action` as a batch of floats, or raise before anything has changed."""
        self.require_episode()
        array = checks.finite_array("action", action)
        width = self.scenario.action_size
        shape = (self.size, width) if batched else (width,)
        if array.shape != shape and not (self.scenario.codebook and array.shape == shape[:-1]):
            raise ValueError(f"action must have shape {shape}, got {array.shape}")
        return np.ascontiguousarray(array.reshape(self.size, width))

    def action_for(self, setting: Array, channel: Channel | None = None) -> Array:
        """The action for a `setting`: reachable phases (B, n), and after them any controls that are not to be blind.

        Where it must also hold a precoder, that is the env's usual one for `channel`, by default the true one.
        """
        layout = self.scenario.action_layout
        theta, controls = np.split(setting, [self.scenario.n_phases], axis=1)
        if not controls.size:
            controls = self._blind_controls
        parts = {"phases": self.actions.encode(theta, self.theta), "controls": controls}
        if "dynamics" in layout:
            parts["dynamics"] = np.zeros((self.size, self.scenario.dynamics.action_size))
        if "precoder" in layout:
            x = self.scenario.planning_element.coefficient(theta)
            truth = channel or self.truth
            result = self.link_model.evaluate(truth, x, self.sigma2, None, controls, None, self.priorities)
            parts["precoder"] = self.link_model.encode(result.W)
        return layout.join(parts)

    def info(self) -> dict[str, Any]:
        """The last step's `info`, as new arrays with a row per member. "metrics" is a dict of such arrays."""
        return self.measures() | self.details(slice(None))

    def measures(self) -> dict[str, Any]:
        """The part of `info` that says what the last step achieved. Its "value" bears no penalty."""
        measures = {"value": self.copy_of(self._plain_value), "se": self.copy_of(self.se)}
        if self.scenario.constraints:
            found: Any = self.result.assessment
            measures |= {"cost": self.copy_of(found.cost), "feasible": host(found.feasible).copy()}
            measures["metrics"] = {name: self.copy_of(values) for name, values in found.metrics.items()}
        return measures

    @property
    def _plain_value(self) -> Any:
        """(B,) the utility, without any penalty."""
        return self.result.value if self.result.assessment is None else self.result.assessment.value

    def details(self, members: int | slice) -> dict[str, Any]:
        """The part of `info` that is an array even for one of the `members`."""
        details = {"phases": self.phases[members].copy()}
        if self.scenario.dynamics:
            details |= {name: value[members].copy() for name, value in self.scenario.dynamics.info(self.state).items()}
        if self.scenario.time_division:
            details["shares"] = self.shares[members].copy()
        if self.controls.size:
            details["controls"] = self.controls[members].copy()
        if self.link_model.user_axis or self.scenario.time_division:
            details["rates"] = self.link_model.rates(self.result, self.sigma2)[members].copy()
        return details

    def ends(self) -> tuple[bool, bool]:
        """(terminated, truncated). A one-step episode is a whole decision; longer ones are cut by the clock.

        With dynamics the agent sees the time that is left, and the end is part of the task, so it terminates.
        """
        over = self.steps >= self.scenario.episode_steps
        finite_horizon = self.scenario.episode_steps == 1 or bool(self.scenario.dynamics)
        return over and finite_horizon, over and not finite_horizon

    def link(self) -> Any:
        """The batch's true `Link`, `MultiUserLink` or `System`, which scores the phases that take effect."""
        return self._link(None, self.scenario.effective_element)

    def planning_link(self, channel: Channel | None = None) -> Any:
        """The link on which to choose the phases to ask for, with the true channels or with `channel`."""
        return self._link(channel, self.scenario.planning_element)

    def disturbed(self, theta: Array) -> tuple[Array, Array]:
        """The phases and coefficients that take effect for `theta` (B, N) under the last step's phase errors."""
        curve = self.scenario.effective_element
        phases = curve._nearest(theta + self._errors)
        return phases, curve._coefficient(phases)

    def require_episode(self) -> None:
        """Raise unless `reset` has been called."""
        if not self.episodes:
            raise NoEpisodeError("call reset() first: there is no channel yet")

    def _assemble(self) -> None:
        """Make the parts of `next_scenario`."""
        self.scenario = scenario = self.next_scenario
        self.link_model = scenario.link_model
        self.sensor = scenario.sensor()
        self._own_source = scenario.source(self._augment_angles)
        self._blind_controls = np.tile(scenario.blind_controls, (self.size, 1))

    def _link(self, channel: Channel | None, element: Element) -> Any:
        self.require_episode()
        if division := self.scenario.time_division:
            return division.link(self.source, self._snr_db, element)
        if channel is None or channel is self.truth:  # the source also has the hops apart, where it knows them
            return self.scenario.link_model.link(self.source, self._snr_db, element)
        return self.scenario.link_model.link(channel, self._snr_db, element)

    def _reset_surface(self) -> None:
        """Put every element at its peak phase, and any further controls at their blind values."""
        self.theta = np.full((self.size, self.scenario.n_phases), self.element.peak_phase)
        self.x = np.full(self.theta.shape, self._peak_x)
        self.controls = self._blind_controls
        if self.scenario.time_division:
            self.shares = shares_of(self.to_backend(np.zeros((self.size, self.scenario.n_users))))

    def _draws(self) -> Draws:
        return Draws(self.size, self.sampler(), self.to_backend)

    def _enter(self, state: State) -> None:
        """Take a new state of the dynamics, with the positions and the priorities that it sets for the next step."""
        dynamics = self.scenario.dynamics
        self.state = state
        if dynamics.moves:
            source: Any = self.source
            self._positions = dynamics.positions(state)
            source.positions = {name: np.asarray(host(value), float) for name, value in self._positions.items()}
        self.priorities = self.scenario.priorities(state)

    def _step_dynamics(self, entries: Array, reward: Any) -> Any:
        """Move the dynamics on by the action's part "dynamics", and return what they make of the link's `reward`."""
        dynamics = self.scenario.dynamics
        if dynamics.replaces_value:  # any costs and penalties stay
            reward = reward - self._plain_value
        action = self.to_backend(entries).clip(-1, 1)
        state, reward = dynamics.step(self.state, action, self.outcome(), reward, self._draws())
        self._enter(state)
        return reward

    def _observe_dynamics(self) -> dict[str, Any]:
        """The parts that the dynamics add to an observation."""
        scenario = self.scenario
        left = max(1 - self.steps / scenario.episode_steps, 0)
        parts = {"steps_left": self.to_backend(np.full((self.size, 1), left))}
        if "users" in scenario.observation_layout:
            parts["users"] = self.to_backend(scenario.geometry.frame.scaled(self.users()).reshape(self.size, -1))
        if "dynamics" in scenario.observation_layout:
            parts["dynamics"] = self.concatenate(list(map(self.to_backend, scenario.dynamics.observe(self.state))))
        return parts

    def _following(self, paths: Any) -> Any:
        """The `paths` of `Slots`. In torch they gain the gradient of their large-scale gains in the positions."""
        return paths

    def _set_phases(self, entries: Array) -> None:
        """Set `theta` and `x` from an action's part "phases"."""
        self.theta = self.actions.decode(np.ascontiguousarray(entries), self.theta)
        self.x = self.element._coefficient(self.theta)

    def _set_controls(self, entries: Array) -> None:
        """Set `controls` from an action's part "controls"."""
        self.controls = self.scenario.ris.project_controls(entries)

    def _evaluate(self, precoder: Array | None = None, solver_precoder: Array | None = None) -> None:
        """Score the present setting, under new phase errors if there are any, and let the sensor measure it."""
        if division := self.scenario.time_division:
            slots: Any = self.truth
            self.phases = division.phases(slots)
            self.result = division.evaluate(slots, self.shares, self.sigma2)
            self.se = self.result.se
            return
        self.phases, x = self.theta, self.x
        if error := self.scenario.phase_error:
            self._errors = error.draw(self.streams.of("phase error"), x.shape[1])
            self.phases, x = self.disturbed(self.theta)
        if precoder is not None:
            precoder = self.to_backend(precoder)
        self.result = self.link_model.evaluate(
            self.truth, x, self.sigma2, precoder, self.controls, solver_precoder, self.priorities
        )
        self.se = self.result.se
        self.sensor.record(self)

    def _switching_cost(self, previous_theta: Array, previous_controls: Array) -> Array:
        """(B,) `switch_cost` for each element of which a phase or a control has changed."""
        changes = np.concatenate([wrap(self.theta - previous_theta), self.controls - previous_controls], axis=1)
        changed = np.abs(changes).reshape(self.size, -1, self.scenario.n_elements) > _SWITCH_RADIANS
        return self.scenario.switch_cost * changed.any(axis=1).sum(axis=1)


def draw_links(count: int, *, seed: int, **options: Any) -> Any:
    """`count` links as the environments draw them: link i is the first of an env reset with seed `seed + i`.

    `options` are the env options that describe the link, such as `n_elements`, `snr_db` or `rician_factor`. The result
    is a `Link` of shape (count,), with several users a `MultiUserLink`, or a `System` if the options need one.
    """
    core = Core(Scenario.from_options(options), checks.integer("count", count, 1, MAX_ENVS))
    advise(core.scenario, options)
    core.seed(checks.integer("seed", seed))
    core.draw()
    return core.link()


def member_of(info: dict[str, Any], member: int) -> dict[str, Any]:
    """One member's part of a batch's `info`, with Python's own numbers for single values."""

    def part(values: Any) -> Any:
        if isinstance(values, dict):
            return member_of(values, member)
        return values[member].item() if values.ndim == 1 else values[member]

    return {key: part(values) for key, values in info.items()}
