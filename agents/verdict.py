"""What a learning curve says against its run. Training and reports both say it."""

import math
from pathlib import Path
from typing import Any

from agents.runs import Run, read_weights

_LEAST_FALL = 0.02  # of the score
_SPREAD = 0.25  # a generous deviation of the difference between two checkpoints' scores on one episode


def doubts_of(folder: Path, run: Run) -> str | None:
    """`doubts` of the run in `folder`. A shipped agent has no curve, and a damaged one does not stop `best` loading."""
    try:
        curve = read_weights(folder, "latest")[0]["curve"]
        return doubts(run, max(curve, key=run.settings.merit)["step"], curve)
    except (ValueError, KeyError, TypeError):
        return doubts(run, read_weights(folder, "best")[0].get("step"), []) if (folder / "best.npz").exists() else None


def doubts(run: Run, best_step: int | None, curve: list[dict[str, Any]]) -> str | None:
    """Why to doubt a training, in words; None if its best checkpoint is not the first and its last is as good."""
    settings, found = run.settings, []
    if settings.timesteps and best_step == 0:
        outcome = "nothing was learned after the cloning" if run.demonstrations else "nothing was learned"
        found.append(f"the best checkpoint is the first, so {outcome}")
    if curve:
        best, last = max(curve, key=settings.merit), curve[-1]
        key = settings.criterion.replace("se", "score")
        name, unit = key.replace("_", " "), 1.0
        if best.get(key) is None or last.get(key) is None:
            key, name, unit = "merit", run.scenario.value_name, abs(settings.merit(best))
            best, last = (row | {key: settings.merit(row)} for row in (best, last))
        if best[key] - last[key] > unit * max(_LEAST_FALL, 2 * _SPREAD / math.sqrt(settings.validation_episodes)):
            fall = f"from {best[key]:.3g} at step {best['step']:,} to {last[key]:.3g} at the end"
            found.append(f"the validation {name} fell {fall}")
    return ", and ".join(found) or None
