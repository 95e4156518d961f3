"""What an exported file says about itself, for someone who has no risgym."""

import inspect
import sys
from typing import Any

import numpy as np

from risgym.envs.layout import Layout
from risgym.envs.task import Task
from risgym.files.storage.stored import header

_RATES = "Each user's rate in the coming step, had it all the time, over 4 bit/s/Hz."
_PLACES = (
    " A position is (metres - frame.centre) / frame.scale, a queue's backlog and arrivals are log(1 + data), and "
    "steps_left is a share of the episode."
)


def described(task: Task, env_id: str | None) -> dict[str, Any]:
    """How to build an observation, and how an action becomes phases. An SB3 model does not know its `env_id`."""
    actions, element = task.actions, task.surface_element
    layout = inspect.getdoc(sys.modules[task.sensor_type.__module__])
    observation: dict[str, Any] = {"kind": task.observation, "size": task.observation_size, "layout": layout}
    observation["parts"] = _sizes(task.observation_layout)
    observation["note"] = "Coefficients and gradients are divided by exp(j peak_phase). Further controls come last."
    meaning = {
        "absolute": "phase = centre + reach * action, then the nearest that the element can reach",
        "increment": "phase = the present phase + reach * action, then the nearest that the element can reach",
        "discrete": "phase = states[action]",
        "codebook": "phases = options.codebook[action]",
    }[task.action]
    action: dict[str, Any] = {
        "kind": task.action,
        "meaning": meaning,
        "centre": getattr(actions, "centre", None),
        "reach": actions.reach,
    }
    action["states"] = None if element.states is None else np.asarray(element.states).tolist()
    action["parts"] = {"phases": 0, "controls": 0, "precoder": 0} | _sizes(task.action_layout)
    action["parts"]["phases"] = task.n_phases  # also where one index of a codebook sets them all
    if task.dynamics:
        observation["dynamics"] = {name: list(shape) for name, shape in task.dynamics.observed.items()}
        observation["note"] = observation["note"].replace("come last", "follow") + _PLACES
    if task.access == "tdma":
        observation |= {"kind": task.shown, "layout": _RATES, "note": _PLACES.strip()}
        meaning = "each user's time share is in proportion to 1 + action"
        action = {"kind": "shares", "meaning": meaning, "parts": _sizes(task.action_layout)}
    if task.moves:
        frame = task.geometry.frame
        observation["frame"] = {"centre": frame.centre.tolist(), "scale": frame.scale}
    about = {"env": env_id, "options": task._described(Task), "peak_phase": element.peak_phase}
    return header("export") | about | {"observation": observation, "action": action}


def _sizes(layout: Layout) -> dict[str, int]:
    return {name: where.stop - where.start for name, where in layout.slices.items()}
