"""The report's charts, as the plain data that plotly.js draws. Plotly's Python classes cost time and memory."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np

from vection.data.result import Result, Trajectory
from vection.evaluation import Comparison
from vection.geometry import Array
from vection.geometry.poses import invert, transform
from vection.viz.colours import PARKED_COLOUR, Colour, colour_of, css, css_colour_of
from vection.viz.wireframes import KMH_PER_MPS

Chart = dict[str, Any]

MAX_POINTS, MAX_BODIES, MAX_DRAWN_CARS = 2000, 12, 60
TICK_NS, MAX_TICKS = 2_000_000_000, 50
FOOTPRINT = np.array([(-5, 5), (3.5, 5), (5, 0), (3.5, -5), (-5, -5), (-5, 5), (np.nan, np.nan)]) / 10
INK, GREY, GRID = "#1d2733", "#8793a1", "rgba(29,39,51,0.08)"
BLUE, VIOLET, ORANGE = "#1173d4", "#a58bdb", "#f07d12"
FONT = {"family": "system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif", "size": 12, "color": INK}
BANDS = {
    "conflict": "rgba(240,125,18,0.16)",
    "no road in view": "rgba(240,125,18,0.16)",
    "IMU alone": "rgba(165,139,219,0.3)",
    "starting or lost": "rgba(135,147,161,0.25)",
}
GAP_STEPS = 5  # a line is broken where this many of its usual steps pass without a point


@dataclass(frozen=True)
class Panel:
    title: str
    lines: list[Chart]
    threshold: float | None = None
    log: bool = False


class Charts:
    """`comparisons` are of the revised and the live trajectory with `truth`, or none."""

    def __init__(self, result: Result, truth: Trajectory | None, comparisons: Sequence[Comparison]) -> None:
        self._result, self._comparisons, self._t_ns = result, comparisons, result.frames["t_ns"]
        self._paths: list[tuple[str, Array, Array, Chart]] = []
        if truth and comparisons:  # moved onto the estimate, whose z is up
            during = (truth.t_ns >= self._t_ns[0]) & (truth.t_ns <= self._t_ns[-1])
            positions = transform(invert(comparisons[0].T_truth_world), truth.poses[during, :3, 3])
            self._add_path("truth", truth.t_ns[during], positions, {"color": "#c3cbd5", "width": 5})
        for name, path, line in [
            ("live", result.trajectory_live, {"color": VIOLET, "width": 1.2}),
            ("revised", result.trajectory, {"color": BLUE, "width": 1.8}),
        ]:
            self._add_path(name, path.t_ns, path.poses[:, :3, 3], line)

    def from_above(self) -> Chart:
        data = [_line(name, points[:, 0], points[:, 1], line) for name, _, points, line in self._paths]
        _, seconds, points, _ = self._paths[-1]
        conflict = np.interp(seconds, self._seconds(self._t_ns), self._result.frames["conflict"]) > 0.5
        if conflict.any():
            x, y = np.where(conflict, points[:, :2].T, np.nan)
            data.insert(0, _line("conflict", x, y, {"color": "rgba(240,125,18,0.3)", "width": 12}))
        for body, trajectory in self._shown_bodies():
            rows = _buckets(len(trajectory))
            path = _broken(self._seconds(trajectory.t_ns[rows]), trajectory.poses[rows, :2, 3])[1]
            data.append(
                _line(
                    f"body {body}", path[:, 0], path[:, 1], {"color": css_colour_of(body), "width": 1.5, "dash": "dot"}
                )
            )
        start = {"mode": "markers", "marker": {"color": INK, "size": 9}}
        data.append(_line("start", points[:1, 0], points[:1, 1], {}) | start)
        axes = {"xaxis": _axis("x [m]"), "yaxis": _axis("y [m]") | {"scaleanchor": "x"}}
        return {"data": data, "layout": _layout(480) | axes}

    def birds_eye(self) -> Chart:
        """The rig's path among the cars' paths and footprints."""
        data = [_line(name, points[:, 0], points[:, 1], line) for name, _, points, line in self._paths]
        rig, cars, first_ns = self._result.trajectory, self._result.cars, self._t_ns[0]
        parked = {id: (self._result.bodies[id].poses[-1], car.size) for id, car in cars.items() if car.parked}
        if parked:
            poses, sizes = map(np.array, zip(*parked.values(), strict=True))
            data += [
                _footprints("parked", poses, sizes, PARKED_COLOUR),
                _texts("parked", poses, map(str, parked), INK),
            ]
        step_ns = TICK_NS * max(1, (self._t_ns[-1] - first_ns) // (MAX_TICKS * TICK_NS))
        for id, path in self._shown_bodies(MAX_DRAWN_CARS):
            name, ticks = f"car {id}", _ticks(path.t_ns - first_ns, step_ns)
            rows = np.union1d(np.arange(0, len(path), max(1, len(rig) // MAX_POINTS)), [len(path) - 1])
            x, y = _broken(self._seconds(path.t_ns[rows]), path.poses[rows, :2, 3])[1].T
            times = (f"{seconds:.0f} s" for seconds in self._seconds(path.t_ns[ticks]))
            data += [
                _line(name, x, y, {"color": css_colour_of(id), "width": 1.5})
                | {"legendgroup": name, "showlegend": False},
                _footprints(name, path.poses[ticks], cars[id].size, colour_of(id)),
                _texts(name, path.poses[ticks], times, INK),
            ]
        ticks = _ticks(rig.t_ns - first_ns, step_ns)
        times = (f"{seconds:.0f} s" for seconds in self._seconds(rig.t_ns[ticks]))
        dots = {"mode": "markers+text", "marker": {"color": BLUE, "size": 7}, "textposition": "bottom center"}
        data.append(_texts("revised", rig.poses[ticks], times, BLUE) | dots)
        axes = {"xaxis": _axis("x [m]"), "yaxis": _axis("y [m]") | {"scaleanchor": "x"}}
        return {"data": data, "layout": _layout(560) | axes}

    def traffic(self) -> Chart:
        rig, frames = self._result.trajectory, self._result.frames
        speeds, distances = self._motions("car", KMH_PER_MPS)
        speeds.insert(0, self._series("rig", rig.t_ns, KMH_PER_MPS * rig.speeds(), BLUE))
        panels = [Panel("Speed [km/h]", speeds), Panel("Distance from the rig [m]", distances)]
        if "scale_sigma" in frames:
            line = self._series("uncertainty", self._t_ns, 100 * frames["scale_sigma"], INK) | {"showlegend": False}
            panels.append(Panel("Uncertainty of the scale [%]", [line]))
        return self._stack([panel for panel in panels if panel.lines], 480)

    def over_time(self) -> Chart:
        panels = [
            Panel(f"{axis} [m]", [_line(name, t, points[:, index], line) for name, t, points, line in self._paths])
            for index, axis in enumerate("xyz")
        ]
        if self._comparisons:
            styles = zip(("revised", "live"), self._comparisons, (BLUE, VIOLET), strict=True)
            errors = [self._series(name, one.t_ns, 100 * one.errors_m, colour) for name, one, colour in styles]
            panels.append(Panel("error [cm]", errors[::-1]))
        return self._stack(panels, 480)

    def bodies(self) -> Chart:
        speeds, distances = self._motions("body", 1)
        return self._stack([Panel("Speed [m/s]", speeds), Panel("Distance from the rig [m]", distances)], 340)

    def _motions(self, noun: str, per_mps: float) -> tuple[list[Chart], list[Chart]]:
        """The bodies' speeds, and their distances from the rig."""
        speeds, distances, rig = [], [], self._result.trajectory
        for body, trajectory in self._shown_bodies():
            rows = _buckets(len(trajectory))
            t_ns, name, colour = trajectory.t_ns[rows], f"{noun} {body}", css_colour_of(body)
            offsets = (trajectory.poses[rows] - rig.poses[np.searchsorted(rig.t_ns, t_ns)])[:, :3, 3]
            velocities = [trajectory.velocity_at(one) for one in t_ns]
            speeds.append(self._series(name, t_ns, per_mps * np.linalg.norm(velocities, axis=1), colour))
            distances.append(self._series(name, t_ns, np.linalg.norm(offsets, axis=1), colour))
        return speeds, distances

    def _shown_bodies(self, most: int = MAX_BODIES) -> list[tuple[int, Trajectory]]:
        """Those that were seen longest, without parked cars."""
        cars = self._result.cars
        movers = [(id, path) for id, path in self._result.bodies.items() if not (id in cars and cars[id].parked)]
        return sorted(sorted(movers, key=lambda body: -len(body[1]))[:most], key=lambda body: body[0])

    def timeline(self, thresholds: Mapping[str, Any]) -> Chart:
        def figure(column: str, name: str, colour: str = INK, worst: np.ufunc = np.fmax) -> list[Chart]:
            values = self._result.frames.get(column)
            if values is None:
                return []
            return [self._series(name, self._t_ns, values, colour, worst) | {"showlegend": colour != INK}]

        tracks = figure("tracks", "all tracks", GREY) + figure("trusted_tracks", "trusted", BLUE, np.fmin)
        panels = [
            Panel("Tracks", tracks + figure("moving_tracks", "moving", ORANGE)),
            Panel(
                "Landmark error [px], Eq. 11",
                figure("landmark_error_px", "landmark error"),
                thresholds["max_landmark_error_px"],
                log=True,
            ),
            Panel(
                "Match ratio, Eq. 12",
                figure("match_ratio", "match ratio", worst=np.fmin),
                thresholds["min_match_ratio"],
            ),
            Panel(
                "Gap between camera and IMU [σ], Eq. 13",
                figure("position_gap_sigma", "gap"),
                thresholds["max_position_gap_sigma"],
                log=True,
            ),
            Panel(
                "Share of the grid that moves", figure("moving_share", "moving share"), thresholds["max_moving_share"]
            ),
            Panel("Rigid motions found", figure("motions", "motions")),
            Panel("Uncertainty of the position [m]", figure("position_sigma_m", "uncertainty")),
            Panel("Jumps of the live pose [m]", figure("jump_m", "jump")),
        ]
        panels = [panel for panel in panels if panel.lines] or [Panel("", [])]
        return self._stack(panels, 80 + 125 * len(panels))

    def _stack(self, panels: list[Panel], height: int) -> Chart:
        """Panels over one time axis, with the bands behind them all."""
        data, named = self._bands(), set[str]()
        layout: Chart = _layout(height) | {"hovermode": "x unified", "shapes": [], "annotations": []}
        layout["yaxis"] = {"visible": False, "range": [0, 1], "fixedrange": True}
        span = [0, max(float(self._seconds(self._t_ns[-1])), 0.1)]
        layout["xaxis"] = _axis("time [s]") | {"anchor": f"y{len(panels) + 1}", "range": span}
        for row, panel in enumerate(panels):
            axis, (bottom, top, ceiling) = f"y{row + 2}", (1 - (row + part) / len(panels) for part in (1, 0.22, 0))
            scale = {"type": "log", "dtick": 1} if panel.log else {"nticks": 5}
            layout[f"yaxis{row + 2}"] = _axis("") | scale | {"domain": [bottom, top]}
            on_paper = {"xref": "paper", "yref": "paper"}
            strip = {"type": "rect", "x0": 0, "x1": 1, "y0": top, "y1": ceiling, "line": {"width": 0}}
            layout["shapes"].append(strip | on_paper | {"fillcolor": "white"})  # parts the bands, under the title
            title = {"text": f"<b>{panel.title}</b>", "x": 0, "y": top, "xanchor": "left", "yanchor": "bottom"}
            layout["annotations"].append(title | on_paper | {"showarrow": False})
            for line in panel.lines:
                legend = {"legendgroup": line["name"], "showlegend": line["name"] not in named}
                data.append(legend | line | {"yaxis": axis})
                named.add(line["name"])
            if panel.threshold is not None:
                level = {"y0": panel.threshold, "y1": panel.threshold, "yref": axis, "x0": 0, "x1": 1, "xref": "paper"}
                layout["shapes"].append({"type": "line", "line": {"color": ORANGE, "width": 1, "dash": "dash"}} | level)
        return {"data": data, "layout": layout}

    def _bands(self) -> list[Chart]:
        status, starts = self._result.frames["status"], _buckets(len(self._t_ns))
        edges = self._seconds(np.append(self._t_ns[starts], self._t_ns[-1]))
        road, unposed = self._result.frames.get("road_seen"), np.isin(status, ("starting", "lost"))
        flags = (
            {"conflict": self._result.frames["conflict"]}
            if road is None
            else {"no road in view": (road == 0) & ~unposed}
        )
        flags |= {"IMU alone": status == "inertial_only", "starting or lost": unposed}
        bands = []
        for name, flag in flags.items():
            if flag.any():
                shown = np.logical_or.reduceat(flag, starts).astype(float)
                band = _line(name, edges, np.append(shown, shown[-1]), {"width": 0, "shape": "hv"})
                bands.append(band | {"fill": "tozeroy", "fillcolor": BANDS[name], "hoverinfo": "skip"})
        return bands

    def _add_path(self, name: str, t_ns: Array, positions: Array, line: Chart) -> None:
        rows = np.union1d(_buckets(len(t_ns)), np.arange(len(t_ns))[-1:])
        self._paths.append((name, *_broken(self._seconds(t_ns[rows]), positions[rows]), line))

    def _series(self, name: str, t_ns: Array, values: Array, colour: str, worst: np.ufunc = np.fmax) -> Chart:
        """Thinned to the worst value of each stretch, so that no spike is lost."""
        starts = _buckets(len(t_ns))
        seconds, values = _broken(self._seconds(t_ns[starts]), worst.reduceat(values.astype(float), starts))
        return _line(name, seconds, values, {"color": colour, "width": 1.3})

    def _seconds(self, t_ns: Array) -> Array:
        return (t_ns - self._t_ns[0]) / 1e9


def _buckets(count: int) -> Array:
    return np.arange(0, count, max(-(-count // MAX_POINTS), 1))


def _broken(seconds: Array, values: Array) -> tuple[Array, Array]:
    """With NaN in each long gap, where a line would be made up."""
    steps = np.diff(seconds)
    gaps = np.flatnonzero(steps > GAP_STEPS * np.median(steps)) if len(steps) else np.empty(0, int)
    return np.insert(seconds, gaps + 1, seconds[gaps]), np.insert(values, gaps + 1, np.nan, axis=0)


def _line(name: str, x: Array, y: Array, line: Chart) -> Chart:
    x_list, y_list = ([value if isfinite(value) else None for value in axis.round(4).tolist()] for axis in (x, y))
    return {"type": "scatter", "mode": "lines", "name": name, "x": x_list, "y": y_list, "line": line}


def _ticks(since_ns: Array, step_ns: int) -> Array:
    """The rows at the whole steps of time, so that cars and rig are marked at the same moments; or else the first."""
    rows = np.flatnonzero(np.diff(since_ns // step_ns, prepend=(since_ns[:1] - 1) // step_ns))
    return rows if len(rows) else np.arange(len(since_ns))[:1]


def _footprints(name: str, poses: Array, sizes: Array, colour: Colour) -> Chart:
    """Each is pointed at its front."""
    corners = (FOOTPRINT * sizes[..., None, :2]) @ poses[:, :2, :2].mT + poses[:, None, :2, 3]
    x, y = corners.reshape(-1, 2).T
    fill = {"fill": "toself", "fillcolor": "rgba({},{},{},0.45)".format(*colour), "legendgroup": name}
    return _line(name, x, y, {"color": css(colour), "width": 1}) | fill


def _texts(group: str, poses: Array, texts: Iterable[str], colour: str) -> Chart:
    style: Chart = {"mode": "text", "text": list(texts), "textfont": {"size": 10, "color": colour}}
    style |= {"textposition": "top center", "hoverinfo": "skip", "legendgroup": group, "showlegend": False}
    return _line(f"{group}: labels", poses[:, 0, 3], poses[:, 1, 3], {}) | style


def _axis(title: str) -> Chart:
    return {"title": {"text": title, "font": {"size": 12}}, "gridcolor": GRID, "zeroline": False, "automargin": True}


def _layout(height: int) -> Chart:
    return {
        "height": height,
        "font": FONT,
        "margin": {"l": 52, "r": 8, "t": 36, "b": 44},
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom", "traceorder": "normal"},
    }
