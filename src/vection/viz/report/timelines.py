"""The charts over time: panels on one axis, with bands behind them for the frames' states."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vection.data.result import Result, Trajectory
from vection.evaluation import Comparison
from vection.geometry import Array
from vection.viz.colours import css_colour_of
from vection.viz.report.charts import BLUE, GREY, INK, ORANGE, PATH_STYLES, VIOLET, Chart, axis, layout, line
from vection.viz.report.thinning import Clock
from vection.viz.wireframes import KMH_PER_MPS

BANDS = {
    "conflict": "rgba(240,125,18,0.16)",
    "no road in view": "rgba(240,125,18,0.16)",
    "IMU alone": "rgba(165,139,219,0.3)",
    "starting or lost": "rgba(135,147,161,0.25)",
}
DOUBTS = {"doubtful": "#f0b90b", "bad": "#d32f2f"}
RIBBON_PX = 14


@dataclass(frozen=True)
class Panel:
    title: str
    lines: list[Chart]
    threshold: float | None = None
    log: bool = False


class Timelines:
    def __init__(self, result: Result) -> None:
        self._result, self._frames, self._clock = result, result.frames, Clock(result.frames["t_ns"])

    def positions(self, paths: Mapping[str, Trajectory], comparisons: Sequence[Comparison]) -> Chart:
        panels = [Panel(f"{letter} [m]", []) for letter in "xyz"]
        for name, path in paths.items():
            for panel, values in zip(panels, path.poses[:, :3, 3].T, strict=True):
                panel.lines.append(self._series(name, path.t_ns, values, **PATH_STYLES[name]))
        if comparisons:
            styles = zip(("live", "revised"), reversed(comparisons), (VIOLET, BLUE), strict=True)
            errors = [self._series(name, one.t_ns, 100 * one.errors_m, color=colour) for name, one, colour in styles]
            panels.append(Panel("error [cm]", errors))
        return self._stack(panels, 480)

    def detectors(self, thresholds: Mapping[str, Any]) -> Chart:
        def judged(title: str, column: str, name: str, *, log: bool = False) -> Panel:
            threshold = thresholds.get(f"max_{column}") or thresholds[f"min_{column}"]
            return Panel(title, self._column(column, name), threshold, log)

        tracks = self._column("tracks", "all tracks", GREY) + self._column("trusted_tracks", "trusted", BLUE)
        panels = [
            Panel("Tracks", tracks + self._column("moving_tracks", "moving", ORANGE)),
            judged("Landmark error [px], Eq. 11", "landmark_error_px", "landmark error", log=True),
            judged("Match ratio, Eq. 12", "match_ratio", "match ratio"),
            judged("Gap between camera and IMU [σ], Eq. 13", "position_gap_sigma", "gap", log=True),
            judged("Share of the grid that moves", "moving_share", "moving share"),
            Panel("Rigid motions found", self._column("motions", "motions")),
            Panel("Uncertainty of the position [m]", self._column("position_sigma_m", "uncertainty")),
            Panel("Jumps of the live pose [m]", self._column("jump_m", "jump")),
        ]
        panels = [panel for panel in panels if panel.lines] or [Panel("", [])]
        return self._stack(panels, 80 + 125 * len(panels))

    def bodies(self, bodies: Mapping[int, Trajectory]) -> Chart:
        speeds, distances = self._motions("body", bodies, 1)
        return self._stack([Panel("Speed [m/s]", speeds), Panel("Distance from the rig [m]", distances)], 340)

    def traffic(self, cars: Mapping[int, Trajectory]) -> Chart:
        rig, (speeds, distances) = self._result.trajectory, self._motions("car", cars, KMH_PER_MPS)
        panels = [
            Panel("Speed [km/h]", [self._series("rig", rig.t_ns, KMH_PER_MPS * rig.speeds(), color=BLUE), *speeds]),
            Panel("Distance from the rig [m]", distances),
            Panel("Uncertainty of the scale [%]", self._column("scale_sigma", "uncertainty", factor=100)),
        ]
        return self._stack([panel for panel in panels if panel.lines], 480)

    def _motions(self, noun: str, bodies: Mapping[int, Trajectory], per_mps: float) -> tuple[list[Chart], list[Chart]]:
        """The bodies' speeds, and their distances from the rig."""
        speeds, distances, rig = [], [], self._result.trajectory
        for id, path in bodies.items():
            name, colour = f"{noun} {id}", css_colour_of(id)
            offsets = path.poses[:, :3, 3] - rig.poses[np.searchsorted(rig.t_ns[:-1], path.t_ns), :3, 3]
            speeds.append(self._series(name, path.t_ns, per_mps * path.speeds(), color=colour))
            distances.append(self._series(name, path.t_ns, np.linalg.norm(offsets, axis=1), color=colour))
        return speeds, distances

    def _column(self, column: str, name: str, colour: str = INK, factor: float = 1) -> list[Chart]:
        """Its line, if the method has that column in frames.csv."""
        if column not in self._frames:
            return []
        series = self._series(name, self._frames["t_ns"], factor * self._frames[column], color=colour)
        return [series | {"showlegend": colour != INK}]

    def _series(self, name: str, t_ns: Array, values: Array, **style: object) -> Chart:
        seconds, values = self._clock.thinned(t_ns, values)
        return line(name, seconds, values, **{"width": 1.3} | style)

    def _stack(self, panels: list[Panel], height: int) -> Chart:
        floor = RIBBON_PX / height if self._result.doubts else 0
        data, named = self._bands() + self._doubts(floor), set[str]()
        sheet: Chart = layout(height) | {"hovermode": "x unified", "shapes": [], "annotations": []}
        sheet["yaxis"] = {"visible": False, "range": [0, 1], "fixedrange": True}
        sheet["xaxis"] = axis("time [s]") | {"anchor": "y", "range": [0, self._clock.span_s or 0.1]}
        for row, panel in enumerate(panels):
            y, (bottom, top, ceiling) = (
                f"y{row + 2}",
                (1 - (1 - floor) * (row + part) / len(panels) for part in (1, 0.22, 0)),
            )
            scale = {"type": "log", "dtick": 1} if panel.log else {"nticks": 5}
            sheet[f"yaxis{row + 2}"] = axis("") | scale | {"domain": [bottom, top]}
            on_paper = {"xref": "paper", "yref": "paper"}
            strip = {"type": "rect", "x0": 0, "x1": 1, "y0": top, "y1": ceiling, "line": {"width": 0}}
            sheet["shapes"].append(strip | on_paper | {"fillcolor": "white"})  # parts the bands, under the title
            title = {"text": f"<b>{panel.title}</b>", "x": 0, "y": top, "xanchor": "left", "yanchor": "bottom"}
            sheet["annotations"].append(title | on_paper | {"showarrow": False})
            for series in panel.lines:
                legend = {"legendgroup": series["name"], "showlegend": series["name"] not in named}
                data.append(legend | series | {"yaxis": y})
                named.add(series["name"])
            if panel.threshold is not None:
                level = {"y0": panel.threshold, "y1": panel.threshold, "yref": y, "x0": 0, "x1": 1, "xref": "paper"}
                sheet["shapes"].append({"type": "line", "line": {"color": ORANGE, "width": 1, "dash": "dash"}} | level)
        return {"data": data, "layout": sheet}

    def _doubts(self, height: float) -> list[Chart]:
        """A ribbon along the time axis, since a band would hide the states' bands, which often explain it."""
        t_ns, ribbons = self._frames["t_ns"], []
        for verdict, colour in DOUBTS.items():
            flags = np.zeros(len(t_ns), bool)
            for doubt in self._result.doubts:
                first = int(t_ns[:-1].searchsorted(doubt.first_ns))
                flags[first : max(t_ns.searchsorted(doubt.last_ns, "right"), first + 1)] |= doubt.verdict == verdict
            ribbons += self._band(verdict, flags, colour, height)
        return ribbons

    def _bands(self) -> list[Chart]:
        status, road = self._frames["status"], self._frames.get("road_seen")
        unposed = (status == "starting") | (status == "lost")
        flags = {"conflict": self._frames["conflict"]} if road is None else {"no road in view": (road == 0) & ~unposed}
        flags |= {"IMU alone": status == "inertial_only", "starting or lost": unposed}
        return [band for name, flag in flags.items() for band in self._band(name, flag, BANDS[name])]

    def _band(self, name: str, flags: Array, colour: str, height: float = 1) -> list[Chart]:
        if not len(spells := self._clock.spells(flags)):
            return []
        band = line(name, spells.ravel(), np.tile([height, 0], len(spells)), width=0, shape="hv")
        return [band | {"fill": "tozeroy", "fillcolor": colour, "hoverinfo": "skip"}]
