"""Run this to renew the manual's tables from the results in docs/results, which the shipped studies gave.

Name the folders of finished studies to store their results first, as in `python .ci/tables.py results/guo`. In a page,
a table stands below the line `<!-- table NAME -->`, where NAME is a function of this file.
"""

import csv
import json
import math
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from agents.scoring.tables import with_spread
from risgym_scripts.studies.grid import described

ROOT = Path(__file__).parents[1]
STORED = ROOT / "docs/results"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
_LABELS = ("runs", "episodes", "rival", "simulator_gradient")
# These keep their intervals, and the plain ones do not.
_FIGURES = ("value", "score", "rival_difference", "untrained_difference", "final_rival_difference", "gain_db")
_PLAIN_FIGURES = ("se", "final_score", "final_feasible")

Row = dict[str, str]
Cells = list[list[str]]
TABLES: dict[str, Callable[[], Cells]] = {}

OBSERVES = {
    "Link": "The gradient",
    "OneShot": "The channel, for one decision",
    "Discrete": "The gradient, with 2 bits",
    "NoisyCSI": "A noisy gradient",
    "Mobile": "An outdated gradient",
    "MultiUser": "The gradient, with four users",
    "Feedback": "Only the rate",
    "Pilot": "One pilot a step",
    "Tracking": "One pilot a step, of a moving user",
    "Site": "One pilot a step, in a ray-traced square",
}
GENERAL_IDS = ("Energy", "Secrecy", "STAR", "Active", "MIMO", "Wideband")


def store(folder: Path) -> None:
    """Keep the main columns of the study in `folder`, under the folder's name."""
    results = json.loads((folder / "results.json").read_text(encoding="utf-8"))
    if results["failures"]:
        raise SystemExit(f"{folder} has failed cells")
    rows = []
    for row in results["rows"]:
        keys = list(row)
        point = described({key: row[key] for key in keys[1 : keys.index("env")]})
        figures = {key: row.get(key) for key in (*_FIGURES, *_PLAIN_FIGURES)}
        for key in _FIGURES:
            figures[f"{key}_low"], figures[f"{key}_high"] = row.get(f"{key}_interval") or (None, None)
        labels = {"experiment": row["experiment"], "point": point, "method": row["method"]}
        labels |= {key: row[key] for key in _LABELS}
        rows.append(labels | {key: None if value is None else f"{value:.6g}" for key, value in figures.items()})
    with open(STORED / f"{folder.name}.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def stored(study: str, experiment: str = "sweep", point: str = "") -> dict[str, Row]:
    """The rows of one point by their method."""
    with open(STORED / f"{study}.csv", newline="", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if (row["experiment"], row["point"]) == (experiment, point)]
    if not rows:
        raise KeyError(f"{study} has no experiment {experiment} with the point {point!r}")
    return {row["method"]: row for row in rows}


def plain(row: Row, key: str = "value", digits: int = 3) -> str:
    return f"{float(row[key]):z.{digits}f}"


def spread(row: Row, key: str = "value", digits: int = 3, unit: float = 1.0) -> str:
    """A figure times `unit`, with its interval unless that has no width. A difference has a sign."""
    value, low, high = (unit * float(row[key + end] or row[key]) for end in ("", "_low", "_high"))
    sign = "+" if key.endswith("difference") else ""
    return with_spread(value, (low, high) if high - low > 1e-9 else None, sign, f".{digits}f")


def table(make: Callable[[], Cells]) -> Callable[[], Cells]:
    TABLES[make.__name__] = make
    return make


def _beside_baseline(rows: dict[str, Row], agent: str, untrained: str = "untrained") -> list[str]:
    """The scores of an agent, of its untrained self and of the strongest baseline."""
    baseline = rows[agent]["rival"]
    mark = "†" if rows[agent]["simulator_gradient"] == "True" else ""
    strongest = f"{plain(rows[baseline], 'score')} `{baseline}`"
    return [spread(rows[agent], "score") + mark, plain(rows[untrained], "score"), strongest]


@table
def headline() -> Cells:
    cells = [["Task", "The agent observes", "Agent", "Untrained", "Strongest baseline"]]
    for name, observes in (("Flight", "The users' places and rates"), ("Traffic", "Their queues too")):
        cells.append(
            [f"`{name}-v0`", observes, *_beside_baseline(stored("flying", name), "attention", "untrained attention")]
        )
    for name in ("Link", "MultiUser", "Pilot", "Site"):
        cells.append([f"`{name}-v0`", OBSERVES[name], *_beside_baseline(stored("pretrained", name), "pretrained")])
    return cells


@table
def pretrained() -> Cells:
    cells = [["Task", "The agent observes", "Agent", "Untrained", "Strongest baseline", "Lead", "Final scores"]]
    for name, observes in OBSERVES.items():
        rows = stored("pretrained", name)
        agent = rows["pretrained"]
        finals = ", ".join(plain(row, "final_score") for row in (agent, rows["untrained"], rows[agent["rival"]]))
        lead = spread(agent, "rival_difference")
        cells.append([f"`{name}-v0`", observes, *_beside_baseline(rows, "pretrained"), lead, finals])
    return cells


@table
def systems() -> Cells:
    cells = [["Task", "Agent", "Untrained", "Strongest baseline", "Lead", "Lead over untrained"]]
    for name in GENERAL_IDS:
        rows = stored("systems", name.lower())
        leads = (spread(rows["recurrent"], key) for key in ("rival_difference", "untrained_difference"))
        cells.append([f"`{name}-v0`", *_beside_baseline(rows, "recurrent"), *leads])
    return cells


@table
def flying() -> Cells:
    tasks = [stored("flying", name) for name in ("Flight", "Traffic")]
    labels = {
        "plan": "`plan`, which knows the future",
        "attention": "**Attention**†",
        "mpc": "`mpc`",
        "untrained attention": "Attention, untrained",
        "chase": "`chase`",
        "mlp-ppo": "**Stock PPO**",
        "myopic": "`myopic`",
        "untrained mlp-ppo": "Stock PPO, untrained",
    }
    cells = [["Row", "`Flight-v0`, score", "Reward", "`Traffic-v0`, score", "Reward"]]
    for method, label in labels.items():
        cells.append(
            [label, *(cell for rows in tasks for cell in (spread(rows[method], "score"), plain(rows[method])))]
        )
    for key, label in (("rival", "Lead of attention over `mpc`"), ("untrained", "Its lead over untrained")):
        leads = (spread(rows["attention"], f"{key}_difference") for rows in tasks)
        cells.append([label, *(cell for lead in leads for cell in ("", lead))])
    return cells


@table
def phases() -> Cells:
    sizes = {4: 70, 16: 58, 64: 46}

    def line(label: str, access: str, method: str, form: Callable[..., str]) -> list[str]:
        points = (f"n_elements={n}, tx_power_dbm={dbm}, access={access}" for n, dbm in sizes.items())
        return [label, *(form(stored("phases", point=point)[method], digits=2) for point in points)]

    return [
        ["Elements N", *map(str, sizes)],
        line("`plan`", "tdma", "plan", plain),
        line("**PPO**, where the env sets the phases", "tdma", "mlp-ppo", spread),
        line("**PPO**, which also sets the phases", "sdma", "mlp-ppo", spread),
        line("`myopic`, which hovers with optimised phases", "tdma", "myopic", plain),
    ]


@table
def site() -> Cells:
    pilots = (1, 2, 3, 4, 6, 8, 16)
    points = [*(stored("site", "pilots", f"episode_steps={count}") for count in pilots), stored("site", "three-users")]

    def line(label: str, method: str) -> list[str]:
        forms = ([rows[name] for name in (method, f"{method}-probe") if name in rows] for rows in points)
        return [label, *(f"{max(float(row['final_score']) for row in found):.3f}" for found in forms)]

    return [
        ["Pilots", *map(str, pilots), "5, with three users"],
        line("**Recurrent**†", "recurrent"),
        line("Untrained", "untrained"),
        *(line(f"`{name}`", name) for name in ("fingerprint", "angular", "lmmse")),
        ["Lead at the last step", *(spread(rows["recurrent"], "final_rival_difference") for rows in points)],
    ]


@table
def codebook() -> Cells:
    rows = stored("codebook")
    labels = {"book": "`book`, with perfect CSI", "lookup": "`lookup`", "dqn": "**DQN**, five seeds of three minutes"}
    labels |= {"sweep": "`sweep`", "untrained": "`untrained`"}
    return [["Row", "Score", "Final score", "SE minus that of `lookup`, in bit/s/Hz"]] + [
        [
            label,
            spread(rows[name], "score"),
            plain(rows[name], "final_score"),
            spread(rows[name], "rival_difference", 2),
        ]
        for name, label in labels.items()
    ]


@table
def ddpg() -> Cells:
    tests = [stored("ddpg", name) for name in ("trained-on", "unseen")]
    labels = {"best": "`best`, handed WMMSE", "peak": "`peak`, handed WMMSE", "ddpg": "**DDPG**, own precoder"}
    labels |= {name: f"`{name}`" for name in ("zf", "mrt", "random-actions")}
    return [["Row", "On the training channel", "On unseen channels"]] + [
        [label, *(spread(rows[name], digits=2) for rows in tests)] for name, label in labels.items()
    ]


@table
def isac() -> Cells:
    rows = stored("isac", "agents")
    labels = {"best": "`best`, with perfect CSI", "agent": "**The agent**†, five seeds", "momentum": "`momentum`"}
    labels |= {"untrained": "The agent, untrained", "greedy": "`greedy`", "peak": "`peak`"}
    cells = [["Policy", "Penalised SE", "Minus `momentum`'s", "SE", "Feasible at the last step"]]
    for name, label in labels.items():
        row = rows[name]
        figures = spread(row, digits=2), spread(row, "rival_difference", 2), plain(row, "se", 2)
        cells.append([label, *figures, f"{float(row['final_feasible']):.0%}"])
    return cells


@table
def mimo() -> Cells:
    ours = (stored("mimo", point=f"snr_db={db}")[method] for db in (75, 95) for method in ("no-ris", "best"))
    return [
        ["bit/s/Hz", "75 dB, no surface", "75 dB", "95 dB, no surface", "95 dB"],
        ["Theirs, ±0.2", "11.44", "15.87", "34.89", "42.55"],
        ["`best`", *(spread(row, digits=2) for row in ours)],
    ]


@table
def active() -> Cells:
    passive, amplifying = (stored("active", name, "snr_db=110") for name in ("passive", "active"))
    return [
        ["Sum rate in bit/s/Hz", "No surface", "Passive", "Active"],
        ["A public rerun of their code", "16.8", "20.6", "39.2"],
        ["`best`", *(plain(row, digits=1) for row in (passive["no-ris"], passive["best"], amplifying["best"]))],
    ]


@table
def abeywickrama() -> Cells:
    sizes = (10, 20, 30, 40, 50)
    return [
        ["N", *map(str, sizes)],
        ["Published, practical RIS", "0.64", "1.23", "1.78", "2.27", "2.73"],
        ["`fp`", *(plain(stored("paper", "abeywickrama", f"n_elements={n}")["fp"]) for n in sizes)],
    ]


@table
def guo() -> Cells:
    points = [stored("guo", "power", f"tx_power_dbm={dbm}, element=ideal, rho_b=0, rho_u=0") for dbm in (0, 5, 10)]

    def in_nats(label: str, method: str) -> list[str]:
        return [label, *(spread(rows[method], unit=math.log(2)) for rows in points)]

    return [
        ["Transmit power", "0 dBm", "5 dBm", "10 dBm"],
        ["Published, no RIS", "0.581", "1.059", "1.694"],
        in_nats("Ours, no RIS", "no-ris"),
        ["Published, with the RIS", "0.935", "", ""],
        in_nats("`wmmse`", "wmmse"),
        in_nats("`best`", "best"),
    ]


def renewed(page: Path) -> str:
    """The text of `page` with each marked table made anew."""

    def markdown(found: Any) -> str:
        head, *body = TABLES[found[1]]()
        numeric = (any(re.match(r"[+-]?\d", row[column]) for row in body) for column in range(len(head)))
        rule = "|" + "".join("--:|" if right else "---|" for right in numeric) + "\n"
        first, *others = (f"| {' | '.join(row)} |\n" for row in (head, *body))
        return f"<!-- table {found[1]} -->\n\n{first}{rule}{''.join(others)}"

    return re.sub(r"<!-- table (\w+) -->\n(?:\n(?:\|.*\n)+)?", markdown, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        store(Path(name))
    for path in PAGES:
        path.write_text(renewed(path), encoding="utf-8")
