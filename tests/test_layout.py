"""The rules of docs/architecture.md."""

import gymnasium as gym
import numpy as np
import pytest

import agents
import solvers
from risgym.channels import registry as sources
from risgym.channels.hops import Hops
from risgym.channels.source import Source
from risgym.envs.sensors import registry as sensors
from risgym.envs.sensors.base import Sensor
from solvers import dispatch
from solvers.methods.base import Fixed
from solvers.policies import registry as baselines
from solvers.policies.base import CorePolicy


class Clock(Sensor):
    def high(self):
        return np.ones(1)

    def observe(self, world):
        return np.full((world.size, 1), world.steps / 8, np.float32)


class Flat(Source):
    mobility = "flat"

    @classmethod
    def suits(cls, model):
        return model.mobility == cls.mobility

    def draw(self, streams, picks=None):
        self._hold(Hops.of(np.full((len(streams.main), 10), 1j), np.ones((len(streams.main), 10, 36))))


class Still(CorePolicy):
    observations = ("clock",)

    def _action(self, core, observation):
        return core.action_for(core.theta)


def test_a_new_sensor_source_and_rival_need_one_registry_line_each(monkeypatch):
    monkeypatch.setitem(sensors.SENSORS, "clock", Clock)
    monkeypatch.setitem(baselines.BASELINES, "still", Still)
    sources.SOURCES.insert(0, Flat)
    try:
        options = {"observation": "clock", "mobility": "flat"}
        env = gym.make("risgym/Link-v0", **options)
        env.reset(seed=0)
        assert env.step(np.zeros(36))[0].tolist() == [0.125]
        report = agents.evaluate(episodes=2, bound=False, **options)
    finally:
        sources.SOURCES.remove(Flat)
    assert report.rival == "still"
    assert report["still"].se == pytest.approx(solvers.solve(env.unwrapped.link, "peak").se)


def test_a_new_method_needs_one_registry_line(monkeypatch):
    monkeypatch.setitem(dispatch._REGISTRY, "zero", [Fixed(lambda element, shape, seed: np.zeros(shape))])
    env = gym.make("risgym/Link-v0")
    env.reset(seed=0)
    monkeypatch.setattr(dispatch, "METHODS", tuple(dispatch._REGISTRY))
    assert solvers.solve(env.unwrapped.link, "zero").se == env.unwrapped.link.spectral_efficiency(np.zeros(36))
