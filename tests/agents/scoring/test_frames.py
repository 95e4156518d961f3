import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import agents

SMALL = {"n_antennas": 2, "n_elements": 4, "episode_steps": 5}
WRAPPERS = {
    "stacked": lambda env, normalise: VecFrameStack(env, 3),
    "normalised, then stacked": lambda env, normalise: VecFrameStack(normalise(env), 3),
    "stacked, then normalised": lambda env, normalise: normalise(VecFrameStack(env, 3)),
}


@pytest.mark.parametrize("name", WRAPPERS)
def test_a_stacked_model_is_scored_as_sb3s_own_wrappers_play_it(name, tmp_path, caplog):
    def wrapped(normalise, **options):
        return WRAPPERS[name](agents.make_vec_env("Pilot-v0", 4, seed=0, **SMALL, **options), normalise)

    def scored(policy):
        return agents.evaluate({"mine": policy}, "Pilot-v0", episodes=4, bound=False, **SMALL).results["mine"][0].se

    def restored(env):
        env = VecNormalize.load(tmp_path / "statistics", env)
        env.training = False
        return env

    model = PPO("MlpPolicy", wrapped(VecNormalize), n_steps=16, n_epochs=1, seed=0).learn(64)
    model.policy.action_net.weight.data *= 100  # so that what it sees matters
    model.save(tmp_path / "model")
    if normaliser := model.get_vec_normalize_env():
        normaliser.save(tmp_path / "statistics")
    env, se = wrapped(restored, split="test"), []
    observations = env.reset()
    for _ in range(5):
        observations, *_, infos = env.step(model.predict(observations, deterministic=True)[0])
        se.append([info["se"] for info in infos])

    assert scored(model) == pytest.approx(np.mean(se, axis=0), rel=1e-5)
    loaded = PPO.load(tmp_path / "model", env=wrapped(restored) if normaliser else None)
    assert scored(loaded) == pytest.approx(np.mean(se, axis=0), rel=1e-5)
    assert "VecNormalize" not in caplog.text
    if normaliser:
        scored(PPO.load(tmp_path / "model"))
        assert "now has no VecNormalize" in caplog.text


def test_a_model_of_a_larger_env_is_not_taken_for_a_stack():
    model = PPO("MlpPolicy", agents.make_vec_env("Link-v0", n_elements=8))
    with pytest.raises(ValueError, match="observation shape"):
        agents.evaluate({"mine": model}, episodes=2, bound=False, **SMALL)
