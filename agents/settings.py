"""Training settings. `algorithms.choosing` fills in what the user leaves out."""

from dataclasses import dataclass, field, fields
from typing import Any

from risgym import checks

MAX_EPISODES = 1_000_000
MAX_BUFFER_BYTES = 4 * 2**30
ALWAYS_USED = (
    *("algorithm", "policy", "seed", "timesteps", "checkpoint_steps", "validation_episodes"),
    *("n_envs", "n_steps", "learning_rate", "cloning_steps", "objective"),
)
_CRITERIA = {"mean": "se", "final": "final_se"}
_INTEGERS = {
    "seed": (0, 2**32 - 1),
    "timesteps": (0, 10**12),
    "checkpoint_steps": (1, 10**12),
    "validation_episodes": (1, 100_000),
    "n_envs": (1, 65_536),
    "group_size": (1, 65_536),
    "n_steps": (1, 100_000),
    "batch_size": (2, 2**20),
    "n_epochs": (1, 1000),
    "gradient_steps": (1, 10_000),
    "buffer_size": (1, 10**9),
    "policy_delay": (1, 10_000),
    "width": (1, 2048),
    "rounds": (1, 64),
    "cloning_steps": (1, 10**7),
    "critic_warmup": (0, 10**9),
    "grid_width": (0, 256),
    "atoms": (1, 4096),
}
_NUMBERS = {
    "learning_rate": (1e-9, 1),
    "discount": (0, 1),
    "gae_lambda": (0, 1),
    "log_std_init": (-10, 2),
    "ent_coef": (0, 100),
}


@dataclass(frozen=True)
class Settings:
    """Everything that decides a training run, apart from the env.

    A new setting is a field at the end, a line in the limits above and one here, from which docs/settings.md is made.

    Attributes:
        algorithm: How the agent learns.
        policy: The network that it trains.
        seed: Decides the first weights, the training channels and the exploration.
        timesteps: The length of the run, in steps summed over all envs. Rounded up to whole rollouts.
        checkpoint_steps: Steps between two checkpoints.
        validation_episodes: On which each checkpoint is scored.
        objective: The value by which the best checkpoint is chosen: the `mean` over the episode, or the `final` step's.
            `episodic` also trains for it, and `gradient` tunes the probing for it.
        n_envs: Envs that are played at once.
        n_steps: Steps that each takes in a rollout. `episodic` plays whole episodes instead.
        batch_size: Steps in one update.
        learning_rate: At the start. It falls linearly to 0.
        width: Units in each hidden layer.
        log_std_init: The logarithm of the exploration noise's deviation: -2 is 0.135 of an action, or 0.43 rad. PPO and
            SAC adapt it, and the others keep it.
        discount: For SB3's algorithms: the weight of later rewards, which SB3 calls `gamma`. With dynamics, the
            preset's is 0.9 or more.
        group_size: Envs that play the same episode. It must divide `n_envs`. With 1 the reward is the plain one, and
            `gradient` does not learn its probing.
        paired: For PPO: groups of two that explore in opposite directions.
        n_epochs: For PPO: passes over each rollout.
        gae_lambda: For PPO, as in SB3. It matters only with a `discount`.
        ent_coef: For PPO and SAC: the weight of a bonus for random actions.
        stochastic: For PPO and SAC: the agent samples its actions when it is scored too, as a search on feedback must.
        buffer_size: For SAC, TD3 and DDPG: past steps kept to learn from. They may take up to 4 GiB.
        gradient_steps: For SAC, TD3, DDPG and `gradient`: updates after each rollout.
        policy_delay: For TD3 and DDPG: updates of the critic for each one of the actor.
        critic_warmup: For TD3 and DDPG: updates of the critic before the actor's first.
        rounds: For `unrolled`, and `recurrent` on the raw channel: uses of the network within one decision.
        grid_width: For `memory`: hidden units of the grid layer. On features, 0 leaves the layer out.
        atoms: For `recurrent` on pilots and feedback: typical channels in its bank.
        cloning_steps: With demonstrations: updates that fit the policy to them.
    """

    algorithm: str = "ppo"
    policy: str = "shared"
    seed: int = 0
    timesteps: int = 1_048_576
    checkpoint_steps: int = 65_536
    validation_episodes: int = 256
    n_envs: int = 256
    group_size: int = 4
    n_steps: int = 16
    batch_size: int = 512
    n_epochs: int = 2
    gradient_steps: int = 1
    buffer_size: int = 20_000
    policy_delay: int = 200
    learning_rate: float = 4e-3
    discount: float = 0.0
    gae_lambda: float = 0.95
    log_std_init: float = -2.0
    ent_coef: float = 0.0
    width: int = 24
    rounds: int = 6
    paired: bool = False
    stochastic: bool = False
    cloning_steps: int = 2000
    critic_warmup: int = 0
    grid_width: int = 8
    objective: str = "mean"
    atoms: int = 256
    policy_class: Any = field(default=None, compare=False, repr=False)  # a user's own, which `policy` names

    def __post_init__(self) -> None:
        checks.choice("objective", self.objective, _CRITERIA)
        for name in ("paired", "stochastic"):
            object.__setattr__(self, name, checks.flag(name, getattr(self, name)))
        for check, limits in ((checks.integer, _INTEGERS), (checks.number, _NUMBERS)):
            for name, (low, high) in limits.items():
                object.__setattr__(self, name, check(name, getattr(self, name), low, high))  # type: ignore[arg-type]
        if self.n_envs % self.group_size:
            raise ValueError(f"n_envs ({self.n_envs}) must be a multiple of group_size ({self.group_size})")

    @property
    def own_policy(self) -> bool:
        """Whether `policy` names a user's class, as `module:name`."""
        return isinstance(self.policy, str) and ":" in self.policy

    @property
    def criterion(self) -> str:
        """The column of the learning curve that `objective` stands for, by which the best checkpoint is chosen."""
        return _CRITERIA[self.objective]

    def merit(self, row: dict[str, Any]) -> float:
        """The `criterion` in a row of the learning curve. With another utility than the SE, that is its value."""
        return row.get(self.criterion.replace("se", "value"), row[self.criterion])

    def to_dict(self) -> dict[str, Any]:
        """JSON values. Settings newer than 0.1.0 are left out at their defaults, so that its runs and keys hold."""
        newer = SETTINGS[SETTINGS.index("cloning_steps") + 1 :]
        values = {name: getattr(self, name) for name in SETTINGS}
        return {name: value for name, value in values.items() if name not in newer or value != getattr(Settings, name)}


SETTINGS = tuple(setting.name for setting in fields(Settings) if setting.name != "policy_class")
