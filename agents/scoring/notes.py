"""What a reader needs beside a table of results, a line each."""

from collections.abc import Iterable

from agents.scoring.rows import Comparison, Row
from agents.scoring.tables import GRADIENT_NOTE, value_form
from solvers.policies.oracle import KNOWLEDGE

_SERIOUS = 0.02  # a share of the value
_FEW_EPISODES = 20
_CHANCE = "Chance is the row random-actions, and not a score of 0."


def notes(found: Comparison) -> list[str]:
    """All the lines: what the figures mean, what they leave out, and reasons to doubt them."""
    rows = found.rows.values()
    lines = [f"A score of 0 is peak, and 1 is {found.reference} with perfect CSI."]
    if found.has_dynamics:
        lines = [
            "The value is the mean reward of a step. A score of 0 is myopic, and 1 is plan, which knows every random "
            "draw of its episode. That is the best known value, not a proven optimum."
        ]
    elif found.reference != "fp":
        where = "With several users" if found.quantity == "SE" and any(row.user_rates for row in rows) else "Here"
        lines[0] += f" {where} that is the best known value, not a proven optimum: there is no bound."
    lines += about_challenge(found)
    if any(row.feasible is not None for row in rows):
        lines.append(
            "Scores and differences are of the penalised value. Feasible is the share of steps that meet every "
            "constraint, and no row is ranked above one that is clearly more often feasible."
        )
    if found.probing:
        lines.append("The headline is the score, the mean over the episode, because probing costs rate.")
    if found.rival:
        at_end = (
            ""
            if found.final_rival == found.rival or found.has_dynamics
            else f", and {found.final_rival} at the last step"
        )
        lines.append(f"The strongest baseline is {found.rival}{at_end}.")
    if informed := [row.name for row in rows if row.knows_more and row.knowledge in KNOWLEDGE[1:]]:
        names = ", ".join(informed)
        lines.append(f"These rows are no baselines, since they get CSI estimates and an agent does not: {names}.")
    if any(row.precoding == "found" for row in rows):
        lines.append(f"A row that is handed the env's precoder set only the surface. {_CHANCE}")
    if any(row.precoding == "wmmse" for row in rows):
        lines.append(f"A row that is handed WMMSE chose only phases, as peak did. {_CHANCE}")
    lines += [f"The baseline {name} does not support this scenario: {why}." for name, why in found.unsupported.items()]
    if any(row.gap is not None for row in rows):
        lines.append("No phases can gain more at the last step than the distance to the bound.")
    if any(row.untrained for row in rows):
        lines.append("An untrained row is the same network at step 0, so the lead over it is what learning added.")
    if any(row.user_rates for row in rows):
        lines.append("Unserved is the share of episodes in which some user gets no rate.")
    if any(row.simulator_gradient for row in rows):
        lines.append(GRADIENT_NOTE)
    return lines + caveats(found) + reference_warnings(found) + warnings(rows)


def about_challenge(found: Comparison) -> list[str]:
    """What came of checking the optimiser."""
    challenge = found.challenge
    reference = found.reference
    if challenge is None:
        return []
    lines = []
    if challenge.search_error is None:
        outcome = f"did better on {challenge.search_wins}" if challenge.search_wins else "found nothing better"
        lines.append(
            f"An independent search challenged {reference} on the first {_episodes(challenge.searched_episodes)}, "
            f"and {outcome}."
        )
    if challenge.beaten_by:
        rows = ", ".join(f"{row} on {_episodes(count)}" for row, count in challenge.beaten_by.items())
        when = "" if found.has_dynamics else " at some step"
        lines.append(f"Rows that did better than {reference}{when}: {rows}.")
    if challenge.raised_episodes:
        better = "actions" if found.has_dynamics else "setting"
        lines.append(
            f"So {reference} was given the better {better} on {_episodes(challenge.raised_episodes)}, which changed "
            f"its mean by {challenge.rise:+z{value_form(found)}}."
        )
    return lines


def reference_warnings(found: Comparison) -> list[str]:
    """Reasons to doubt that the optimiser is a fair 1 of the score."""
    challenge = found.challenge
    reference = found.reference
    lines = [
        f"Warning: the penalty {weak.penalty:g} on {weak.constraint} is below the multiplier of {reference} on "
        f"{_episodes(weak.episodes)}, so violating it pays there. A penalty of {weak.enough:g} is enough."
        for weak in found.weak_penalties
    ]
    if challenge is None:
        return lines
    if challenge.made_feasible:
        lines.append(
            f"Warning: {reference} had missed a constraint that could be met, on {_episodes(challenge.made_feasible)}. "
            "It may have done so on others too."
        )
    if challenge.search_error is not None:
        lines.append(f"Warning: the independent search could not challenge {reference}: {challenge.search_error}.")
    if challenge.shortfall > _SERIOUS:
        lines.append(
            f"Warning: {reference} was {challenge.shortfall:.0%} short where it was checked. It is probably still "
            "short elsewhere, and the scores are then too high."
        )
    if (challenge.env_precoder_loss or 0) > _SERIOUS:
        lines.append(
            f"Warning: at the phases of {reference}, the env's precoder loses {challenge.env_precoder_loss:.0%} of "
            f"the value that {reference} has with its own. Rows that are scored with the env's bear such a loss too."
        )
    return lines


def caveats(found: Comparison) -> list[str]:
    """What the figures leave out."""
    rows = found.rows.values()
    lines = []
    has_mean = any(row.score is not None for row in rows)
    has_final = has_mean if found.has_dynamics else any(row.final_score is not None for row in rows)
    if {found.floor, found.reference} <= found.rows.keys() and not (has_mean and has_final):
        absent = "final score" if has_mean else "mean score" if has_final else "score"
        lines.append(
            f"There is no {absent}, because {found.reference} is within the noise of {found.floor}. Compare the "
            f"{found.quantity}."
        )
    lines += [
        f"{row.name} has a higher value than {', '.join(row.less_feasible_than)}, but is clearly less often feasible, "
        "so it is not ahead."
        for row in rows
        if row.less_feasible_than
    ]
    if idle := [row.name for row in rows if row.untrained and not _has_learned(row)]:
        lines.append(f"Not clearly above the untrained network, so no learning shows: {', '.join(idle)}.")
    episodes = max((row.episodes for row in rows), default=0)
    if episodes < _FEW_EPISODES and any(row.value_interval for row in rows):
        lines.append(f"With only {_episodes(episodes)}, the intervals are too narrow.")
    if single := [row.name for row in rows if row.learned and row.runs == 1]:
        lines.append(f"One run is all there is of {', '.join(single)}, so the intervals ignore any luck in training.")
    return lines


def warnings(rows: Iterable[Row], deterministic: bool | None = None) -> list[str]:
    """Reasons to doubt a row. `deterministic` is what the caller asked for."""
    rows = list(rows)
    lines = []
    for row in rows:
        if row.probes is False:
            advice = "; to let it sample, give deterministic=False (--no-deterministic)" if row.deterministic else ""
            lines.append(f"Warning: {row.name} hardly ever changes its action, and this task needs probing{advice}.")
        for number, concern in enumerate(row.run_doubts or (), 1):
            if concern:
                run = f"{row.name}, run {number}" if row.runs > 1 else row.name
                lines.append(f"Warning: in training {run}, {concern}.")
    if deterministic is not None and all(row.deterministic is None for row in rows):
        lines.append("Warning: deterministic changed nothing, because no policy's predict takes it.")
    return lines


def _has_learned(row: Row) -> bool:
    if row.untrained in (row.less_feasible_than or ()):
        return False
    intervals = row.untrained_difference_interval, row.final_untrained_difference_interval
    return any(interval and interval[0] > 0 for interval in intervals)


def _episodes(count: int) -> str:
    return "1 episode" if count == 1 else f"{count:,} episodes"
