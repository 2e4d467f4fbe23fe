"""Puts the page together, from the sections that suit the method."""

import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import PurePath
from string import Template
from typing import Any

from vection.data.result import Result, Trajectory
from vection.evaluation import Comparison
from vection.geometry.poses import invert
from vection.viz.reasons import checks_conflict
from vection.viz.report import tables
from vection.viz.report.album import Snapshot
from vection.viz.report.charts import Chart
from vection.viz.report.figures import figure
from vection.viz.report.maps import Maps
from vection.viz.report.thinning import seen_longest
from vection.viz.report.timelines import Timelines

MAX_CHARTED, MAX_MOVING_CARS, MAX_PARKED_CARS = 12, 30, 2000
"""How many bodies get a line in a chart, and how many cars are on the map."""
SHARED_SETTINGS = {"inertial": ("conflict", "imu"), "rigid": ("conflict",), "road": (), "learned": ("imu",)}
"""The sections that each method reads, besides its own."""


def render_report(
    result: Result,
    summary: Mapping[str, Any],
    snapshots: Sequence[Snapshot],
    truth: Trajectory | None,
    comparisons: Sequence[Comparison],
) -> str:
    """`summary` is what run.json holds. `comparisons` are of the revised and the live trajectory, or none."""
    path, method, conflict = PurePath(summary["input"]), summary["method"], summary["settings"]["conflict"]
    used = (method, *SHARED_SETTINGS[method])
    settings = {name: one for name, one in summary["settings"].items() if name in used or not isinstance(one, dict)}
    sections, mode = _Sections(result, snapshots, truth, comparisons), ""
    checked = checks_conflict(summary)
    html = sections.road() if method == "road" else sections.paths()
    if "conflict" in used:
        html, mode = html + sections.conflict(conflict, checked=checked), f" · conflict: {conflict['mode']}"
    return _filled(
        "page.html",
        name=escape(path.parent.name if path.name in ("mav0", "recording") else path.name),
        input=escape(str(path)),
        about=escape(f"vection {summary['version']} · {method}{mode}"),
        verdict=tables.verdict(result, checked=checked),
        cards=tables.cards(result, comparisons, method, checked=checked),
        warnings=tables.warnings(result.warnings),
        method_sections=html,
        wall_s=f"{summary['timing']['wall_s']:.1f}",
        stages=tables.stages(result.timing),
        settings=tables.settings(settings),
        charts=json.dumps(sections.charts, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
    )


class _Sections:
    """Each method gives some HTML, and adds what is drawn in it to `charts`, by the id of its element."""

    def __init__(
        self, result: Result, snapshots: Sequence[Snapshot], truth: Trajectory | None, comparisons: Sequence[Comparison]
    ) -> None:
        t_ns, paths = result.frames["t_ns"], {"live": result.trajectory_live, "revised": result.trajectory}
        if truth and comparisons:  # moved onto the estimate, whose z is up
            during = (truth.t_ns >= t_ns[0]) & (truth.t_ns <= t_ns[-1])
            poses = invert(comparisons[0].T_truth_world) @ truth.poses[during]
            paths = {"truth": Trajectory(truth.t_ns[during], poses)} | paths
        self._result, self._snapshots, self._first_ns = result, snapshots, int(t_ns[0])
        self._maps, self._timelines = Maps(result, paths), Timelines(result)
        self._truth_note = "The truth is fitted rigidly onto the revised path." if comparisons else ""
        self.charts: dict[str, Chart] = {"position": self._timelines.positions(paths, comparisons)}

    def paths(self) -> str:
        bodies, note = _chosen(self._result.bodies, MAX_CHARTED, "bodies")
        self.charts["above"] = self._maps.among_bodies(bodies)
        return _filled("paths.html", map_note=note, truth_note=self._truth_note)

    def conflict(self, thresholds: Mapping[str, Any], *, checked: bool) -> str:
        self.charts["timeline"] = self._timelines.detectors(thresholds)
        note = "" if checked else "With --conflict off it was not checked."
        return _filled("conflict.html", note=note, bodies=self._bodies(), snapshots=self._figures(road=False))

    def road(self) -> str:
        result = self._result
        moving = {id: result.bodies[id] for id, car in result.cars.items() if not car.parked}
        parked = {id: result.bodies[id] for id, car in result.cars.items() if car.parked}
        charted, chart_note = _chosen(moving, MAX_CHARTED, "moving cars")
        mapped, moving_note = _chosen(moving, MAX_MOVING_CARS, "moving cars")
        standing, parked_note = _chosen(parked, MAX_PARKED_CARS, "parked cars")
        self.charts |= {"above": self._maps.among_cars(mapped, standing), "timeline": self._timelines.traffic(charted)}
        return _filled(
            "road.html",
            map_note=f"{moving_note} {parked_note}",
            chart_note=chart_note,
            truth_note=self._truth_note,
            table=tables.cars(result, moving, parked),
            snapshots=self._figures(road=True),
        )

    def _bodies(self) -> str:
        bodies, note = _chosen(self._result.bodies, MAX_CHARTED, "bodies")
        if not bodies:
            return ""
        self.charts["motion"] = self._timelines.bodies(bodies)
        return _filled("bodies.html", chart_note=note, table=tables.bodies(self._result))

    def _figures(self, *, road: bool) -> str:
        return "".join(figure(snapshot, self._first_ns, road) for snapshot in self._snapshots)


def _chosen(bodies: Mapping[int, Trajectory], most: int, what: str) -> tuple[dict[int, Trajectory], str]:
    """Those to draw, and a note if that is not all."""
    note = f"Of {len(bodies)} {what}, the {most} that were seen longest are drawn." if len(bodies) > most else ""
    return seen_longest(bodies, most), note


def _filled(template: str, **parts: str) -> str:
    return Template((files("vection.viz.report") / template).read_text("utf-8")).substitute(parts)
