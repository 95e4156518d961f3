import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import agents
import risgym

SMALL = {"surface": (2, 4), "n_antennas": 2, "action": "codebook", "observation": "feedback", "episode_steps": 6}
PHASES = np.random.default_rng(0).uniform(-3, 3, (5, 8))


def made(codebook, **options):
    return gym.make("risgym/Link-v0", **SMALL | options, codebook=codebook)


def test_an_action_is_a_patterns_number_and_the_observation_holds_every_reading():
    check_env((env := made(PHASES)).unwrapped, skip_render_check=True)
    env.reset(seed=0)
    for pick in (3, np.int64(1)):
        observation, reward, *_, info = env.step(pick)
        assert info["phases"] == pytest.approx(PHASES[pick])
        assert reward == pytest.approx(env.unwrapped.link.spectral_efficiency(PHASES[pick]))
    shown = env.unwrapped.task.decode(observation)
    assert (env.action_space, shown["tried"].tolist(), shown["steps_left"]) == (
        gym.spaces.Discrete(5),
        [0, 1, 0, 1, 0],
        4,
    )
    assert shown["readings"][[1, 3]] == pytest.approx(env.unwrapped.link.spectral_efficiency(PHASES[[1, 3]]), abs=1e-5)
    with pytest.raises(ValueError, match="integers from 0 to 4"):
        env.step(5)


def test_a_codebook_comes_from_files_or_the_dft(tmp_path, caplog):
    np.save(tmp_path / "book.npy", PHASES), np.savetxt(tmp_path / "book.csv", PHASES, delimiter=",")
    (tmp_path / "book.json").write_text('["0x83", "0x0a"]')
    for name in ("book.npy", "book.csv"):
        assert made(tmp_path / name).unwrapped.task.codebook.phases == pytest.approx(PHASES)
    assert "split at commas; 5 patterns in rows; radians, with the elements from left to right" in caplog.text
    task = made(tmp_path / "book.json", bits=1).unwrapped.task
    assert task.codebook.phases[0].tolist() == [task.surface_element.states[k] for k in (1, 0, 0, 0, 0, 0, 1, 1)]
    beams = np.exp(1j * made("dft").unwrapped.task.codebook.phases).reshape(8, 2, 4)
    assert abs(np.fft.fft2(beams)).reshape(8, 8) == pytest.approx(8 * np.eye(8), abs=1e-9)


@pytest.mark.slow
def test_a_report_tells_the_books_loss_from_the_searchs_and_a_learned_book_loses_less():
    learned, dft = (agents.evaluate(episodes=200, bound=False, **SMALL, codebook=book) for book in (8, "dft"))
    assert learned["fp"].se == pytest.approx(
        agents.evaluate(episodes=200, bound=False, surface=(2, 4), n_antennas=2)["fp"].se
    )
    assert dft["book"].se + 0.03 < learned["book"].se < learned["fp"].se
    assert {learned.rival, dft.rival} <= {"sweep", "lookup"}
    for name in ("sweep", "lookup"):
        assert dft["random"].se + 0.2 < dft[name].se < dft["book"].se


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"codebook": None}, "go together"),
        ({"action": "absolute"}, "go together"),
        ({"codebook": PHASES[:, :7]}, "patterns of 8 phases"),
        ({"codebook": np.degrees(PHASES)}, "radians"),
        ({"bits": 1}, "cannot reach"),
        ({"ris": "active"}, "phases only"),
        ({"codebook": "dft", "surface": (256, 256)}, "2 to 16 patterns of 65,536 phases"),
        ({"codebook": 64, "surface": (256, 256)}, "2 to 16 patterns of 65,536 phases"),
        ({"codebook": np.exp(1j * PHASES) * (PHASES > 0)}, "no phase"),
        ({"codebook": 1}, "number of patterns"),
    ],
)
def test_a_codebook_that_does_not_fit_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make("risgym/Link-v0", **SMALL | {"codebook": PHASES} | options)


def test_an_array_may_hold_coefficients_or_states(caplog):
    assert made(0.3 * np.exp(1j * PHASES)).unwrapped.task.codebook.phases == pytest.approx(PHASES)
    states = (PHASES > 0).astype(int)
    assert made(states, bits=1).unwrapped.task.codebook.phases == pytest.approx(np.pi * (states - 1))
    assert "Warning" not in caplog.text
    assert made(states).unwrapped.task.codebook.phases == pytest.approx(states)
    assert "whole numbers are taken as radians" in caplog.text
    made(np.zeros((2, 8)))
    assert "patterns are the same" in caplog.text


def test_a_file_takes_its_options_beside_its_path(tmp_path):
    np.save(path := tmp_path / "degrees.npy", np.degrees(PHASES).T)
    codebook = made({"path": path, "unit": "deg", "patterns_in": "columns"}).unwrapped.task.codebook
    assert codebook.phases == pytest.approx(PHASES)


def test_a_real_surface_takes_patterns_of_states():
    room, book = risgym.SimulatedRoom((2, 4), 4), np.random.default_rng(0).integers(4, size=(3, 2, 4))
    env = risgym.LabEnv(room, (2, 4), 4, action="codebook", codebook=book)
    env.reset(seed=0)
    assert [env.step(k)[4]["pattern"].tolist() for k in range(3)] == book.tolist()


@pytest.mark.parametrize("algorithm", ["dqn", "ppo"])
@pytest.mark.slow
def test_an_agent_learns_to_pick(algorithm, tmp_path):
    options = SMALL | {"codebook": "dft", "episode_steps": 4}
    settings = {"algorithm": algorithm, "timesteps": 16384, "n_envs": 32, "width": 64, "validation_episodes": 64}
    agents.train("Link-v0", tmp_path / "run", settings=settings, **options)
    report = agents.evaluate({"agent": tmp_path / "run"}, episodes=200, bound=False, **options)
    assert report["agent"].se > max(report["untrained"].se + 0.1, report["sweep"].se - 0.2)
    with pytest.raises(ValueError, match="trained with codebook"):
        agents.load(tmp_path / "run", made(PHASES))
