import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
import risgym
from agents.algorithms.choosing import choose_settings
from agents.scoring.episodes import play
from agents.scoring.evaluation import held_out

SMALL = {"n_users": 2, "n_antennas": 2, "n_elements": 2, "episode_steps": 4}


class Investment(risgym.Dynamics):
    """An action costs its size now, and returns twice that a step later.

    Over four steps, doing nothing earns 0 a step, a myopic policy -1/2, and the best policy 1.
    """

    action_size = 1

    def reset(self, task, rng):
        return {"invested": torch.zeros(len(rng))}

    def step(self, state, action, outcome, reward, rng):
        return {"invested": action[:, 0]}, 2 * state["invested"] - action[:, 0]


@pytest.mark.parametrize("access", ["sdma", "tdma"])
@pytest.mark.parametrize(("algorithm", "timesteps"), [("ppo", 3072), ("sac", 2400), ("td3", 8000), ("episodic", 512)])
@pytest.mark.slow
def test_each_preset_learns_to_pay_now_for_a_later_reward(algorithm, timesteps, access, tmp_path):
    options = SMALL | {"dynamics": Investment(), "access": access}
    settings = {"algorithm": algorithm, "timesteps": timesteps, "n_envs": 32 if algorithm == "ppo" else 4}
    settings |= {"validation_episodes": 1} | ({"batch_size": 32} if algorithm in ("sac", "td3") else {})
    agent = agents.train("MultiUser-v0", tmp_path / "run", settings=settings, **options)
    assert play(agent, held_out("MultiUser-v0", options), 4, 0).value.mean() > 0.3


@pytest.mark.slow
def test_a_run_with_a_users_dynamics_is_resumed_only_when_they_are_given_again(tmp_path):
    settings = {"algorithm": "episodic", "timesteps": 64, "checkpoint_steps": 32, "n_envs": 4, "validation_episodes": 1}
    options = SMALL | {"dynamics": Investment(), "access": "tdma"}
    whole = agents.train("MultiUser-v0", tmp_path / "whole", settings=settings, **options)

    def interrupt(label, done, total):
        if label.startswith("training") and done > 32:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        agents.train("MultiUser-v0", tmp_path / "run", settings=settings, progress=interrupt, **options)
    with pytest.raises(ValueError, match="Investment"):
        agents.resume(tmp_path / "run")
    resumed = agents.resume(tmp_path / "run", dynamics=Investment())
    scenario = held_out("MultiUser-v0", options)
    assert play(resumed, scenario, 2, 0).value == pytest.approx(play(whole, scenario, 2, 0).value)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"algorithm": "gradient"}, "use episodic"),
        ({"policy": "memory"}, "neither reads the state of dynamics"),
        ({"policy": "unrolled"}, "neither reads the state of dynamics"),
        ({"policy": "recurrent", "algorithm": "episodic"}, "use policy='attention'"),
        ({"paired": True, "group_size": 2, "discount": 0}, "no switch_cost or dynamics"),
    ],
)
def test_what_assumes_a_myopic_task_is_refused(given, message):
    task = held_out("MultiUser-v0", SMALL | {"dynamics": Investment()}).task
    with pytest.raises(ValueError, match=message):
        choose_settings(task, given)


def test_demonstrations_are_refused_and_a_discount_of_0_is_warned_of(caplog):
    task = held_out("Flight-v0", SMALL).task
    with pytest.raises(ValueError, match="each step on its own"):
        choose_settings(task, {}, cloned=True)
    assert choose_settings(task, {}).discount == 1
    assert not caplog.text
    choose_settings(task, {"discount": 0})
    assert "discount=0" in caplog.text


@pytest.mark.parametrize(
    ("trained", "played"),
    [("Link-v0", "Flight-v0"), ("Energy-v0", "Flight-v0"), ("Flight-v0", "Link-v0"), ("Flight-v0", "Traffic-v0")],
)
def test_an_agent_is_refused_where_the_dynamics_are_others(trained, played):
    with pytest.raises(ValueError, match=r"was trained with|cannot act"):
        agents.pretrained(trained, gym.make(f"risgym/{played}"))


@pytest.mark.parametrize("name", ["Flight", "Traffic"])
def test_relabelling_any_number_of_users_only_relabels_their_shares(name):
    env = gym.make(f"risgym/{name}-v0", n_users=7)
    task = env.unwrapped.task
    network = agents.pretrained(f"{name}-v0", env).policy
    env.reset(seed=0)
    for _ in range(5):
        observation = torch.tensor(env.step(np.full(9, 0.5))[0])[None]
    order = np.random.default_rng(0).permutation(7)
    parts = task.observation_layout.split(observation)
    position, of_users = parts["dynamics"][:, :3], parts["dynamics"][:, 3:]
    parts["measurement"] = parts["measurement"][:, order]
    parts["users"] = parts["users"].reshape(1, 7, 3)[:, order].flatten(1)
    parts["dynamics"] = torch.cat([position, of_users.reshape(1, -1, 7)[..., order].flatten(1)], dim=1)
    action, relabelled = (network(shown, None)[0][0] for shown in (observation, task.observation_layout.join(parts)))
    assert action[:7].std() > 0.1
    torch.testing.assert_close(relabelled, action[[*order, 7, 8]], atol=1e-3, rtol=0)
