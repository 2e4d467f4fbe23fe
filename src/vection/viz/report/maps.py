"""The charts that are seen from above."""

from collections.abc import Iterable, Mapping
from math import ceil

import numpy as np

from vection.data.result import Result, Trajectory
from vection.geometry import Array
from vection.viz.colours import PARKED_COLOUR, Colour, colour_of, css, css_colour_of
from vection.viz.report.charts import BLUE, INK, PATH_STYLES, Chart, axis, layout, line
from vection.viz.report.thinning import Clock

TICK_S, MAX_TICKS = 2, 30
MAX_NUMBERED = 100  # parked cars; the ids of more would hide the road, so they show only under the pointer
FOOTPRINT = np.array([(-5, 5), (3.5, 5), (5, 0), (3.5, -5), (-5, -5), (-5, 5), (np.nan, np.nan)]) / 10


class Maps:
    """`paths` are the rig's, by their names in `PATH_STYLES`."""

    def __init__(self, result: Result, paths: Mapping[str, Trajectory]) -> None:
        self._result, self._paths, self._clock = result, paths, Clock(result.frames["t_ns"])

    def among_bodies(self, bodies: Mapping[int, Trajectory]) -> Chart:
        data = [self._conflict()] if self._result.frames["conflict"].any() else []
        data += self._rig()
        for id, path in bodies.items():
            data.append(self._line(f"body {id}", path, color=css_colour_of(id), width=1.5, dash="dot"))
        x, y = self._result.trajectory.poses[:1, :2, 3].T
        data.append(line("start", x, y) | {"mode": "markers", "marker": {"color": INK, "size": 9}})
        return _map(data, 480)

    def among_cars(self, moving: Mapping[int, Trajectory], parked: Mapping[int, Trajectory]) -> Chart:
        data = self._rig() + self._parked(parked)
        for id, path in moving.items():
            name, (poses, times) = f"car {id}", self._ticks(path)
            data += [
                self._line(name, path, color=css_colour_of(id), width=1.5) | {"legendgroup": name, "showlegend": False},
                _footprints(name, poses, self._result.cars[id].size, colour_of(id)),
                _texts(name, poses, times, INK),
            ]
        dots = {"mode": "markers+text", "marker": {"color": BLUE, "size": 7}, "textposition": "bottom center"}
        data.append(_texts("revised", *self._ticks(self._result.trajectory), BLUE) | dots)
        return _map(data, 560)

    def _rig(self) -> list[Chart]:
        return [self._line(name, path, **PATH_STYLES[name]) for name, path in self._paths.items()]

    def _conflict(self) -> Chart:
        """The pieces of the rig's path that hold a frame in conflict."""
        frames, path = self._result.frames, self._result.trajectory
        seconds, places = self._clock.thinned(path.t_ns, path.poses[:, :2, 3])
        so_far = np.searchsorted(self._clock.seconds(frames["t_ns"][frames["conflict"] > 0]), seconds, "right")
        shown = np.diff(so_far, prepend=so_far[:1]) > 0
        shown[:-1] |= shown[1:]
        x, y = np.where(shown, places.T, np.nan)
        return line("conflict", x, y, color="rgba(240,125,18,0.3)", width=12)

    def _parked(self, parked: Mapping[int, Trajectory]) -> list[Chart]:
        if not parked:
            return []
        poses = np.array([path.poses[-1] for path in parked.values()])
        shapes = _footprints("parked", poses, np.array([self._result.cars[id].size for id in parked]), PARKED_COLOUR)
        if len(parked) > MAX_NUMBERED:
            return [shapes | {"hoveron": "points", "hovertext": [f"car {id}" for id in parked for _ in FOOTPRINT]}]
        return [shapes, _texts("parked", poses, map(str, parked), INK)]

    def _line(self, name: str, path: Trajectory, **style: object) -> Chart:
        x, y = self._clock.thinned(path.t_ns, path.poses[:, :2, 3])[1].T
        return line(name, x, y, **style)

    def _ticks(self, path: Trajectory) -> tuple[Array, list[str]]:
        """The poses at whole steps of time, so that cars and rig are marked at the same moments; or else the first."""
        seconds, step_s = self._clock.seconds(path.t_ns), TICK_S * max(ceil(self._clock.span_s / MAX_TICKS / TICK_S), 1)
        rows = np.flatnonzero(np.diff(seconds // step_s, prepend=np.ceil(seconds[:1] / step_s) - 1))
        rows = rows if len(rows) else np.arange(len(path))[:1]
        return path.poses[rows], [f"{one:.0f} s" for one in seconds[rows]]


def _map(data: list[Chart], height: int) -> Chart:
    axes = {"xaxis": axis("x [m]"), "yaxis": axis("y [m]") | {"scaleanchor": "x"}}
    return {"data": data, "layout": layout(height) | axes}


def _footprints(name: str, poses: Array, sizes: Array, colour: Colour) -> Chart:
    """Each is pointed at its front."""
    corners = (FOOTPRINT * sizes[..., None, :2]) @ poses[:, :2, :2].mT + poses[:, None, :2, 3]
    x, y = corners.reshape(-1, 2).T
    fill = {"fill": "toself", "fillcolor": "rgba({},{},{},0.45)".format(*colour), "legendgroup": name}
    return line(name, x, y, color=css(colour), width=1) | fill


def _texts(group: str, poses: Array, texts: Iterable[str], colour: str) -> Chart:
    style: Chart = {"mode": "text", "text": list(texts), "textfont": {"size": 10, "color": colour}}
    style |= {"textposition": "top center", "hoverinfo": "skip", "legendgroup": group, "showlegend": False}
    return line(f"{group}: labels", poses[:, 0, 3], poses[:, 1, 3]) | style
