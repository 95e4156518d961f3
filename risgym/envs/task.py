"""What a fair policy may know of an env."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from risgym import checks
from risgym.channels.geometry import Geometry
from risgym.channels.propagation import Statistics
from risgym.checks import Array
from risgym.dynamics.registry import make_dynamics
from risgym.dynamics.throughput import is_fair_over_time
from risgym.envs.actions import ACTIONS, Actions
from risgym.envs.codebook import Codebook
from risgym.envs.layout import Layout
from risgym.envs.link_model import one_if_zero
from risgym.envs.outcome import ON_ANY_LINK, UtilityOfRates
from risgym.envs.sensing import Sensing
from risgym.envs.sensors.base import Sensor
from risgym.envs.sensors.readings import Readings
from risgym.envs.sensors.registry import SENSORS
from risgym.envs.tdma import SlotRates, TimeDivision, entries_for
from risgym.links.base import DEFAULT_SNR_DB, MAX_SNR_DB
from risgym.system.outcome import FIELDS
from risgym.system.surfaces.base import Passive
from risgym.system.utilities.base import Powered
from risgym.tensors import host, is_tensor, library

# Stored only when set, so that a scenario of an earlier release keeps its description and its key in a study.
_OPTIONAL = (
    *("n_users", "user_weights", "precoder", "pilot_snr_db", "feedback_noise_db", "mobility", "phase_error"),
    *("surface", "bs_array", "site", "blockage_db", "dynamics", "access", "constraints"),
    *(
        "user_antennas",
        "subcarriers",
        "bandwidth_hz",
        "delay_spread_s",
        "utility",
        "ris",
        "noise_power_dbm",
        "codebook",
    ),
)
# With access="tdma" the env sets the phases and the beam on the true channel, which leaves these options no place.
_NOT_WITH_TDMA = (
    *("observation", "action", "precoder", "switch_cost", "phase_error", "csi_nmse_db", "csi_delay"),
    *("subcarriers", "user_antennas", "constraints"),
)


@dataclass(frozen=True, kw_only=True)
class Task(Sensing, Statistics):
    """All that a fair policy may know: an env's constants, and the layout of its observations and actions.

    Get one from `env.unwrapped.task`. It holds no channel, no random generator and nothing about the held-out split.
    Each other env option is an attribute, with its default filled in: `n_users`, `n_antennas`, `n_elements`, `surface`,
    `bs_array`, `element`, `snr_db`, `episode_steps` and so on.

    Attributes:
        surface_element: The `element` with `bits` applied, whose phases an action can ask for.
        generated: Whether risgym draws the channels. If not, `rician_factor` and `geometry` say nothing about them.
    """

    snr_db: float | tuple[float, float] = DEFAULT_SNR_DB
    observation: str = "features"
    action: str = "absolute"
    switch_cost: float = 0.0
    dynamics: Any = None
    access: str = "sdma"
    generated: bool = field(default=True, metadata={"option": False})

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.span, snr_db=(MAX_SNR_DB,))
        self._check(checks.number, switch_cost=(0, 1e3))
        self._check(checks.choice, observation=(SENSORS,), action=(ACTIONS,), access=(("sdma", "tdma"),))
        self._set(dynamics=make_dynamics(self.dynamics), moves=(), reads_outcome=False, fair_over_time=False)
        self._check_access()
        self._check_action()
        self._check_observation()
        if self.dynamics:
            self._fit_dynamics()

    def _check_access(self) -> None:
        """Refuse the options that time division has no place for."""
        if self.access != "tdma":
            return
        if not self.dynamics:
            raise ValueError("access='tdma' needs dynamics, such as 'throughput' or 'queues', to share the time for")
        unused = [key for key in _NOT_WITH_TDMA if getattr(self, key) != getattr(Task, key)]
        if not isinstance(self.ris, Passive):
            unused.append("ris")
        if self.utility.listeners:
            unused.append("a utility's listeners")
        if unused:
            raise ValueError(
                "with access='tdma' the env sets a passive surface and a beam for one user at a time, on its exact "
                f"narrowband channel, so it cannot use {', '.join(unused)}; access='sdma' leaves the phases to you"
            )

    def _fit_dynamics(self) -> None:
        """Try the dynamics on this task, and take from them what moves and which link they need."""
        self._set(dynamics=self.dynamics.fitted(self))
        self._set(moves=self.dynamics.moves)
        if self.dynamics.action_size and self.action in ("discrete", "codebook"):
            raise ValueError("the dynamics add continuous entries to the action; use action='absolute', with any bits")
        if self.moves:
            self.movable_geometry()
        if self.access == "tdma":
            self.utility_of_rates("access='tdma'")
            return
        self._set(reads_outcome=bool(self.dynamics.reads - {*ON_ANY_LINK}))
        self._set(fair_over_time=is_fair_over_time(self.dynamics, self.utility))
        if self.reads_outcome or self.fair_over_time:
            del vars(self)["link_model"]
            self._fit_to_sizes()

    def priorities(self, state: dict[str, Any]) -> Array | None:
        """(B, K) the users' weights for the env's precoder in a `state` of the dynamics, if those give any."""
        if not self.dynamics.weighs or self.access == "tdma":
            return None
        weights = self.link_model.weights * host(self.dynamics.weights(state))
        largest = weights.max(axis=1, keepdims=True)
        return np.where(largest > 0, weights / one_if_zero(largest), self.link_model.weights)

    @property
    def value_is_se(self) -> bool:
        return super().value_is_se and not self.dynamics

    @property
    def value_name(self) -> str:
        """With dynamics, reports and learning curves are of the mean reward of a step."""
        return "reward" if self.dynamics else super().value_name

    @property
    def value_unit(self) -> str:
        """The unit of what `value_name` names."""
        return "" if self.dynamics else self.utility.unit

    def movable_geometry(self) -> Geometry:
        """The geometry, for a dynamics that moves a part of it. A task in which nothing can be moved is refused."""
        for option in ("site", "channels", "draw"):
            if getattr(self, option, None) is not None:
                given = "a site has" if option == "site" else "the option channels gives"
                raise ValueError(f"the dynamics move a position, and {given} channels for fixed positions only")
        if not self.geometry:
            raise ValueError("the dynamics move a position, so the env needs a geometry, with the powers or snr_db")
        if self.speed_mps:
            raise ValueError(
                "the dynamics move a position, so each step has a new channel, and speed_mps has no place; leave it out"
            )
        return self.geometry

    def utility_of_rates(self, use: str) -> UtilityOfRates:
        """The utility as a function of rates (B, K). If it reads more, the refusal begins with `use`."""
        return UtilityOfRates(self.utility, self.weights, use)

    def trial_outcome(self, name: str) -> Any:
        """A field of a made-up `Outcome`, on which a dynamics is tried."""
        if self.access == "tdma" and name in FIELDS and name not in ON_ANY_LINK:
            raise ValueError(f"with access='tdma' an outcome has only {', '.join(ON_ANY_LINK)}, and no {name}")
        if name == "watts" and not isinstance(self.utility, Powered):
            raise ValueError("outcome.watts needs a utility with a model of the power, such as 'energy-efficiency'")
        chain = self._chain()
        outcome = chain._trial_outcome(self.surface_element)
        if checks.choice("outcome field", name, FIELDS) == "rates":  # of all K users, as in a step
            return chain.rates(outcome)
        return getattr(outcome, name)

    @cached_property
    def time_division(self) -> TimeDivision | None:
        """What scores time shares, with access="tdma"."""
        if self.access != "tdma":
            return None
        return TimeDivision(self._sensing, self.n_surfaces, self.utility_of_rates("access='tdma'"))

    def _check_action(self) -> None:
        """Refuse a kind of action that does not fit the other options, and load any codebook."""
        if self.action == "discrete" and self.surface_element.states is None:
            raise ValueError("action='discrete' needs an element with discrete states; set bits (1 to 8)")
        if self.action == "discrete" and self.precoder == "agent":
            raise ValueError("precoder='agent' needs a continuous action; use action='absolute', with or without bits")
        self._fit_to_sizes()
        if self.action == "discrete" and self.ris.controls:
            raise ValueError(
                f"{self.ris.display_name} has controls in [-1, 1]; use action='absolute', with or without bits"
            )
        if (self.action == "codebook") != (self.codebook is not None):
            raise ValueError("action='codebook' and codebook go together: an array, a file, 'dft' or a number to learn")
        if self.codebook is not None:
            if self.precoder == "agent" or self.ris.controls:
                raise ValueError("a codebook holds phases only, so it cannot give a precoder or a surface's controls")
            if not isinstance(self.codebook, int | Codebook):
                self._set(codebook=Codebook(self.codebook, self.surface_element, self.surface))

    def _check_observation(self) -> None:
        """Refuse a kind of observation that does not fit the other options."""
        if self.observation == "pilots" and self.ris.power_share:
            raise ValueError(
                f"observation='pilots' has no model of the uplink through {self.ris.display_name}, which amplifies"
            )
        others = {key for sensor in SENSORS.values() for key in sensor.options} - {*self.sensor_type.options}
        if unused := sorted(key for key in others if getattr(self, key) != getattr(Task, key)):
            raise ValueError(
                f"observation={self.observation!r} {self.sensor_type.summary}, so it cannot use {', '.join(unused)}"
            )

    @property
    def observation_space(self) -> spaces.Box:
        """A new observation space for one env.

        SB3 hands a policy nothing but the spaces, so this one carries the task as `risgym_options`. They are JSON
        values, which keeps our classes out of the files that SB3 saves.
        """
        high = self.observation_layout.join(self._observation_limits).astype(np.float32)
        space = spaces.Box(-high, high)
        vars(space)["risgym_options"] = self._described(Task)
        return space

    @property
    def action_space(self) -> spaces.Space[Any]:
        """A new action space for one env: the phases, any further controls, and the precoder if the agent gives it."""
        if list(self.action_layout.slices) == ["phases"]:
            return self.actions.space()
        return spaces.Box(-1, 1, (self.action_size,), np.float32)

    def decode(self, observation: Any) -> dict[str, Any]:
        """The named parts of one observation (D,) or a batch (..., D). Tensors give tensors, and keep their gradient.

        Every kind has "coefficients" (..., N), the complex reflection coefficients that were last asked for. Channels
        have the axes of the env's link, so a user axis K only where that is a `MultiUserLink`.

        - features: "gradient" (..., N), the complex direction in which each coefficient raises the SE, of mean size 1.
        - csi: "h_d" (..., [K,] M) and "H" (..., [K,] M, N), the estimated channel in units of the noise's amplitude.
        - feedback: "se" and "best_se" (...) as reported, and "best_coefficients" (..., N), which gave the latter.
          With a codebook it has only "readings" and "tried" (..., C), "se", "first_se" and "steps_left".
        - pilots: "pilot" (..., [K,] M), as received, in units of its noise's amplitude; and "steps_left" (...).

        On a general link "se" and "best_se" report the value, and [K,] is (S, K, R) if S or R is above 1. With those,
        or a surface that needs them, csi has "h_d", "G" and "h_r" as in a `System`, with G as it is. Further controls
        add "controls" (..., C N), and "control_gradient" to features and "best_controls" to feedback.

        Dynamics add "steps_left" (...) and each entry that they show, by its name and in its shape. The built-in ones
        give "position" (..., UAVs, 3) in metres, and "backlog", "arrivals" and "throughput" (..., K). If something
        moves, "users" (..., K, 3) has the users' places in metres. With access="tdma" the only part besides is "rates"
        (..., K), which each user would get in the coming step with all the time.
        """
        parts = self.observation_layout.split(_checked("observation", observation, (self.observation_size,)))
        if "users" in parts:
            parts["users"] = self.geometry.frame.metres(parts["users"].reshape(*parts["users"].shape[:-1], -1, 3))
        if "steps_left" in parts:
            parts["steps_left"] = (parts["steps_left"][..., 0] * self.episode_steps).round()
        if "dynamics" in parts:
            parts |= self.dynamics.decode(parts.pop("dynamics"))
        return self._decoder.decode(parts.pop("measurement")) | parts

    def encode(
        self,
        phases: Any = None,
        precoder: Any = None,
        *,
        current: Any = None,
        controls: Any = None,
        shares: Any = None,
        dynamics: Any = None,
    ) -> Any:
        """The action that sets `phases` (..., N) in radians, or the nearest that the element can reach.

        Tensors give a tensor that keeps their gradient.

        Args:
            phases: In any turn.
            precoder: Complex (..., M, K), with precoder="agent" only; on a general link (..., S, M, streams). Its scale
                matters only to a utility that chooses the power.
            current: (..., N) the phases now set, which action="increment" needs.
            controls: (..., C N) the surface's further controls, by default the blind ones.
            shares: (..., K) the users' time shares, of any sum. With access="tdma" they replace all the above.
            dynamics: (..., action_size) the dynamics' own entries, in the order of their list; by default zeros. Those
                of a `Flight` are each UAV's velocity over its highest speed.
        """
        if self.access == "tdma":
            if shares is None or any(given is not None for given in (phases, precoder, current, controls)):
                raise ValueError("with access='tdma' the env sets the phases; give encode shares=, and any dynamics=")
            shares = _checked("shares", shares, (self.n_users,))
            if not is_tensor(shares) and (shares < 0).any():
                raise ValueError(f"shares must be at least 0, got {shares.min():g}")
            parts = {"shares": entries_for(shares) if is_tensor(shares) else entries_for(shares).astype(np.float32)}
        elif shares is not None:
            raise ValueError("shares are for access='tdma'; this env takes phases")
        else:
            parts = self._encode_setting(phases, precoder, current, controls)
        first = next(iter(parts.values()))
        size = self.dynamics.action_size if self.dynamics else 0
        if dynamics is not None:
            parts["dynamics"] = _checked("dynamics", dynamics, (size,)).clip(-1, 1)
        elif size:
            shape = (*first.shape[:-1], size)
            parts["dynamics"] = first.new_zeros(shape) if is_tensor(first) else np.zeros(shape)
        for part in parts.values():
            if part.shape[:-1] != first.shape[:-1] or is_tensor(part) != is_tensor(first):
                raise ValueError(f"{', '.join(parts)} must have one batch shape, and all be arrays or all be tensors")
        return self.action_layout.join(parts)

    def _encode_setting(self, phases: Any, precoder: Any, current: Any, controls: Any) -> dict[str, Any]:
        """The parts of an action that set the surface and the precoder."""
        phases = _checked("phases", phases, (self.n_phases,))
        if (precoder is None) == (self.precoder == "agent"):
            raise ValueError(f"give encode a precoder if the env has precoder='agent'; this one has {self.precoder!r}")
        if self.action == "increment":
            if current is None:
                raise ValueError("action='increment' needs current=, the angle of decode(observation)['coefficients']")
            current = _checked("current", current, (self.n_phases,))
        action = self.actions.encode(phases, current)
        parts = {"phases": action}
        if controls is not None:
            parts["controls"] = _checked("controls", controls, self.blind_controls.shape).clip(-1, 1)
        elif self.ris.controls:
            blind = action.new_tensor(self.blind_controls) if is_tensor(action) else self.blind_controls
            parts["controls"] = library(action).broadcast_to(blind, (*action.shape[:-1], len(blind)))
        if precoder is not None:
            W = _checked("precoder", precoder, self.link_model.precoder_shape, complex)
            parts["precoder"] = self.link_model.encode(W)
        return parts

    @cached_property
    def observation_layout(self) -> Layout:
        """The parts of an observation: the sensor's "measurement", those about any further controls, and with
        dynamics "users" if something moves, "dynamics" and "steps_left".
        """
        return Layout({name: len(high) for name, high in self._observation_limits.items()})

    @cached_property
    def action_layout(self) -> Layout:
        """The parts of an action: "phases", and where there are any, "controls", "precoder" and "dynamics".

        With access="tdma", "shares" takes the place of the first three.
        """
        further = {"dynamics": self.dynamics.action_size if self.dynamics else 0}
        if self.access == "tdma":
            return Layout({"shares": self.n_users} | further)
        return Layout(
            {
                "phases": 1 if self.codebook else self.n_phases,
                "controls": len(self.blind_controls),
                "precoder": self.link_model.precoder_size,
            }
            | further
        )

    @cached_property
    def observation_size(self) -> int:
        """D, the length of an observation."""
        return self.observation_layout.size

    @cached_property
    def action_size(self) -> int:
        """A, the length of an action."""
        return self.action_layout.size

    @cached_property
    def actions(self) -> Actions:
        """What the entries of an action that set phases mean."""
        return ACTIONS[self.action](self.surface_element, self.codebook or self.n_phases)

    @property
    def has_memory(self) -> bool:
        """Whether an action can change a later step's reward. If not, a discount only adds noise."""
        return self.switch_cost > 0 or self.actions.relative or bool(self.dynamics)

    @property
    def probing(self) -> bool:
        """Whether the channel is hidden, so that an agent has to find it by trying settings."""
        return not self.sensor_type.shows_channel and self.access != "tdma"

    @property
    def sensor_type(self) -> type[Sensor]:
        """The class behind `observation`."""
        kinds: dict[str, type[Sensor]] = {**SENSORS, "readings": Readings, "rates": SlotRates}
        return kinds[self.shown]

    @property
    def shown(self) -> str:
        """`observation`, but "readings" for feedback on a codebook, which has a layout of its own.

        With access="tdma" it is "rates".
        """
        if self.access == "tdma":
            return "rates"
        return "readings" if self.codebook and self.observation == "feedback" else self.observation

    def sensor(self) -> Sensor:
        """A new sensor, which has measured nothing."""
        return self.sensor_type(self._sensing)

    @cached_property
    def _sensing(self) -> Sensing:
        sensing = Sensing.of(self)
        sensing._set(link_model=self.link_model)  # which would be slow to make again
        return sensing

    @cached_property
    def _decoder(self) -> Sensor:
        return self.sensor()

    @property
    def _observation_limits(self) -> dict[str, Array]:
        """The upper limits of each part of an observation, in order, as floats."""
        limits = self._decoder.limits()
        if self.dynamics:
            shows_users = self.moves and "users" not in self.moves
            limits["users"] = np.full(3 * self.n_users if shows_users else 0, 2)
            limits["dynamics"] = self.dynamics.limits()
            limits["steps_left"] = np.ones(1)
        return {name: np.asarray(high, float) for name, high in limits.items()}

    def _described(self, kind: type[Task]) -> dict[str, Any]:
        """The options among `kind`'s fields, as JSON values."""
        unset = {key: getattr(kind, key, None) for key in _OPTIONAL} | self.implied_shapes
        described = {}
        for key in option_fields(kind):
            value = getattr(self, key)
            if key not in unset or value != unset[key]:
                described[key] = _as_json(value)
        if self.subcarriers > 1:
            described["element"] = self.element._to_dict_across(self.offsets_hz)
        return described


def _as_json(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_as_json, value))
    return value.to_dict() if hasattr(value, "to_dict") else value


def option_fields(kind: type[Task]) -> list[str]:
    """The fields of `kind` that are env options."""
    return [field.name for field in fields(kind) if field.metadata.get("option", True)]


def _checked(name: str, values: Any, last: tuple[int, ...], dtype: type = float) -> Any:
    if not is_tensor(values):
        values = checks.finite_array(name, values, dtype)
    elif dtype is complex and not values.is_complex():
        values = values + 0j
    if tuple(values.shape[-len(last) :]) != last:
        raise ValueError(f"{name} must have shape (..., {', '.join(map(str, last))}), got {tuple(values.shape)}")
    return values
