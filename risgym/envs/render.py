"""Pictures of an episode. Matplotlib is imported only when a frame is drawn."""

import logging
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from risgym import checks
from risgym.angles import wrap
from risgym.checks import Array
from risgym.envs import flight_map
from risgym.envs.core import Core
from risgym.envs.link_model import LinkResult
from risgym.system.utilities.rates import SumRate

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 4}
_FIGURE: dict[str, Any] = {"figsize": (10.4, 3.2), "dpi": 100}


class Display:
    """Keeps the value of the present episode and draws it, as an array or in a window (member 0 only)."""

    def __init__(self, core: Core, mode: str | None) -> None:
        if mode is not None:
            checks.choice("render_mode", mode, METADATA["render_modes"])
        self._core = core
        self._mode = mode
        self._results: list[LinkResult] = []
        self._places: list[list[dict[str, Array]]] = []  # by step and member, where something moves
        self._window: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_window": None}

    def record(self) -> None:
        """Note the core's state after a reset or a step."""
        if self._mode is None:
            return
        del self._results[self._core.steps :]
        self._results.append(self._core.result)
        if self._core.scenario.moves:
            del self._places[self._core.steps :]
            self._places.append([flight_map.places(self._core, member) for member in range(self._core.size)])
        if self._mode == "human":
            self._show()

    def frame(self, member: int) -> Array | None:
        """An (H, W, 3) uint8 picture in "rgb_array" mode."""
        if self._mode != "rgb_array":
            return None
        if not self._results:
            raise ResetNeeded("call reset() before render()")
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        canvas = FigureCanvasAgg(Figure(**_FIGURE))
        self._draw(canvas.figure, member)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def _show(self) -> None:
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure(**_FIGURE)
        if self._window.canvas.required_interactive_framework is None:
            logging.getLogger("risgym").warning("render_mode='human' found no screen to draw on; use 'rgb_array'")
            self.close()
            self._mode = None
            return
        self._window.clear()
        self._draw(self._window, 0)
        pyplot.pause(1 / METADATA["render_fps"])

    def _draw(self, figure: Any, member: int) -> None:
        scenario = self._core.scenario
        if scenario.moves or scenario.time_division:
            self._draw_dynamics(figure, member)
        else:
            self._draw_surface(figure, member)

    def _draw_dynamics(self, figure: Any, member: int) -> None:
        """The map if something moves, each user's state, and the rates so far."""
        core = self._core
        scenario = core.scenario
        shown = flight_map.per_user(core, member)
        widths = [width for width, is_drawn in ((1.5, scenario.moves), (0.7, shown), (1.2, True)) if is_drawn]
        panels = list(figure.subplots(1, len(widths), width_ratios=widths, squeeze=False).flat)
        figure.subplots_adjust(left=0.07, right=0.98, bottom=0.16, top=0.89, wspace=0.25)
        if scenario.moves:
            scene = panels.pop(0)
            history = [step[member] for step in self._places]
            amounts = np.abs(shown[1]) if shown else np.zeros(scenario.n_users)
            flight_map.draw_paths(scene, history, scenario.moves, color="#0072B2")
            dot_areas = 16 + 200 * amounts / max(amounts.max(), 1)
            flight_map.draw_scene(scene, history[-1], scenario.utility.listeners, dot_areas)
            scene.set_title(f"Step {core.steps} (triangle: base station, square: surface)", size=10)
        if shown:
            bars = panels.pop(0)
            bars.bar(range(scenario.n_users), shown[1].astype(float), color="#D55E00")
            bars.set(xlabel="User", title=_plain(shown[0].capitalize()[:24]))
            bars.locator_params(axis="x", integer=True)
        self._draw_progress(panels[0], member)

    def _draw_surface(self, figure: Any, member: int) -> None:
        core = self._core
        element = core.scenario.effective_element
        theta = core.phases[member]
        amplitude = element.amplitude(theta)
        colours = {
            "c": np.degrees(theta),
            "cmap": "twilight",
            "vmin": -180,
            "vmax": 180,
            "edgecolors": "0.25",
            "lw": 0.4,
        }
        surface, curve, *further, progress = figure.subplots(1, 4 if core.controls.size else 3)
        figure.subplots_adjust(left=0.02, right=0.98, bottom=0.16, top=0.89, wspace=0.28 + 0.14 * len(further))

        rows, columns = core.scenario.surface
        # An element's second phase is drawn on a second surface, above the first.
        rows *= core.scenario.ris.phases_per_element
        row, column = np.divmod(np.arange(len(theta)), columns)
        dots = surface.scatter(
            column, row, s=((150 - 45 * len(further)) / max(rows, columns, 4) * amplitude) ** 2, **colours
        )
        if len(theta) > core.scenario.n_elements:
            surface.axhline((rows - 1) / 2, color="0.4", lw=0.8)
            surface.set_xlabel("Below: reflected\nAbove: transmitted", size=8)
        surface.set(xlim=(-0.6, columns - 0.4), ylim=(-0.6, rows - 0.4), xticks=[], yticks=[])
        surface.set_title("Size: amplitude" if core.scenario.ris.controls else "Surface (size: amplitude)")
        figure.colorbar(dots, ax=surface, ticks=[-180, 0, 180], format="%d°")

        reach = np.sort(wrap(element.grid(360)))
        curve.plot(
            np.degrees(reach), element.amplitude(reach), ".", color="0.7", ms=2 if element.states is None else 12
        )
        curve.scatter(np.degrees(theta), amplitude, zorder=3, **colours)
        curve.set(
            xlim=(-190, 190), ylim=(0, 1.15), xticks=range(-180, 181, 90), xlabel="Phase (deg)", ylabel="Amplitude"
        )
        curve.set_title("Elements on their curve")

        for axes in further:
            names = core.scenario.ris.controls
            for name, values in zip(names, core.controls[member].reshape(len(names), -1), strict=True):
                axes.plot(values, ".", label=_plain(name))
            axes.set(ylim=(-1.1, 1.1), xlabel="Element", title=f"Control: {_plain(', '.join(names)[:16])}")
        self._draw_progress(progress, member)

    def _draw_progress(self, progress: Any, member: int) -> None:
        core = self._core
        utility = self._core.scenario.utility
        if core.scenario.dynamics:  # whose reward is no function of one step's rates
            utility = SumRate()
        se = [(result.se if core.scenario.dynamics else result.value)[member] for result in self._results]
        rates = [core.link_model.rates(result, core.sigma2)[member] for result in self._results]
        progress.plot(se, "o-", ms=4, label="weighted sum" if isinstance(utility, SumRate) else _plain(utility.name))
        if with_rates := core.link_model.user_axis and utility.unit == "bit/s/Hz":
            progress.plot(rates, ".-", color="0.55", lw=0.8, ms=3)[0].set_label("each user")
            progress.legend(loc="center right", fontsize=8, frameon=False)
        progress.set(
            xlim=(-0.3, max(core.scenario.episode_steps, core.steps) + 0.3), xlabel="Step", ylabel=_plain(utility.unit)
        )
        limits = 1.15 * min(0, *se), 1.15 * max(0, *se, np.max(rates) if with_rates else 0)
        progress.set(ylim=limits if any(limits) else (0, 1), title=f"{_plain(utility.name)} {se[-1]:.2f}")
        progress.locator_params(axis="x", integer=True)


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
