"""The charts over time: panels that zoom together, with bands behind them for the frames' states."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from vection.data.result import Result, Trajectory
from vection.evaluation import Comparison
from vection.geometry import Array
from vection.viz.colours import Palette, css
from vection.viz.report.charts import BLUE, CONFLICT, GREY, INK, PALE_BLUE, PATH_STYLES, Chart, axis, layout, line
from vection.viz.report.thinning import Clock
from vection.viz.wireframes import KMH_PER_MPS

BANDS = {
    "something moves": CONFLICT,
    "no road in view": CONFLICT,
    "IMU alone": "rgba(214,203,240,0.85)",
    "starting or lost": "rgba(135,147,161,0.25)",
}
DOUBTS = {"doubtful": "#d99a00", "bad": "#d32f2f"}
TITLE_PX, PLOT_PX, TICKS_PX, RIBBON_PX = 26, 84, 24, 7
DIAGNOSTICS = {
    "landmark_error_px": "Landmark error [px], Eq. 11",
    "match_ratio": "Match ratio, Eq. 12",
    "position_gap_sigma": "Camera-IMU gap [σ], Eq. 13",
    "moving_share": "Share of the grid that moves",
    "background_share": "Share of the grid that is still",
    "motions": "Rigid motions found",
    "cars": "Cars in view",
    "speed_mps": "Live speed [m/s]",
    "jump_m": "Jumps of the live pose [m]",
}
"""Titles for columns of frames.csv. Any other column goes by its own name."""
LOGARITHMIC = ("landmark_error_px", "position_gap_sigma")


@dataclass(frozen=True)
class Panel:
    title: str
    lines: list[Chart]
    threshold: float | None = None
    log: bool = False


class Timelines:
    def __init__(self, result: Result, palette: Palette) -> None:
        self._result, self._frames, self._clock = result, result.frames, Clock(result.frames["t_ns"])
        self._palette, self._drawn = palette, {"t_ns", "status", "conflict", "road_seen"}

    def positions(self, paths: Mapping[str, Trajectory], comparisons: Sequence[Comparison]) -> Chart:
        panels = [Panel(title, []) for title in ("x [m]", "y [m]", "Height, z [m]")]
        for name, path in paths.items():
            for panel, values in zip(panels, path.poses[:, :3, 3].T, strict=True):
                panel.lines.append(self._series(name, path.t_ns, values, **PATH_STYLES[name]))
        styles = zip(("live", "result"), reversed(comparisons), (PALE_BLUE, BLUE), strict=False)
        errors = [self._series(name, one.t_ns, 100 * one.errors_m, color=colour) for name, one, colour in styles]
        sigma = self._column("position_sigma_m", "uncertainty", factor=100)
        return self._stack(
            [*panels, Panel("Distance from the truth [cm]", errors), Panel("The tracker's own uncertainty [cm]", sigma)]
        )

    def points(self) -> Chart:
        lines = self._column("tracks", "all", GREY) + self._column("trusted_tracks", "still", BLUE)
        return self._stack([Panel("Points followed", lines + self._column("moving_tracks", "moving", "#8f4500"))])

    def diagnostics(self, thresholds: Mapping[str, Any]) -> Chart:
        """Every column that no chart has shown so far."""
        return self._stack(
            [
                Panel(
                    DIAGNOSTICS.get(column, escape(column)),
                    self._column(column, escape(column)),
                    thresholds.get(f"max_{column}", thresholds.get(f"min_{column}")),
                    log=column in LOGARITHMIC,
                )
                for column in self._frames
                if column not in self._drawn
            ]
        )

    def bodies(self, bodies: Mapping[int, Trajectory]) -> Chart:
        speeds, distances = self._motions("body", bodies, 1)
        return self._stack([Panel("Speed [m/s]", speeds), Panel("Distance from the camera [m]", distances)])

    def traffic(self, cars: Mapping[int, Trajectory]) -> Chart:
        rig, (speeds, distances) = self._result.trajectory, self._motions("car", cars, KMH_PER_MPS)
        panels = [
            Panel("Speed [km/h]", [self._series("camera", rig.t_ns, KMH_PER_MPS * rig.speeds(), color=BLUE), *speeds]),
            Panel("Distance from the camera [m]", distances),
            Panel("Uncertainty of the scale [%]", self._column("scale_sigma", "uncertainty", factor=100)),
        ]
        return self._stack(panels)

    def _motions(self, noun: str, bodies: Mapping[int, Trajectory], per_mps: float) -> tuple[list[Chart], list[Chart]]:
        """The bodies' speeds, and their distances from the rig."""
        speeds, distances, rig = [], [], self._result.trajectory
        for id, path in bodies.items():
            name, colour = f"{noun} {id}", css(self._palette[id])
            offsets = path.poses[:, :3, 3] - rig.poses[np.searchsorted(rig.t_ns[:-1], path.t_ns), :3, 3]
            speeds.append(self._series(name, path.t_ns, per_mps * path.speeds(), color=colour))
            distances.append(self._series(name, path.t_ns, np.linalg.norm(offsets, axis=1), color=colour))
        return speeds, distances

    def _column(self, column: str, name: str, colour: str = INK, factor: float = 1) -> list[Chart]:
        """Its line, if the method has that column in frames.csv."""
        if column not in self._frames:
            return []
        self._drawn.add(column)
        series = self._series(name, self._frames["t_ns"], factor * self._frames[column], color=colour)
        return [series | {"showlegend": colour != INK}]

    def _series(self, name: str, t_ns: Array, values: Array, **style: object) -> Chart:
        seconds, values = self._clock.thinned(t_ns, values)
        return line(name, seconds, values, **{"width": 1.3} | style)

    def _stack(self, panels: list[Panel]) -> Chart:
        """Those that have lines. Each has a time axis of its own, and under its values a hidden axis for the bands."""
        panels = [panel for panel in panels if panel.lines]
        bands, data = self._bands() + self._doubts(RIBBON_PX / PLOT_PX), []
        pitch_px = TITLE_PX + PLOT_PX + TICKS_PX
        whole_px = pitch_px * len(panels) - TICKS_PX
        sheet: Chart = layout() | {"hovermode": "x unified", "shapes": [], "annotations": []}
        sheet["height"] = whole_px + sheet["margin"]["t"] + sheet["margin"]["b"]
        for row, panel in enumerate(panels):
            x, behind, y = row + 1 if row else "", 2 * row + 1 if row else "", 2 * row + 2
            top, bottom = (max(1 - (row * pitch_px + px) / whole_px, 0) for px in (TITLE_PX, TITLE_PX + PLOT_PX))
            time = {"anchor": f"y{behind}", "range": [0, self._clock.span_s or 0.1], "ticksuffix": " s", "tickangle": 0}
            sheet[f"xaxis{x}"] = axis() | time | ({"matches": "x"} if row else {})
            hidden = {"visible": False, "range": [0, 1], "fixedrange": True}
            sheet[f"yaxis{behind}"] = hidden | {"anchor": f"x{x}", "domain": [bottom, top]}
            scale = {"type": "log", "dtick": 1} if panel.log else {"nticks": 4}
            sheet[f"yaxis{y}"] = (
                axis()
                | scale
                | {"anchor": f"x{x}", "overlaying": f"y{behind}", "tickmode": "linear" if panel.log else "auto"}
            )
            title = {"text": f"<b>{panel.title}</b>", "x": 0, "y": top, "xanchor": "left", "yanchor": "bottom"}
            sheet["annotations"].append(title | {"xref": "paper", "yref": "paper", "showarrow": False})
            data += [band | {"xaxis": f"x{x}", "yaxis": f"y{behind}"} for band in bands]
            data += [series | {"xaxis": f"x{x}", "yaxis": f"y{y}"} for series in panel.lines]
            if panel.threshold is not None:
                level = {
                    "y0": panel.threshold,
                    "y1": panel.threshold,
                    "yref": f"y{y}",
                    "x0": 0,
                    "x1": 1,
                    "xref": "paper",
                }
                sheet["shapes"].append(
                    {"type": "line", "line": {"color": DOUBTS["bad"], "width": 1, "dash": "dash"}} | level
                )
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
        flags = (
            {"something moves": self._frames["conflict"]}
            if road is None
            else {"no road in view": (road == 0) & ~unposed}
        )
        flags |= {"IMU alone": status == "inertial_only", "starting or lost": unposed}
        return [band for name, flag in flags.items() for band in self._band(name, flag, BANDS[name])]

    def _band(self, name: str, flags: Array, colour: str, height: float = 1) -> list[Chart]:
        if not len(spells := self._clock.spells(flags)):
            return []
        band = line(name, spells.ravel(), np.tile([height, 0], len(spells)), width=0, shape="hv")
        return [band | {"fill": "tozeroy", "fillcolor": colour, "hoverinfo": "skip"}]
