import gymnasium as gym
import pytest


@pytest.mark.parametrize(
    ("option", "limit"),
    [
        ("n_subcarriers", "OFDM"),
        ("n_user_antennas", "set user_antennas"),
        ("star", "ris='star'"),
        ("active_ris", "active"),
    ],
)
def test_a_guessed_option_gets_the_limit_and_no_near_miss(option, limit, cli):
    with pytest.raises(ValueError, match=f"there is no env option .*{limit}") as caught:
        gym.make("risgym/Link-v0", **{option: 2})
    assert "did you mean" not in str(caught.value)
    assert limit in cli("evaluate", "--set", f"{option}=2", code=2).stderr
