import csv
import json
import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import agents
import risgym
from risgym.channels.geometry import Geometry
from risgym.envs.scenario import OPTIONS
from risgym_scripts.output import plots
from risgym_scripts.studies.axes import abscissa, label_of
from risgym_scripts.studies.look import spans_decades
from solvers.policies.registry import NAMES

SMALL = {"n_antennas": 2, "n_elements": 4}
STUDY = 'episodes = 6\nmethods = ["rivals"]\n[options]\nn_antennas = 2\nn_elements = 4\n'


def curves(axes):
    return {line.get_label(): (list(line.get_xdata()), list(line.get_ydata())) for line in axes.lines}


def test_a_surfaces_position_is_an_axis_and_no_title_is_json(sweep, drawn):
    grid = "[grid]\ngeometry = [{ ris = [95, 0] }, { ris = [5, 0] }]\nrician_factor = [{ direct = 0 }, { bs_ris = 2 }]"
    rows = json.loads(sweep(f"{STUDY}snr_db = 130\ngeometry.user = [100, 5]\n{grid}", "--json").stdout)["rows"]
    first, second = drawn["out/sweep.png"].axes
    assert (first.get_title(), second.get_title()) == ("rician_factor.direct=0", "rician_factor.bs_ris=2")
    assert first.get_xlabel() == "RIS position, x (m)"
    far, near = (row["se"] for row in rows if row["method"] == "fp" and "direct" in row["rician_factor"])
    assert curves(first)["fp (perfect CSI)"] == ([5, 95], [near, far])


def test_overlaid_panels_share_one_pair_of_axes_and_a_curve_that_they_share_is_drawn_once(sweep, drawn):
    grid = "[grid]\nsnr_db = [-10, 0]\nalpha_min = [0.2, 0.9]\n[figure]\noverlay = true\nshow = ['fp', 'no-ris']"
    rows = json.loads(sweep(STUDY.replace("rivals", "no-ris") + grid, "--json").stdout)["rows"]
    (axes,) = drawn["out/sweep.png"].axes
    found = curves(axes)
    assert list(found) == ["fp, alpha_min=0.2", "fp, alpha_min=0.9", "no-ris"]
    assert found["fp, alpha_min=0.9"][1] == [r["se"] for r in rows if (r["method"], r["alpha_min"]) == ("fp", 0.9)]
    assert len({line.get_color() for line in axes.lines}) == 3
    assert "figure.overlay needs curves" in sweep(STUDY + "[figure]\noverlay = true", code=2).stderr


def test_positions_off_a_line_lie_at_their_distance_along_the_path():
    x = abscissa([{"geometry.ris": place} for place in ([0, 0], [3, 4], [3, 4, 2])])
    assert (x.label, x.ticks) == ("RIS position (m)", {0: "(0, 0)", 5: "(3, 4)", 7: "(3, 4, 2)"})
    assert abscissa([{"snr_db": [-10, 0]}, {"snr_db": [0, 10]}]) is None  # ranges are no positions


@pytest.mark.parametrize(("values", "log"), [([4, 40, 400], True), ([4, 16, 64], False), ([0, 1, 1000], False)])
def test_only_values_that_span_decades_get_a_log_axis(values, log):
    abscissa([{"n_elements": value} for value in values]).mark(axes := Figure().subplots(), spans_decades(values))
    assert (axes.get_xscale() == "log") == log


def test_every_numeric_option_has_a_label():
    words = {"element", "direct_link", "geometry", "spatial_correlation", "observation", "action", "channels", "split"}
    words |= {
        "user_weights",
        "precoder",
        "mobility",
        "phase_error",
        "site",
        "ris",
        "utility",
        "codebook",
        "constraints",
        "dynamics",
        "access",
    }
    keys = [*set(OPTIONS) - words, *(f"geometry.{field.name}" for field in fields(Geometry) if "_" in field.name)]
    assert [key for key in keys if label_of(key) == key] == [
        f"geometry.{name}" for name in ("user_area", "ris_faces_down", "air_to_ground")
    ]
    assert label_of("rician_factor.direct") == "Rician factor (power ratio), direct"


def test_the_last_step_is_plotted_on_request_and_every_step_is_kept(sweep, drawn):
    study = f'plot = "final_se"\n{STUDY}[grid]\nepisode_steps = [1, 3]'
    rows = [row for row in json.loads(sweep(study, "--json").stdout)["rows"] if row["method"] == "greedy"]
    (axes,) = drawn["out/sweep.png"].axes
    assert curves(axes)["greedy"] == ([1, 3], [row["final_se"] for row in rows])
    assert axes.get_ylabel() == "Last step's SE (bit/s/Hz)"

    # A greedy step does not depend on the episode's length, so shorter episodes end where the long one passes.
    ends = [agents.evaluate(episodes=6, bound=False, episode_steps=n, **SMALL)["greedy"].final_se for n in (1, 2, 3)]
    assert rows[1]["step_se"] == pytest.approx(ends)
    assert curves(drawn["out/steps/sweep.png"].axes[0])["greedy"] == ([1, 2, 3], rows[1]["step_se"])
    with open("out/steps.csv") as file:
        stored = [row for row in csv.DictReader(file) if (row["method"], row["episode_steps"]) == ("greedy", "3")]
    assert [float(row["se"]) for row in stored] == rows[1]["step_se"]


def test_an_agent_has_one_learning_curve_beside_levels_from_the_same_episodes(sweep, drawn):
    recipe = "seeds = [0, 1]\ntimesteps = 128\nn_envs = 16\nn_steps = 8\nvalidation_episodes = 8\noptions.snr_db = -5"
    sweep(STUDY.replace("rivals", "ppo") + f"csi_nmse_db = 0\n[grid]\nsnr_db = [-10, 0]\n[train.ppo]\n{recipe}")
    (axes,) = drawn["out/learning/sweep.png"].axes
    seeds = [np.genfromtxt(path, delimiter=",", names=True) for path in Path("out/runs").glob("*/curve.csv")]
    report = agents.evaluate(episodes=8, bound=False, split="validation", snr_db=-5, csi_nmse_db=0, **SMALL)
    rival = report.rival
    assert {label: y for label, (_, y) in curves(axes).items()} == {
        "ppo, 2 seeds": pytest.approx(np.mean([seed["se"] for seed in seeds], axis=0)),
        "fp, the optimiser": pytest.approx([seeds[0]["fp_se"][0]] * 2),
        f"{rival}, the strongest baseline": pytest.approx([report[rival].se] * 2),
    }
    assert axes.get_title() == "Link-v0, snr_db=-5"


@pytest.mark.filterwarnings("ignore::risgym.OptionWarning")
def test_a_gain_is_the_mean_power_over_the_optimisers_and_stands_beside_published_values(sweep, drawn):
    options = {"n_antennas": 1, "snr_db": -60, "episode_steps": 1, "element": "ideal"}
    study = (
        "methods = ['ao']\nepisodes = 50\noptimiser_gain_db = 20\npublished.theirs = [3, 4]\ngrid.n_elements = [4, 9]\n"
    )
    study += "".join(f"options.{key} = {value!r}\n" for key, value in options.items())
    rows = json.loads(sweep(study, "--json").stdout)["rows"]
    links = risgym.draw_links(50, seed=0, split="test", n_elements=9, **options)
    aligned = (abs(links.h_d) + abs(links.H).sum(axis=2)) ** 2
    blind = abs(links.channel(np.full(9, links.element.peak_phase))) ** 2
    gain = next(row["gain_db"] for row in rows if (row["method"], row["n_elements"]) == ("peak", 9))
    assert gain == pytest.approx(20 + 10 * np.log10(blind.mean() / aligned.mean()), abs=0.01)
    (axes,) = drawn["out/sweep.png"].axes
    assert (curves(axes)["theirs"], curves(axes)["peak"][1][1]) == (([4, 9], [3, 4]), gain)
    alone = study.replace("published.theirs = [3, 4]\ngrid.n_elements = [4, 9]", "options.n_elements = 9")
    assert f"{gain:.3f}" in sweep(alone).stdout
    assert "No gain is shown" in sweep(study.replace("-60", "0")).output
    assert "one value for each place" in sweep(study.replace("[3, 4]", "[3]"), code=2).stderr


def test_a_figure_table_redraws_at_its_exact_width_and_plays_nothing(sweep, drawn):
    study = STUDY.replace('"rivals"', '"rivals", "bound"') + "[grid]\nsnr_db = [-10, 0]\n"
    sweep(study)
    labels = r"{ fp = '$\\input{x}$ 5%', x = 'Power', y = 'Rate', title = '' }"
    result = sweep(f'{study}[figure]\nwidth_in = 3.5\nshow = ["peak", "fp"]\nlabels = {labels}')
    assert " 0 to do" in result.stderr
    (figure := drawn["out/sweep.png"]).savefig("figure.pdf")
    assert re.search(rb"/MediaBox \[ 0 0 252 ", Path("figure.pdf").read_bytes())
    texts = [text for text in figure.findobj(Text) if text.get_text()]
    assert min(text.get_fontsize() for text in texts) >= 8
    assert not any(text._preprocess_math(text.get_text())[1] for text in texts)
    assert [text.get_text()[:4] for text in figure.legends[0].texts] == ["peak", r"\$\\"]
    assert (figure.axes[1].get_xlabel(), figure.axes[0].get_ylabel(), figure.axes[0].get_title()) == (
        "Power",
        "Rate",
        "",
    )
    under, over = figure.axes[0].lines
    assert under.get_linewidth() > over.get_linewidth()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("show = ['gredy']", "did you mean 'greedy'"),
        ("labels.z = 'a'", "figure.labels key"),
        ("width_in = 0", "width_in"),
        ("intervals = 'bar'", "did you mean 'bars'"),
    ],
)
def test_a_mistake_in_the_figure_table_is_named(sweep, table, message):
    assert message in sweep(f"{STUDY}[figure]\n{table}", code=2).stderr


def test_intervals_are_bars_unless_bands_or_none_are_asked_for(sweep, drawn):
    study = STUDY.replace("rivals", "random") + "[grid]\nsnr_db = [-10, 0]\n[figure]\nshow = ['peak']\n"
    rows = [row for row in json.loads(sweep(study, "--json").stdout)["rows"] if row["method"] == "peak"]
    ends = [[[row["snr_db"], end] for end in row["se_interval"]] for row in rows]
    bars, _caps = drawn["out/sweep.png"].axes[0].collections
    np.testing.assert_allclose(bars.get_segments(), ends)
    sweep(study + "intervals = 'bands'")
    (band,) = drawn["out/sweep.png"].axes[0].collections
    np.testing.assert_allclose(np.unique(band.get_paths()[0].vertices, axis=0), np.concatenate(ends))
    sweep(study + "intervals = 'none'")
    assert not drawn["out/sweep.png"].axes[0].collections


@pytest.mark.parametrize("width", [3.5, 5.2])
def test_a_long_legend_fits_the_width_and_takes_under_a_third_of_the_figure(width):
    axes = (figure := Figure((width, 2.8), layout="constrained")).subplots()
    for name in [*(f"fingerprint-{k}" for k in range(11)), "a method with a name that is far too long for one line"]:
        axes.plot([0, 1], label=name)
    plots.legend_below(figure)
    box = figure.legends[0].get_window_extent()
    assert box.width <= figure.bbox.width
    assert box.height < figure.bbox.height / 3


def test_an_untrained_network_has_a_colour_of_its_own():
    agent = agents.pretrained("Link-v0")
    report = agents.evaluate({"a": agent, "b": agent}, episodes=2, bound=False, **SMALL)
    colours = {name: style["color"] for name, style in plots.row_looks(report.rows.values()).items()}
    untrained = [colours[name] for name, row in report.rows.items() if row.untrained_of]
    assert [list(colours.values()).count(colour) for colour in untrained] == [1, 1]


def test_no_two_curves_differ_in_colour_alone():
    styles = plots.looks([*(name for name in NAMES if "-observed" not in name and "-averaged" not in name), "a", "b"])
    assert len({(style["marker"], style["linestyle"]) for style in styles.values()}) == len(styles)
