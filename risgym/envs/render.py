"""Pictures of an episode. Matplotlib is imported only when a frame is drawn."""

import logging
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from risgym import checks
from risgym.angles import wrap
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.serving import Served

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 4}
_FIGURE: dict[str, Any] = {"figsize": (10.4, 3.2), "dpi": 100}


class Display:
    """Keeps the SE of the present episode and draws it, as an array or in a window (member 0 only)."""

    def __init__(self, core: Core, mode: str | None) -> None:
        if mode is not None:
            checks.choice("render_mode", mode, METADATA["render_modes"])
        self._core, self._mode = core, mode
        self._served: list[Served] = []
        self._window: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_window": None}

    def record(self) -> None:
        """Note the core's state after a reset or a step."""
        if self._mode is None:
            return
        del self._served[self._core.steps :]
        self._served.append(self._core.served)
        if self._mode == "human":
            self._show()

    def frame(self, member: int) -> Array | None:
        """An (H, W, 3) uint8 picture in "rgb_array" mode."""
        if self._mode != "rgb_array":
            return None
        if not self._served:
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
        core = self._core
        element, theta = core.scenario.effective_element, core.phases[member]
        amplitude = element.amplitude(theta)
        colours = {
            "c": np.degrees(theta),
            "cmap": "twilight",
            "vmin": -180,
            "vmax": 180,
            "edgecolors": "0.25",
            "lw": 0.4,
        }
        surface, curve, progress = figure.subplots(1, 3)
        figure.subplots_adjust(left=0.02, right=0.98, bottom=0.16, top=0.89, wspace=0.28)

        rows, columns = core.scenario.surface
        row, column = np.divmod(np.arange(len(theta)), columns)
        dots = surface.scatter(column, row, s=(150 / max(rows, columns, 4) * amplitude) ** 2, **colours)
        surface.set(xlim=(-0.6, columns - 0.4), ylim=(-0.6, rows - 0.4), xticks=[], yticks=[])
        surface.set_title("Surface (size: amplitude)")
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

        se = [served.se[member] for served in self._served]
        rates = [core.serving.rates(served, core.sigma2)[member] for served in self._served]
        progress.plot(se, "o-", ms=4, label="weighted sum")
        if core.serving.user_axis:
            progress.plot(rates, ".-", color="0.55", lw=0.8, ms=3)[0].set_label("each user")
            progress.legend(loc="center right", fontsize=8, frameon=False)
        progress.set(xlim=(-0.3, max(core.scenario.episode_steps, core.steps) + 0.3), xlabel="Step", ylabel="bit/s/Hz")
        progress.set(ylim=(0, 1.15 * max(*se, np.max(rates)) or 1), title=f"SE {se[-1]:.2f}")
        progress.locator_params(axis="x", integer=True)
