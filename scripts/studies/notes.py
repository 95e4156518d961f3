"""What a sweep says before it starts, each thing once however many points it concerns."""

from risgym.envs.idle import verdicts
from risgym.envs.registry import SCENARIOS
from risgym.envs.units import units_warning
from risgym_scripts.output import terminal
from risgym_scripts.output.progress import Report
from risgym_scripts.studies.cells import Cell, Training
from risgym_scripts.studies.plan import Study
from risgym_scripts.studies.store import Store

_NAMED = 3


def about_points(study: Study, progress: Report) -> None:
    """Units that do not fit at any point or in any training, idle options, and baselines that cannot play."""
    places = {point.label: point.scenario for point in study.points if point.optimiser_gain_db is None}
    places |= {cell.label: cell.scenario for cell in study.cells() if isinstance(cell, Training)}
    warnings = {}
    for done, (label, scenario) in enumerate(places.items()):
        progress("checking units", done, len(places))
        if warning := units_warning(scenario):
            warnings[label] = warning
    if warnings:
        terminal.note(f"Warning: {next(iter(warnings.values()))} This concerns {_listed(list(warnings))}.")
    _about_idle_options(study)
    reasons: dict[tuple[str, str], list[str]] = {}
    for point in study.points:
        for baseline_and_reason in point.unsupported.items():
            reasons.setdefault(baseline_and_reason, []).append(point.label)
    for (baseline, reason), labels in reasons.items():
        terminal.note(f"{baseline} is left out at {_listed(labels)}: {reason}")


def _about_idle_options(study: Study) -> None:
    """Options that act nowhere. A sweep of the speed may pass through 0, but an axis must act in its own experiment."""
    places = [(p.label, p.scenario, p.options, p.env_id, dict.fromkeys(p.leaves, p.experiment)) for p in study.points]
    places += [(c.label, c.scenario, c.run.options, c.run.env_id, {}) for c in study.cells() if isinstance(c, Training)]
    found: dict[tuple[str, str | None], dict[str, str | None]] = {}
    for label, scenario, options, env_id, axes in places:
        for key, warning in verdicts(scenario, options, SCENARIOS[env_id]).items():
            found.setdefault((key, axes.get(key)), {})[label] = warning
    labels: dict[str | None, list[str]] = {}
    for by_label in found.values():
        if all(by_label.values()):
            labels.setdefault(next(iter(by_label.values())), []).extend(by_label)
    for warning, where in labels.items():
        terminal.note(f"Warning: {warning} This concerns {_listed(where)}.")


def about_stored(cells: list[Cell], store: Store) -> None:
    """Stored trainings that are about to stand for a risgym that did not make them."""
    trainings = [cell for cell in cells if isinstance(cell, Training) and store.has(cell)]
    if count := sum(map(store.is_from_other_source, trainings)):
        terminal.note(
            f"{count:,} stored training(s) come from another version or edit of risgym, and are kept. If that changed "
            "training, use --overwrite, or delete their run folders."
        )


def _listed(labels: list[str]) -> str:
    more = f" and {len(labels) - _NAMED:,} more" if len(labels) > _NAMED else ""
    return " ".join(f"[{label}]" for label in labels[:_NAMED]) + more
