"""The sources of channels. A scenario gets the first one that suits it."""

from risgym.channels.fading import Fading
from risgym.channels.motion import Doppler, GaussMarkov
from risgym.channels.moving import Moving
from risgym.channels.replay import Drawn, Replay
from risgym.channels.source import Source
from risgym.channels.traced import Traced

SOURCES: list[type[Source]] = [Replay, Drawn, Traced, Moving, Fading, GaussMarkov, Doppler]
