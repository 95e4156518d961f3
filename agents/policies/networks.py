"""Networks whose weights are shared by all elements, so they fit any N and ignore the elements' order."""

import inspect
import traceback
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from torch import Tensor, cat, nn, no_grad

from risgym.envs.advice import warn
from risgym.envs.sensors.base import FEATURES
from risgym.plugins import inert
from risgym.system.surfaces.registry import make_surface

PER_ELEMENT = ("features", "feedback")  # the observations that have a row for each element
WIDTH = 24
STATE_WIDTH = 64  # of the dense networks that read the state of dynamics
_SB3_DISCOUNT = 0.99
_DENSE_ONLY = ("net_arch", "activation_fn", "ortho_init", "features_extractor_class", "features_extractor_kwargs")


class ElementNet(nn.Module):
    """(B, N, inputs) -> (B, N, outputs). The second layer also sees the first layer's mean over the elements."""

    def __init__(self, inputs: int, width: int, outputs: int, output_gain: float = 0.01) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(inputs, width), nn.Linear(width, width, bias=False)
        self.context, self.last = nn.Linear(width, width), nn.Linear(width, outputs)
        with no_grad():
            self.first.weight *= 2
            self.second.weight *= 2
            self.last.weight *= output_gain
            self.last.bias.zero_()

    def forward(self, rows: Tensor) -> Tensor:
        hidden = self.first(rows).relu_()
        return self.last((self.second(hidden) + self.context(hidden.mean(dim=1, keepdim=True))).relu_())


class PooledNet(nn.Module):
    """(B, N, inputs) -> (B, 1): one layer per element, then one on the mean."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.first, self.head = (
            nn.Linear(inputs, width),
            nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1)),
        )

    def forward(self, rows: Tensor) -> Tensor:
        return self.head(self.first(rows).relu_().mean(dim=1))


def dense_network(inputs: int, width: int, outputs: int) -> nn.Module:
    """(B, inputs) -> (B, outputs), through two hidden layers. The outputs start at 0."""
    hidden = [nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU()]
    return nn.Sequential(*hidden, zeroed(nn.Linear(width, outputs)))


def zeroed(layer: nn.Linear) -> nn.Linear:
    """`layer`, with all its weights set to 0."""
    for weight in layer.parameters():
        nn.init.zeros_(weight)
    return layer


def squashed(values: Tensor) -> Tensor:
    """Values of any size, on a scale that is linear up to about 4 and logarithmic beyond."""
    return 4 * (values / 4).asinh()


class Layout:
    """How a "features" or "feedback" observation, and an action, divide among the elements.

    Attributes:
        inputs: The values that an element is shown: six for each of its phases, then two for each further control.
        outputs: Its phases and further controls.
        state_size: The values that dynamics add at the end of an observation.
    """

    def __init__(self, observation_space: Any) -> None:
        options = inert(getattr(observation_space, "risgym_options", {}))
        surface = make_surface(options.get("ris", "passive"))
        self.phases, self.controls, self._retention = (
            surface.phases_per_element,
            len(surface.controls),
            surface.control_retention,
        )
        self.inputs, self.outputs = FEATURES * self.phases + 2 * self.controls, self.phases + self.controls
        self.state_size = 0
        if options.get("dynamics") and options.get("access") != "tdma" and options["observation"] in PER_ELEMENT:
            self.state_size = observation_space.shape[0] - options["n_elements"] * self.inputs
        self._observed = observation_space.shape[0] - self.state_size

    def further_actions(self, action_space: Any) -> int:
        """The number of entries that dynamics add at the end of an action."""
        return action_space.shape[0] - self._observed // self.inputs * self.outputs if self.state_size else 0

    def state(self, observation: Tensor) -> Tensor:
        """(B, state_size) on a scale that suits a network."""
        return squashed(observation[:, self._observed :].float())

    def rows(self, observation: Tensor) -> Tensor:
        """(B, N, inputs)."""
        if self.state_size:
            observation = observation[:, : self._observed]
        if self.outputs == 1:
            return observation.float().unflatten(1, (-1, FEATURES))
        N = observation.shape[1] // self.inputs
        of_phases, rest = observation.float().split([FEATURES * self.phases * N, 2 * self.controls * N], dim=1)
        of_phases = of_phases.unflatten(1, (self.phases, N, FEATURES)).transpose(1, 2).flatten(2)
        return cat([of_phases, rest.unflatten(1, (-1, N)).mT], dim=2)

    def present_controls(self, rows: Tensor) -> Tensor:
        """(B, N, controls)."""
        return rows[..., FEATURES * self.phases :][..., : self.controls]

    def action(self, outputs: Tensor, rows: Tensor) -> Tensor:
        """(B, A) from each element's `outputs`. Those for controls are changes, and a switch is held only lightly."""
        if self.controls:
            present = self.present_controls(rows) * self._retention
            outputs = outputs + nn.functional.pad(present, (self.phases, 0))
        return outputs.mT.flatten(1)


def require_shareable(policy: object, observation_space: Any, action_space: Any, arguments: dict[str, Any]) -> None:
    """Refuse spaces with no row per element, and those of SB3's `arguments` that a shared policy would ignore."""
    name, layout = type(policy).__name__, Layout(observation_space)
    options = getattr(observation_space, "risgym_options", {})
    if layout.state_size:
        has_rows = options.get("precoder") != "agent"
    else:
        has_rows = observation_space.shape == ((action_space.shape or (0,))[0] / layout.outputs * layout.inputs,)
    if not has_rows:
        raise ValueError(
            f"{name} needs {FEATURES} observed values for each action, as observation='features' or 'feedback' gives, "
            f"and got shapes {observation_space.shape} and {action_space.shape}; "
            "on observation='csi' use agents.UnrolledPolicy, and elsewhere 'MlpPolicy'"
        )
    refuse_dense(policy, arguments)


def refuse_dense(policy: object, arguments: dict[str, Any]) -> None:
    """Refuse those of SB3's `arguments` that shape its dense networks."""
    if given := [key for key in (*_DENSE_ONLY, "use_sde") if arguments.get(key) not in (None, False)]:
        raise ValueError(f"{type(policy).__name__} has its own networks and takes no {', '.join(given)}; set width")


def warn_of_discount(observation_space: Any) -> None:
    """Warn if a new SB3 model is building this policy with its default discount, where later rewards are only noise.

    SB3 hands a policy nothing of its model, so that is looked for among the callers.
    """
    task = getattr(observation_space, "risgym_options", None)
    if not task or task["episode_steps"] == 1 or task["switch_cost"] or task.get("dynamics"):
        return
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    model = next((frame.f_locals.get("self") for frame in frames if frame.f_code.co_name == "_setup_model"), None)
    if isinstance(model, BaseAlgorithm) and not model.num_timesteps and vars(model).get("gamma") == _SB3_DISCOUNT:
        warn(
            f"with SB3's default discount of {_SB3_DISCOUNT} this policy learns very slowly: a reward depends only on "
            f"the phases just set, and later ones add noise. Pass gamma=0 to {type(model).__name__}. For speed, the "
            "tutorial's script also steps 256 envs at once, inside agents.GroupBaseline."
        )


def without_dense(arguments: dict[str, Any]) -> dict[str, Any]:
    """SB3's record of a policy's `arguments`, without those that `refuse_dense` refuses."""
    return {key: value for key, value in arguments.items() if key not in _DENSE_ONLY}
