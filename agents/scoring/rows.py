"""The figures of each method in a comparison."""

from collections.abc import Collection
from dataclasses import dataclass, field

from agents.scoring.intervals import Interval
from risgym import checks

# The fields of a row that exist only with constraints.
CONSTRAINED = (
    *("utility", "utility_interval", "final_utility", "final_utility_interval"),
    *("feasible", "feasible_interval", "final_feasible", "final_feasible_interval"),
    *("cost", "metrics", "less_feasible_than"),
)
STANDING = ("knows_more", "precoding")  # the fields that go with a row's figures into every CSV


def untrained_names(trained: Collection[str], taken: Collection[str]) -> dict[str, str]:
    """For each of the `trained` rows, a name that is not `taken` for the row of its untrained networks."""
    names: dict[str, str] = {}
    for row in trained:
        name = "untrained" if len(trained) == 1 and "untrained" not in taken else f"untrained {row}"
        while name in taken or name in names.values():
            name += "'"
        names[row] = name
    return names


@dataclass(frozen=True)
class Metric:
    """A row's figures for one of the env's `constraints`, in its `unit`. `final` takes the last step only.

    With several values, such as one for each user, `mean` and `final` average them, and `each` keeps them apart.
    """

    unit: str
    mean: float | None = None
    interval: Interval = None
    final: float | None = None
    final_interval: Interval = None
    each: list[float] | None = None


@dataclass(frozen=True)
class WeakPenalty:
    """A `penalty` that is below the optimiser's multiplier on so many `episodes`, and one that is `enough`."""

    constraint: str
    penalty: float
    episodes: int
    enough: float


@dataclass(frozen=True)
class Row:
    """One method's figures, with 95% intervals. None marks what is undefined or was not computed.

    With several runs, each figure is the interquartile mean over the runs. `final_` figures take the last step only,
    and the others the mean over the episode. Differences are paired: they are taken on the same episodes.

    Attributes:
        difference: The SE minus that of the report's `versus`.
        rival_difference: The SE minus that of the report's `rival`; the final one is from its `final_rival`.
        gap: The certified bound minus the final SE.
        step_se: The mean SE at each step of the episode.
        knowledge: For a solver, the channel that it was given: "true", "observed" or "averaged". "env" for a policy
            that held the env, and so could read the true channel. "draws" for `plan`, which knew the future,
            and "state" for a baseline that read a hidden state. None for one that had only observations.
        deterministic: Whether a learned policy took its likeliest action rather than sampling.
        simulator_gradient: Whether it was trained by backpropagating through the simulator.
        probes: On a task that hides the channel, whether it changed its action from step to step.
        knows_more: Whether it used more of the channel than an agent is shown. Such a row is never the `rival`.
        precoding: With precoder="agent", where its precoder came from: "own", "random", "mrt" or "zf", or "wmmse" for
            a row that chose phases only and was handed that; on a general link it is "found".
        learned: False for risgym's rules and for solvers. Any other policy is taken to have been trained.
        value: The utility, which is the SE unless the env has another, less any penalty for violating a constraint.
            Scores and differences are of this.
        utility: With bounded constraints, the value without the penalty.
        feasible: The share of steps that meet every constraint.
        cost: The summed violation of the constraints, as in `info["cost"]`.
        metrics: The figures for each constraint, by its name.
        less_feasible_than: The rows of lower value that are clearly more often feasible. It is not ahead of them.
        untrained: For runs, the row of the same networks before they learned anything.
        untrained_difference: The value minus that row's, which is what learning added.
        untrained_of: In such a row, the row of the trained networks.
        checkpoints: For runs, the training step of each one's checkpoint.
        run_doubts: For runs, what each one's learning curve says against it, or None.
        user_rates: With several users, each one's mean rate, unweighted.
        unserved: The share of episodes in which a user with a weight gets under a thousandth of all users' rate.
    """

    name: str
    runs: int
    episodes: int
    se: float | None
    se_interval: Interval
    final_se: float | None
    final_se_interval: Interval
    score: float | None
    score_interval: Interval
    final_score: float | None
    final_score_interval: Interval
    difference: float | None
    difference_interval: Interval
    final_difference: float | None
    final_difference_interval: Interval
    run_scores: list[float | None]
    run_final_scores: list[float | None]
    seconds_per_decision: float | None
    rival_difference: float | None
    rival_difference_interval: Interval
    final_rival_difference: float | None
    final_rival_difference_interval: Interval
    gap: float | None
    gap_interval: Interval
    step_se: list[float | None] | None = field(default=None, repr=False)
    knowledge: str | None = None
    deterministic: bool | None = None
    simulator_gradient: bool = False
    probes: bool | None = None
    knows_more: bool = False
    precoding: str | None = None
    learned: bool = False
    untrained: str | None = None
    untrained_difference: float | None = None
    untrained_difference_interval: Interval = None
    final_untrained_difference: float | None = None
    final_untrained_difference_interval: Interval = None
    untrained_of: str | None = None
    checkpoints: list[int] | None = None
    run_doubts: list[str | None] | None = None
    user_rates: list[float] | None = None
    unserved: float | None = None
    value: float | None = None
    value_interval: Interval = None
    final_value: float | None = None
    final_value_interval: Interval = None
    step_value: list[float | None] | None = field(default=None, repr=False)
    utility: float | None = None
    utility_interval: Interval = None
    final_utility: float | None = None
    final_utility_interval: Interval = None
    feasible: float | None = None
    feasible_interval: Interval = None
    final_feasible: float | None = None
    final_feasible_interval: Interval = None
    cost: float | None = None
    metrics: dict[str, Metric] | None = None
    less_feasible_than: list[str] | None = None


@dataclass(frozen=True)
class Challenge:
    """What came of checking the optimiser on a general link. The report's figures are those after it was raised.

    Attributes:
        searched_episodes: A plain search tried so many of the first episodes, on the channel of their last step.
        search_starts: How many random starts it had on each, and `search_steps` how many steps of Adam.
        search_wins: The episodes on which it did better than the optimiser.
        search_error: Why it could not finish, if a user's utility failed at one of its points.
        beaten_by: For each row that did better than the optimiser at some step, the number of such episodes.
        raised_episodes: The episodes on which the optimiser was raised.
        rise: What that added to its mean value, in the value's unit.
        shortfall: The share by which it was short before: on the searched episodes or on all, whichever is more. For
            `plan` it is a share of its lead over the worst row.
        env_precoder_loss: The share of the value that the env's precoder loses at the optimiser's settings, on the
            first episodes. None where the optimiser is scored with that precoder anyway.
        made_feasible: The episodes on which it had missed a constraint that something else met.
    """

    searched_episodes: int
    search_starts: int
    search_steps: int
    search_wins: int
    search_error: str | None
    beaten_by: dict[str, int]
    raised_episodes: int
    rise: float
    shortfall: float
    env_precoder_loss: float | None
    made_feasible: int = 0


@dataclass(frozen=True)
class Comparison:
    """Rows on the same episodes, and the rows that they are measured against.

    Attributes:
        reference: The optimiser that is the 1 of the score.
        floor: The policy that is its 0.
        versus: The row behind each `difference`.
        rival: The strongest baseline, which is the hand-made rule with the highest mean value among those that see
            exactly what an agent sees.
        final_rival: The one with the highest final value.
        unsupported: The baselines that cannot play this scenario, each with its reason.
        probing: Whether the channel is hidden, so that finding it costs rate.
        quantity: The name of the value, and `unit` its unit.
        challenge: On a general link, what came of checking the optimiser.
        weak_penalties: The constraints that it can pay to violate.
    """

    rows: dict[str, Row]
    reference: str
    versus: str
    rival: str | None
    final_rival: str | None
    unsupported: dict[str, str]
    probing: bool
    floor: str = field(default="peak", kw_only=True)
    quantity: str = field(default="SE", kw_only=True)
    unit: str = field(default="bit/s/Hz", kw_only=True)
    challenge: Challenge | None = field(default=None, kw_only=True)
    weak_penalties: list[WeakPenalty] = field(default_factory=list, kw_only=True)

    @property
    def value_name(self) -> str:
        """`quantity`, which is called penalised where constraints have bounds."""
        bounded = any(row.feasible is not None for row in self.rows.values())
        return f"penalised {self.quantity}" if bounded and not self.has_dynamics else self.quantity

    @property
    def has_dynamics(self) -> bool:
        """Whether the value is the mean reward of a step, so that the last step has no meaning of its own."""
        return self.floor == "myopic"

    def __getitem__(self, name: str) -> Row:
        return self.rows[checks.choice("row", name, self.rows)]
