"""report.html: the run at a glance, in one file that needs no network."""

import json
from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import PurePath
from string import Template
from typing import Any

import cv2
import numpy as np

from vection.data.estimate import UNSURE, WORLD
from vection.data.result import Result, Timing, Trajectory
from vection.evaluation import Comparison
from vection.geometry import Array
from vection.io.cars.table import mean_and_top_speed
from vection.viz.album import Snapshot
from vection.viz.charts import Charts
from vection.viz.colours import Colour, colour_of, colour_of_car, css, css_colour_of
from vection.viz.numbers import share
from vection.viz.wireframes import KMH_PER_MPS, Wireframe, caption_corners

UNSURE_COLOUR = "#e9edf2"
CAR_COLUMNS = ("", "", "In view [s]", "Mean [km/h]", "Top [km/h]", "Length [m]", "Width [m]", "Height [m]", "Score")
UNUSED_SETTINGS = {
    "conflict": {"road", "learned"},
    "road": {"conflict", "inertial", "rigid", "learned"},
    "learned": {"conflict", "rigid", "road"},
}


def render_report(
    result: Result,
    summary: Mapping[str, Any],
    snapshots: Sequence[Snapshot],
    truth: Trajectory | None,
    comparisons: Sequence[Comparison],
) -> str:
    """`summary` is what run.json holds. `comparisons` are of the revised and the live trajectory, or none."""
    charts, conflict = Charts(result, truth, comparisons), summary["settings"]["conflict"]
    first_ns, path, method = int(result.frames["t_ns"][0]), PurePath(summary["input"]), summary["method"]
    if road := method == "road":
        drawn = {"above": charts.birds_eye(), "timeline": charts.traffic()}
    elif method == "learned":
        drawn = {"above": charts.from_above()}
    else:
        drawn = {"above": charts.from_above(), "timeline": charts.timeline(conflict)}
        drawn |= {"motion": charts.bodies()} if result.bodies else {}
    drawn["position"] = charts.over_time()
    kind = method if method in ("road", "learned") else "conflict"
    sections = _template(f"report_{kind}.html").substitute(
        truth_note="The truth is fitted rigidly onto the revised path." if comparisons else "",
        bodies=_cars(result, first_ns) if road else _bodies(result, first_ns),
        snapshots="".join(_snapshot(snapshot, first_ns, road) for snapshot in snapshots),
    )
    unused = UNUSED_SETTINGS[kind]
    texts = {
        "name": path.parent.name if path.name in ("mav0", "recording") else path.name,
        "input": str(path),
        "about": f"vection {summary['version']} · {method}" + f" · conflict: {conflict['mode']}" * (kind == "conflict"),
        "timing_note": f"Milliseconds per frame. The whole run took {summary['timing']['wall_s']:.1f} s.",
    }
    return _template("report.html").substitute(
        {key: escape(text) for key, text in texts.items()},
        cards=_cards(result, comparisons, kind),
        warnings=_warnings(result.warnings),
        method_sections=sections,
        stages=_stages(result.timing),
        settings=_settings({name: value for name, value in summary["settings"].items() if name not in unused}),
        charts=json.dumps(drawn, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
    )


def _template(name: str) -> Template:
    return Template((files("vection.viz") / name).read_text("utf-8"))


def _cards(result: Result, comparisons: Sequence[Comparison], kind: str) -> str:
    t_ns, conflict, cards, road = result.frames["t_ns"], result.frames["conflict"], [], kind == "road"
    if comparisons:
        revised, live = comparisons
        cards.append(("Position error (ATE)", _length(revised.ate_m), f"live: {_length(live.ate_m)}"))
        if revised.rpe_m is not None:
            cards.append(("Drift in 1 s (RPE)", _length(revised.rpe_m), f"and {revised.rpe_deg:.2f}°"))
    travel_m = np.linalg.norm(np.diff(result.trajectory.poses[:, :3, 3], axis=0), axis=1).sum()
    stretches, posed = len(result.conflicts), f"{len(result.trajectory)} of {len(t_ns)}"
    if road:
        posed = f"road in view: {share(int(result.frames['road_seen'].sum()), len(t_ns))}"
    cards += [
        ("Path", _length(travel_m), f"in {(t_ns[-1] - t_ns[0]) / 1e9:.1f} s"),
        ("Frames with a pose", share(len(result.trajectory), len(t_ns)), posed),
    ]
    if road:
        parked = sum(car.parked for car in result.cars.values())
        cards.append(("Cars", str(len(result.cars)), f"{len(result.cars) - parked} moving, {parked} parked"))
    elif kind == "conflict":
        note = f"{stretches} stretch{'' if stretches == 1 else 'es'}"
        cards.append(("In conflict", share(conflict.sum(), len(t_ns)), note))
    cards.append(("Time per frame", f"{result.timing.mean_ms:.1f} ms", f"95 % within {result.timing.p95_ms:.1f} ms"))
    return "".join(f"<div><span>{name}</span><b>{value}</b><span>{note}</span></div>" for name, value, note in cards)


def _warnings(warnings: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(warning)}</li>" for warning in warnings)
    return f'<section id="warnings"><h2>Warnings</h2><ul>{items}</ul></section>' if items else ""


def _bodies(result: Result, first_ns: int) -> str:
    rows = ""
    for body, trajectory in result.bodies.items():
        first_s, last_s = (trajectory.t_ns[[0, -1]] - first_ns) / 1e9
        moved_m = np.linalg.norm(trajectory.poses[:, :3, 3] - trajectory.poses[0, :3, 3], axis=1).max()
        cells = f"{first_s:.1f} to {last_s:.1f} s", f"{len(trajectory)} frames", f"went up to {_length(moved_m)} away"
        rows += f"<tr><th>{_key(colour_of(body))}body {body}</th><td>{'</td><td>'.join(cells)}</td></tr>"
    heading = "<h2>Moving bodies</h2><p>What moves as one rigid thing. It has a pose only while it is in view.</p>"
    return f'<section id="bodies">{heading}<div id="motion"></div><table>{rows}</table></section>' if rows else ""


def _cars(result: Result, first_ns: int) -> str:
    rows = ""
    for id, car in sorted(result.cars.items(), key=lambda item: (item[1].parked, item[0])):
        first_s, last_s = (result.bodies[id].t_ns[[0, -1]] - first_ns) / 1e9
        speeds = (KMH_PER_MPS * speed for speed in mean_and_top_speed(result, id))
        cells = [
            "parked" if car.parked else "moving",
            f"{first_s:.1f} to {last_s:.1f}",
            *("" if car.parked or np.isnan(speed) else f"{speed:.0f}" for speed in speeds),
            *(f"{value:.2f}" for value in (*car.size, car.score)),
        ]
        rows += f"<tr><th>{_key(colour_of_car(id, car))}car {id}</th><td>{'</td><td>'.join(cells)}</td></tr>"
    head = f"<thead><tr><th>{'</th><th>'.join(CAR_COLUMNS)}</th></tr></thead>"
    table = f'<div class="rows"><table>{head}<tbody>{rows}</tbody></table></div>'
    none = "<p>None was found. Cars come from --detections, or from a detector that --model names.</p>"
    return f'<section id="cars"><h2>Cars</h2>{table if rows else none}</section>'


def _key(colour: Colour) -> str:
    return f'<svg class="key" viewBox="-6 -6 12 12"><circle fill="{css(colour)}" r="5"/></svg>'


def _wireframes(cars: list[Wireframe], width: int) -> str:
    def path(lines: Array) -> str:
        return "".join("M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in line) for line in (lines[:, ::2] + 0.5).tolist())

    font, shapes, captions = width / 62, "", ""
    sizes = [font * np.array([0.56 * len(car.caption) + 0.4, 1.25]) for car in cars]
    for car, (across, down), (x, y) in zip(cars, sizes, caption_corners(cars, sizes, width), strict=True):
        colour, stalk = css(car.colour), f"M{car.top[0]:.0f} {car.top[1]:.0f}V{y + down:.0f}"
        shapes += (
            f'<g stroke="{colour}"><path opacity="0.4" d="{path(car.far)}{stalk}"/><path d="{path(car.near)}"/></g>'
        )
        captions += (
            f'<rect x="{x}" y="{y}" width="{across:.1f}" height="{down:.1f}" fill="{colour}"/>'
            f'<text x="{x + across / 2:.1f}" y="{y + down / 2:.1f}">{car.caption}</text>'
        )
    return f'<g class="car" font-size="{font:.1f}">{shapes}{captions}</g>' if cars else ""


def _snapshot(snapshot: Snapshot, first_ns: int, road: bool) -> str:
    estimate, (width, height) = snapshot.estimate, snapshot.size
    labels, pixels = estimate.tracks.labels, estimate.tracks.pixels + 0.5  # SVG has pixel corners at whole numbers
    kinds = {"unsure": labels == UNSURE, "trusted": labels == WORLD, "moving": labels > WORLD}
    dots = "".join(
        f'<circle class="{kind}" fill="{UNSURE_COLOUR if label == UNSURE else css_colour_of(label)}" '
        f'cx="{x:.1f}" cy="{y:.1f}" r="{width / (220 if kind == "unsure" else 140) / (1 + road):.1f}"/>'
        for kind, rows in kinds.items()
        for (x, y), label in zip(pixels[rows], labels[rows].tolist(), strict=True)
    )
    jpeg = b64encode(cv2.imencode(".jpg", snapshot.image, [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()).decode()
    tags = ["conflict"] * (bool(estimate.conflict) and not road) + [estimate.status] * (estimate.status != "tracking")
    counts = f"{kinds['trusted'].sum()} trusted, {kinds['moving'].sum()} on bodies"
    if road:
        counts = f"{len(labels)} tracks, {len(snapshot.cars)} car{'s' * (len(snapshot.cars) != 1)}"
    return (
        f'<figure><svg viewBox="0 0 {width} {height}" role="img" aria-label="A frame with its tracks">'
        f'<image width="{width}" height="{height}" href="data:image/jpeg;base64,{jpeg}"/>{dots}'
        f"{_wireframes(snapshot.cars, width)}</svg><figcaption><b>{(estimate.t_ns - first_ns) / 1e9:.2f} s</b>"
        + "".join(f'<em class="{tag}">{tag.replace("inertial_only", "IMU alone")}</em>' for tag in tags)
        + f"<span>{counts}</span></figcaption></figure>"
    )


def _stages(timing: Timing) -> str:
    stages = sorted(timing.stages_ms.items(), key=lambda stage: -stage[1])
    return "".join(
        f'<tr><th>{escape(name)}</th><td class="bar"><i style="width:{100 * ms / (stages[0][1] or 1):.1f}%"></i></td>'
        f"<td>{ms:.2f}</td></tr>"
        for name, ms in stages
    )


def _settings(settings: Mapping[str, Any], prefix: str = "") -> str:
    return "".join(
        _settings(value, f"{prefix}{name}.")
        if isinstance(value, dict)
        else f"<tr><th>{escape(prefix + name)}</th><td>{escape(str(value))}</td></tr>"
        for name, value in settings.items()
    )


def _length(metres: float) -> str:
    return f"{100 * metres:.1f} cm" if metres < 1 else f"{metres:.2f} m" if metres < 100 else f"{metres:.0f} m"
