"""The values of the option `observation`."""

from risgym.envs.sensors.base import Sensor
from risgym.envs.sensors.csi import RawChannel
from risgym.envs.sensors.features import Features
from risgym.envs.sensors.feedback import Feedback
from risgym.envs.sensors.pilots import Pilots

SENSORS: dict[str, type[Sensor]] = {"features": Features, "csi": RawChannel, "feedback": Feedback, "pilots": Pilots}
