"""The charts that are seen from above."""

from collections.abc import Mapping
from itertools import count

import numpy as np

from vection.data.result import Result, Trajectory
from vection.geometry import Array
from vection.viz.colours import PARKED_COLOUR, Colour, Palette, css
from vection.viz.report.charts import BLUE, CONFLICT, PATH_STYLES, Chart, axis, layout, line
from vection.viz.report.signposts import Signposts
from vection.viz.report.thinning import Clock

MAX_TICKS = 10
FOOTPRINT = np.array([(-5, 5), (3.5, 5), (5, 0), (3.5, -5), (-5, -5), (-5, 5), (np.nan, np.nan)]) / 10


class Maps:
    """`paths` are the rig's, by their names in `PATH_STYLES`."""

    def __init__(self, result: Result, paths: Mapping[str, Trajectory], palette: Palette) -> None:
        self._result, self._paths, self._palette = result, paths, palette
        self._clock = Clock(result.frames["t_ns"])
        steps_s = (digit * 10**power for power in count() for digit in (1, 2, 5))
        self._tick_s = next(step_s for step_s in steps_s if step_s * MAX_TICKS >= self._clock.span_s)

    def alone(self) -> Chart:
        """Without the bodies, which may be so far away that the path would be a dot."""
        conflict = [self._conflict()] if self._result.frames["conflict"].any() else []
        return _map(conflict + self._rig() + self._route(Signposts([_places(self._result.trajectory)])))

    def among_bodies(self, bodies: Mapping[int, Trajectory]) -> Chart:
        paths = {"camera": (self._result.trajectory, BLUE)}
        paths |= {f"body {id}": (path, css(self._palette[id])) for id, path in bodies.items()}
        data, signs = [], Signposts(_places(path) for path, _ in paths.values())
        for name, (path, colour) in paths.items():
            data += [self._line(name, path, color=colour, width=1.8), *signs.ends(name, _places(path), colour)]
        return _map(data)

    def among_cars(self, moving: Mapping[int, Trajectory], parked: Mapping[int, Trajectory]) -> Chart:
        signs = Signposts(map(_places, [self._result.trajectory, *moving.values(), *parked.values()]))
        data, labels = list[Chart](), self._route(signs)
        for id, path in moving.items():
            name, colour, rows = f"car {id}", self._palette[id], self._ticks(path).tolist() or [0]
            data.append(self._line(name, path, color=css(colour), width=1.5))
            data.append(_footprints(name, path.poses[rows], self._result.cars[id].size, colour))
            times = [f"{one:.0f} s" for one in self._clock.seconds(path.t_ns[rows])]
            labels.append(signs.labels(name, _places(path)[rows], times))
        if parked:
            poses, names = np.array([path.poses[-1] for path in parked.values()]), [f"car {id}" for id in parked]
            sizes = np.array([self._result.cars[id].size for id in parked])
            pointed_at = {"hoverinfo": "text", "hovertext": np.repeat(names, len(FOOTPRINT)).tolist()}
            data.append(_footprints("parked", poses, sizes, PARKED_COLOUR) | pointed_at)
            labels.append(signs.labels("parked", poses[:, :2, 3], names))
        return _map(data + self._rig() + labels)

    def _rig(self) -> list[Chart]:
        return [
            self._line(name, path, **PATH_STYLES[name]) | {"visible": name != "live", "legendrank": 0}
            for name, path in self._paths.items()
        ]

    def _route(self, signs: Signposts) -> list[Chart]:
        path = self._result.trajectory
        return signs.route("result", _places(path), self._clock.seconds(path.t_ns), self._ticks(path))

    def _conflict(self) -> Chart:
        """The pieces of the rig's path that hold a frame in conflict."""
        frames, path = self._result.frames, self._result.trajectory
        seconds, places = self._clock.thinned(path.t_ns, _places(path))
        so_far = np.searchsorted(self._clock.seconds(frames["t_ns"][frames["conflict"] > 0]), seconds, "right")
        shown = np.diff(so_far, prepend=so_far[:1]) > 0
        shown[:-1] |= shown[1:]
        x, y = np.where(shown, places.T, np.nan)
        return line("something moves", x, y, color=CONFLICT, width=16) | {"hoverinfo": "skip"}

    def _line(self, name: str, path: Trajectory, **style: object) -> Chart:
        """Under the pointer it tells the time."""
        seconds, places = self._clock.thinned(path.t_ns, _places(path))
        pointed_at = {"customdata": seconds.round(1).tolist(), "hovertemplate": "%{customdata} s"}
        return line(name, places[:, 0], places[:, 1], **style) | pointed_at

    def _ticks(self, path: Trajectory) -> Array:
        """The rows at whole steps of time, so that cars and rig are marked at the same moments."""
        steps = self._clock.seconds(path.t_ns) / self._tick_s
        return np.flatnonzero(np.diff(np.floor(steps), prepend=np.ceil(steps[:1]) - 1))


def _map(data: list[Chart]) -> Chart:
    axes = {"xaxis": axis("x [m]"), "yaxis": axis("y [m]") | {"scaleanchor": "x"}}
    return {"data": data, "layout": layout() | axes}


def _places(path: Trajectory) -> Array:
    return path.poses[:, :2, 3]


def _footprints(name: str, poses: Array, sizes: Array, colour: Colour) -> Chart:
    """Each is pointed at its front."""
    corners = (FOOTPRINT * sizes[..., None, :2]) @ poses[:, :2, :2].mT + poses[:, None, :2, 3]
    x, y = corners.reshape(-1, 2).T
    fill = {"fill": "toself", "fillcolor": "rgba({},{},{},0.45)".format(*colour)}
    return line(name, x, y, color=css(colour), width=1) | fill | {"hoveron": "points", "hoverinfo": "skip"}
