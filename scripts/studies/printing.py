"""What a sweep prints at its end. results.md has the full table of every point."""

from agents.scoring import notes, tables
from risgym_scripts.output import terminal
from risgym_scripts.studies.grid import described
from risgym_scripts.studies.panels import quantity_of
from risgym_scripts.studies.results import Findings, Result, Summary
from solvers.policies.registry import NAMES

_POINTS_SHOWN = 60


def show(outcome: Findings, as_json: bool) -> None:
    """Print the results as JSON, or as tables with a line per point."""
    if as_json:
        terminal.show_json(outcome.to_dict())
    else:
        for name, points in outcome.experiments().items():
            _show_experiment(name, points)
    chosen = (cell.deterministic for s in outcome.summaries for cells in s.point.methods.values() for cell in cells)
    doubts = notes.warnings([r.row for r in outcome.results()], next((c for c in chosen if c is not None), None))
    for line in dict.fromkeys(doubts):
        terminal.note(line)
    for points in outcome.experiments().values():
        for summary in points if as_json or not _has_own_table(points) else ():
            for line in notes.reference_warnings(summary.comparison):
                terminal.note(f"{line} This concerns [{summary.point.label}].")
    if outcome.failures:
        terminal.note(f"{len(outcome.failures):,} cell(s) failed. results.json lists them; running again retries them.")


def _show_experiment(name: str, points: list[Summary]) -> None:
    if _has_own_table(points):
        terminal.show_table(points[0].point.label, tables.comparison(points[0].comparison), points[0].notes())
        return
    shown = points[:_POINTS_SHOWN]
    cut = f", first {_POINTS_SHOWN} points" if len(points) > _POINTS_SHOWN else ""
    in_db = points[0].point.optimiser_gain_db is not None
    title = " in ".join(filter(None, _quantity(shown, all(s.point.plot.endswith("se") for s in shown))))
    if measure := shown[0].point.measure:
        name_and_unit = quantity_of(shown[0].point.scenario, measure)
        title = f"{_prefix(shown[0]).rstrip('_') or 'mean'} {' in '.join(filter(None, name_and_unit))}"
    marked = any(row.simulator_gradient for summary in shown for row in summary.comparison.rows.values())
    below = [tables.GRADIENT_NOTE] if marked else []
    terminal.show_table(
        f"{name}: {'gain in dB' if in_db else title}{cut}", _levels(shown), below + shown[-1].ungained()
    )
    if in_db:
        return
    if measure != "feasible" and len(shares := _feasible(shown)) > 1:
        steps = "last steps" if _prefix(shown[0]) else "steps"
        terminal.show_table(f"{name}: the share of {steps} that are feasible", shares)
    figure, unit = _quantity(shown, False)  # differences are always of the value
    ending = f" in {unit}{cut}, ± 95%" if unit else f"{cut}, ± 95%"
    if len(leads := _leads(shown)) > 1:
        caveats = dict.fromkeys(line for s in shown for line in s.unplayed() + notes.caveats(s.comparison))
        terminal.show_table(f"{name}: {figure} minus the strongest baseline's{ending}", leads, caveats)
    if len(added := _added(shown)) > 1:
        terminal.show_table(f"{name}: {figure} minus the untrained network's{ending}", added)


def _has_own_table(points: list[Summary]) -> bool:
    """Whether an experiment is printed in full, as `evaluate` would, and not as a line for each point."""
    return len(points) == 1 and points[0].point.optimiser_gain_db is None


def _quantity(points: list[Summary], se: bool) -> tuple[str, str]:
    """What the numbers of these points are, and their unit."""
    found = [("SE", "bit/s/Hz") if se else quantity_of(s.point.scenario, None) for s in points]
    name, unit = (" or ".join(dict.fromkeys(part)) for part in zip(*found, strict=True))
    return f"{'final' if 'final' in points[0].point.plot else 'mean'} {name}", unit


def _levels(points: list[Summary]) -> tables.Cells:
    lines = []
    for summary in points:
        line, reference = {"point": described(summary.point.values)}, summary.comparison.reference
        labels = tables.labels(summary.comparison.rows.values())
        for result in summary.results():
            # The bound may cover fewer episodes, and then only its paired gap can be set beside the others.
            if result.row.name == "bound":
                gap = getattr(summary.comparison.rows.get(reference), "gap", None)
                form = tables.value_form(summary.comparison).replace(".3f", ".4f")
                line[f"bound - {reference}"] = tables.with_spread(gap, None, "+", form)
            elif (value := result.level()[0]) is not None:
                in_db = summary.point.optimiser_gain_db is not None
                line[labels[result.row.name]] = format(value, ".3f" if in_db else tables.form_for([value]))
        lines.append(line)
    return _table(lines)


def _feasible(points: list[Summary]) -> tables.Cells:
    lines = []
    for summary in points:
        shares = {result.row.name: result.measured("feasible")[0] for result in summary.results()}
        if cells := {name: f"{share:.1%}" for name, share in shares.items() if share is not None}:
            lines.append({"point": described(summary.point.values)} | cells)
    return _table(lines)


def _leads(points: list[Summary]) -> tables.Cells:
    """Each agent's and user's paired difference from the strongest baseline."""
    lines = []
    for summary in points:
        final = _prefix(summary)
        baseline = getattr(summary.comparison, f"{final}rival")
        labels = tables.labels(summary.comparison.rows.values())
        leads = {
            labels[result.row.name]: _difference(result, f"{final}rival_difference")
            for result in summary.results()
            if result.row.name not in NAMES
            and not result.row.untrained_of
            and result.row.seconds_per_decision is not None
        }
        if baseline and leads:
            lines.append({"point": described(summary.point.values), "strongest baseline": baseline} | leads)
    return _table(lines)


def _added(points: list[Summary]) -> tables.Cells:
    """What learning added to each agent."""
    lines = []
    for summary in points:
        figure = f"{_prefix(summary)}untrained_difference"
        added = {result.row.name: _difference(result, figure) for result in summary.results() if result.row.untrained}
        if added:
            lines.append({"point": described(summary.point.values)} | added)
    return _table(lines)


def _prefix(summary: Summary) -> str:
    """Of the names of the figures that a point shows."""
    return "final_" if "final" in summary.point.plot else ""


def _difference(result: Result, figure: str) -> str:
    return tables.with_spread(*result.estimate(figure), "+", tables.value_form(result.comparison))


def _table(lines: list[dict[str, str]]) -> tables.Cells:
    headings = list(dict.fromkeys(heading for line in sorted(lines, key=len, reverse=True) for heading in line))
    return [headings, *([line.get(heading, "-") for heading in headings] for line in lines)]
