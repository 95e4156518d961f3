"""The SE at each place of a site, for a map."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from agents.scoring.entrants import entrant
from agents.scoring.episodes import InEnv, Progress, play
from agents.scoring.report import Report
from risgym import Site
from risgym.checks import Array
from risgym.envs.scenario import Scenario

_MOST_POLICIES = 4
_PLACES_PER_EPISODE = 3  # so that a map costs no more than three rows of its report for each panel
_MOST_PLACES = 5000


@dataclass(frozen=True, eq=False)
class Coverage:
    """One episode at each of the numbered `places` of `site`, each of which stands for a square `width_m` wide.

    Attributes:
        se: For "no-ris", each policy and the optimiser, the (places,) mean value over the steps.
    """

    site: Site
    places: Array
    width_m: float
    se: dict[str, Array]


def coverage(
    report: Report, scenario: Scenario, rows: dict[str, list[Any]], progress: Progress, policy_class: Any = None
) -> Coverage:
    """Play the first member of the user's first few `rows`, or else the strongest baseline, all over the site."""
    site = cast(Site, scenario.site)
    everywhere = replace(scenario, split="all")
    places, width = _subsampled(site.places[:, :2], min(_PLACES_PER_EPISODE * report.episodes, _MOST_PLACES))
    own = {name: members[0] for name, members in rows.items() if name not in ("no-ris", report.reference)}
    if not own and report.rival:
        own = {report.rival: report.rival}
    shown = {"no-ris": "no-ris", **dict(list(own.items())[:_MOST_POLICIES]), report.reference: report.reference}
    se = {}
    for name, member in shown.items():
        player = entrant(member, report.env_id, scenario, policy_class)
        if isinstance(player, InEnv):
            player.env.core.change(everywhere)
        label = f"map of {name}"
        se[name] = play(
            player, everywhere, len(places), report.seed, progress, label, report.deterministic, None, places
        ).value
    return Coverage(site, places, width, se)


def _subsampled(points: Array, most: int) -> tuple[Array, float]:
    """The numbers of at most `most` evenly spread `points` (T, 2), and the usual distance between them."""
    from scipy.spatial import KDTree  # slow to import

    distinct = np.unique(points, axis=0)
    width = float(np.quantile(KDTree(distinct).query(distinct, 2)[0][:, 1], 0.85)) if len(distinct) > 1 else 1.0
    kept = np.arange(len(points))
    step = 0
    while len(kept) > most:
        step += 1 + step // 8
        cells, within = np.divmod((points - points.min(axis=0) + width / 2) / (step * width), 1)
        central = np.argsort(np.abs(within - 0.499).sum(axis=1), kind="stable")  # off centre, so that ties go one way
        kept = central[np.unique(cells[central] @ [1, 1j], return_index=True)[1]]
    return kept, max(step, 1) * width
