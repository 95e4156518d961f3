from pathlib import Path

import gymnasium as gym
import pytest

from risgym_scripts.arguments.flags import env_options, layered
from risgym_scripts.studies.plan import plan

FILE = {"path": "a.mat", "convention": "hermitian"}
PLACES = {"ris": [1, 2], "user": [3, 4]}


@pytest.mark.parametrize(
    ("option", "old", "changes", "expected"),
    [
        ("geometry", PLACES, {"geometry": {"ris": [5, 6]}}, PLACES | {"ris": [5, 6]}),
        ("geometry", PLACES, {"geometry.ris": [5, 6]}, PLACES | {"ris": [5, 6]}),
        ("geometry", PLACES, {"geometry.ris": None}, {"user": [3, 4]}),
        ("geometry", None, {"geometry.ris": [5, 6], "geometry": PLACES}, PLACES | {"ris": [5, 6]}),
        ("geometry", PLACES, {"geometry": None}, None),
        ("geometry", PLACES, {"geometry.users": [[5, 6]]}, {"ris": [1, 2], "users": [[5, 6]]}),
        ("geometry", {}, {"geometry.user": [5, 6], "geometry.users": []}, {"user": [5, 6], "users": []}),
        (
            "geometry",
            {"user_area": {"centre": [1, 2], "radius": 3}},
            {"geometry.user_area.size": [4, 5]},
            {"user_area": {"centre": [1, 2], "size": [4, 5]}},
        ),
        ("rician_factor", 10, {"rician_factor.direct": 0}, {"direct": 0, "bs_ris": 10, "ris_user": 10}),
        ("rician_factor", {"direct": 0}, {"rician_factor": 3}, 3),
        ("phase_error", {"uniform": 1}, {"phase_error.von_mises": 2}, {"von_mises": 2}),
        ("channels", FILE, {"channels": {"user": 1}}, FILE | {"user": 1}),
        ("channels", FILE, {"channels": {"path": "b.mat"}}, {"path": "b.mat"}),
        ("channels", FILE, {"channels": "b.mat"}, "b.mat"),
        ("channels", FILE, {"channels.path": "b.mat"}, FILE | {"path": "b.mat"}),
        ("channels", {"convention": "hermitian"}, {"channels": "a.mat"}, FILE),
        ("element", "a.csv", {"element.discrete": True}, {"path": "a.csv", "discrete": True}),
        ("element", "a.csv", {"element": {"phi": 1}}, {"phi": 1}),
        ("element", {"gamma": 2}, {"element": {"phi": 1}}, {"gamma": 2, "phi": 1}),
        ("element", {"gamma": 2}, {"element": {"type": "circuit"}}, {"type": "circuit"}),
        ("element", "circuit", {"element.r_ohm": 1}, {"type": "circuit", "r_ohm": 1}),
    ],
)
def test_tables_merge_where_their_keys_still_apply(option, old, changes, expected):
    assert layered({option: old, "bits": 2}, changes) == {option: expected, "bits": 2}


def test_the_two_ways_to_shape_an_element_keep_each_others_values():
    assert layered({"element": {"gamma": 2}}, {"phi": 1}) == {"gamma": 2, "phi": 1}
    assert layered({"gamma": 2}, {"element.phi": 1}) == {"element": {"gamma": 2, "phi": 1}}
    assert layered({"gamma": 2}, {"element": "ideal"}) == {"element": "ideal"}
    assert layered({"element": "ideal"}, {"gamma": 2}) == {"gamma": 2}


def test_other_channels_bring_their_own_sizes():
    base = {"channels": FILE, "n_elements": 9, "n_users": 2}
    assert layered(base, {"channels": "b.mat"}) == {"channels": "b.mat"}
    assert layered(base, {"channels.user": 0}) == {"channels": FILE | {"user": 0}, "n_elements": 9}


def test_flags_add_up_to_options():
    flags = {"set_": ["geometry.ris=[1,2]"], "channels": "a.mat", "user": "all"}
    assert env_options(flags, {"geometry": {"user": [3, 4]}}) == {
        "geometry": PLACES,
        "channels": {"path": "a.mat", "user": "all"},
    }
    assert env_options({"user": "0"}, {"channels": FILE}) == {"channels": FILE | {"user": 0}}
    assert env_options({"channels": "mine:draw"}) == {"channels": "mine:draw"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"channels": "mine:draw", "user": "0"}, "--user says how to read a file"),
        ({"element": "circuit", "discrete": True}, "--discrete says how to read a file"),
        ({"channels": "a.mat", "set_": ["channels=b.mat"]}, "both by --set and by its own flag"),
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(flags, message):
    with pytest.raises(ValueError, match=message):
        env_options(flags)


@pytest.mark.parametrize("command", ["solve", "train", "evaluate", "record"])
def test_help_groups_the_shared_flags(cli, command):
    general, rest = cli(command, "-h").stdout.split("\nChannels:\n")
    channels, element = rest.split("\nElement:\n")
    assert "--overwrite" in general
    assert all(f"--{flag} " in channels for flag in ("variables", "axes", "user", "convention"))
    assert all(f"--{flag} " in element for flag in ("element", "phase-unit", "amplitude-unit", "discrete"))


@pytest.mark.parametrize("command", ["solve", "fit", "sweep", "record"])
def test_a_required_argument_is_asked_for(cli, command):
    assert "Missing" in cli(command, code=2).stderr


def test_a_dotted_key_changes_one_value_of_an_ids_geometry():
    own = gym.spec("risgym/Flight-v0").kwargs["geometry"]
    higher = {"set_": ["geometry.ris=[0,0,100]"]}
    assert env_options(higher | {"env": "Flight-v0"})["geometry"] == own | {"ris": [0, 0, 100]}
    assert env_options(higher, {}, "Flight-v0")["geometry"] == own | {"ris": [0, 0, 100]}
    assert env_options(higher, {"geometry": PLACES}, "Flight-v0")["geometry"] == PLACES | {"ris": [0, 0, 100]}
    assert env_options({"set_": ["geometry={ris=[1,2]}"], "env": "Flight-v0"})["geometry"] == {"ris": [1, 2]}

    (point,) = plan({"env": "Flight-v0", "grid": {"geometry": {"ris": [[0, 0, 100]]}}}, Path()).points
    assert point.options["geometry"] == own | {"ris": [0, 0, 100]}
