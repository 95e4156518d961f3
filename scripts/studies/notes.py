"""What a sweep says before it starts, each thing once however many points it concerns."""

from risgym_scripts.arguments.units import units_warning
from risgym_scripts.output import terminal
from risgym_scripts.output.progress import Report
from risgym_scripts.studies.cells import Cell, Training
from risgym_scripts.studies.plan import Study
from risgym_scripts.studies.store import Store

_NAMED = 3


def about_points(study: Study, progress: Report) -> None:
    """Units that do not fit, at any point or in any training, and rivals that cannot play."""
    places = {point.label: point.scenario for point in study.points}
    places |= {cell.label: cell.scenario for cell in study.cells() if isinstance(cell, Training)}
    warnings = {}
    for done, (label, scenario) in enumerate(places.items()):
        progress("checking units", done, len(places))
        if warning := units_warning(scenario):
            warnings[label] = warning
    if warnings:
        terminal.note(f"{next(iter(warnings.values()))} This concerns {_listed(list(warnings))}.")
    reasons: dict[tuple[str, str], list[str]] = {}
    for point in study.points:
        for rival_and_reason in point.unsupported.items():
            reasons.setdefault(rival_and_reason, []).append(point.label)
    for (rival, reason), labels in reasons.items():
        terminal.note(f"{rival} is left out at {_listed(labels)}: {reason}")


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
