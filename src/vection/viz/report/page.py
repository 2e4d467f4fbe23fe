"""Puts the page together, from the sections that suit the method."""

import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import PurePath
from string import Template
from typing import Any

from vection.data.result import Result, Trajectory
from vection.evaluation import Assessment
from vection.geometry.poses import invert
from vection.viz.colours import Palette
from vection.viz.reasons import checks_conflict
from vection.viz.report import tables
from vection.viz.report.album import Snapshot, most_telling
from vection.viz.report.charts import Chart
from vection.viz.report.figures import figure, key
from vection.viz.report.maps import Maps
from vection.viz.report.thinning import seen_longest
from vection.viz.report.timelines import Timelines

MAX_CHARTED, MAX_MOVING_CARS, MAX_PARKED_CARS = 12, 30, 2000
"""How many bodies get a line in a chart, and how many cars are on the map."""
SHARED_SETTINGS = {"inertial": ("conflict", "imu"), "rigid": ("conflict",), "road": (), "learned": ("imu",)}
"""The sections that each method reads, besides its own."""


def render_report(
    result: Result, summary: Mapping[str, Any], snapshots: Sequence[Snapshot], assessment: Assessment | None
) -> str:
    """`summary` is what run.json holds. `assessment` is of the revised and the live trajectory."""
    path, method, conflict = PurePath(summary["input"]), summary["method"], summary["settings"]["conflict"]
    used = (method, *SHARED_SETTINGS[method])
    settings = {name: one for name, one in summary["settings"].items() if name in used or not isinstance(one, dict)}
    sections, scores = _Sections(result, assessment), assessment.scores if assessment else None
    checked, road = checks_conflict(summary), method == "road"
    map_note, html = sections.road() if road else sections.scene(checked=checked)
    diagnostics = sections.diagnostics(conflict if "conflict" in used else {})
    return _filled(
        "page.html",
        name=escape(path.parent.name if path.name in ("mav0", "recording") else path.name),
        input=escape(str(path)),
        about=escape(f"vection {summary['version']} · {method}"),
        verdict=tables.verdict(result, checked=checked),
        what_moved=tables.what_moved(result, method, checked=checked),
        snapshots=sections.pictures(snapshots, road=road),
        shape="wide" if any(one.size[0] > 2 * one.size[1] for one in snapshots) else "",
        key=sections.key(snapshots),
        map_note=map_note,
        cards=tables.cards(result, scores, method, checked=checked),
        scoring=tables.scoring(scores),
        warnings=tables.warnings(result.warnings),
        method_sections=html,
        truth_note="The truth is shifted and turned onto the result, but never scaled." if scores else "",
        diagnostics=diagnostics,
        wall_s=f"{summary['timing']['wall_s']:.1f}",
        stages=tables.stages(result.timing),
        settings=tables.settings(settings),
        charts=json.dumps(sections.charts, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        style=_read("page.css"),
        script=_read("page.js"),
    )


class _Sections:
    """Each method gives some HTML, and adds what is drawn in it to `charts`, by the id of its element."""

    def __init__(self, result: Result, assessment: Assessment | None) -> None:
        t_ns, paths = result.frames["t_ns"], {"live": result.trajectory_live, "result": result.trajectory}
        if assessment:  # moved onto the estimate, whose z is up
            truth = assessment.truth
            during = (truth.t_ns >= t_ns[0]) & (truth.t_ns <= t_ns[-1])
            poses = invert(assessment.comparisons[0].T_truth_world) @ truth.poses[during]
            paths = {"truth": Trajectory(truth.t_ns[during], poses)} | paths
        self._parked = {id: result.bodies[id] for id, car in result.cars.items() if car.parked}
        self._moving = {id: path for id, path in result.bodies.items() if id not in self._parked}
        self._result, self._palette = result, Palette(seen_longest(self._moving, MAX_CHARTED))
        self._maps, self._timelines = Maps(result, paths, self._palette), Timelines(result, self._palette)
        self.charts = {"position": self._timelines.positions(paths, assessment.comparisons if assessment else ())}

    def scene(self, *, checked: bool) -> tuple[str, str]:
        """A note on the map, and the sections on what moved."""
        self.charts["above"] = self._maps.alone()
        html, (bodies, note) = "", _chosen(self._moving, MAX_CHARTED, "bodies")
        if checked:
            points = self._chart("points", self._timelines.points())
            html += _filled(
                "conflict.html", table=tables.conflicts(self._result) or "<p>There was none.</p>", chart=points
            )
        if bodies:
            self.charts |= {"among": self._maps.among_bodies(bodies), "motion": self._timelines.bodies(bodies)}
            html += _filled("bodies.html", chart_note=note, table=tables.bodies(self._result, self._palette))
        return "", html

    def road(self) -> tuple[str, str]:
        """As `scene`."""
        charted, chart_note = _chosen(self._moving, MAX_CHARTED, "moving cars")
        mapped, moving_note = _chosen(self._moving, MAX_MOVING_CARS, "moving cars")
        standing, parked_note = _chosen(self._parked, MAX_PARKED_CARS, "parked cars")
        self.charts |= {"above": self._maps.among_cars(mapped, standing), "traffic": self._timelines.traffic(charted)}
        table = tables.cars(self._result, self._moving, self._parked, self._palette)
        map_note = f"Parked cars are grey. {moving_note} {parked_note}" if self._result.cars else ""
        return map_note, _filled("road.html", chart_note=chart_note, table=table)

    def diagnostics(self, thresholds: Mapping[str, Any]) -> str:
        return self._chart("diagnostics", self._timelines.diagnostics(thresholds))

    def pictures(self, snapshots: Sequence[Snapshot], *, road: bool) -> str:
        first_ns = int(self._result.frames["t_ns"][0])
        return "".join(
            figure(one, first_ns, self._palette, road=road, shown=one is most_telling(snapshots)) for one in snapshots
        )

    def key(self, snapshots: Sequence[Snapshot]) -> str:
        return key(snapshots, self._palette)

    def _chart(self, id: str, chart: Chart) -> str:
        """Its element, unless there is nothing to draw."""
        if not chart["data"]:
            return ""
        self.charts[id] = chart
        return f'<div id="{id}"></div>'


def _chosen(bodies: Mapping[int, Trajectory], most: int, what: str) -> tuple[dict[int, Trajectory], str]:
    """Those to draw, and a note if that is not all."""
    note = f"Of {len(bodies)} {what}, the {most} that were seen longest are drawn." if len(bodies) > most else ""
    return seen_longest(bodies, most), note


def _filled(template: str, **parts: str) -> str:
    return Template(_read(template)).substitute(parts)


def _read(name: str) -> str:
    return (files("vection.viz.report") / name).read_text("utf-8")
