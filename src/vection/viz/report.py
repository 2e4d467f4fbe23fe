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
from vection.viz.album import Snapshot
from vection.viz.charts import Charts
from vection.viz.colours import css_colour_of

UNSURE_COLOUR = "#e9edf2"


def render_report(
    result: Result,
    summary: Mapping[str, Any],
    snapshots: Sequence[Snapshot],
    truth: Trajectory | None,
    comparisons: Sequence[Comparison],
) -> str:
    """`summary` is what run.json holds. `comparisons` are of the revised and the live trajectory, or none."""
    charts, conflict = Charts(result, truth, comparisons), summary["settings"]["conflict"]
    drawn = {"above": charts.from_above(), "position": charts.over_time(), "timeline": charts.timeline(conflict)}
    drawn |= {"motion": charts.bodies()} if result.bodies else {}
    first_ns, path = int(result.frames["t_ns"][0]), PurePath(summary["input"])
    texts = {
        "name": path.parent.name if path.name in ("mav0", "recording") else path.name,
        "input": str(path),
        "about": f"vection {summary['version']} · {summary['method']} · conflict: {conflict['mode']}",
        "truth_note": "The truth is fitted rigidly onto the revised path." if comparisons else "",
        "timing_note": f"Milliseconds per frame. The whole run took {summary['timing']['wall_s']:.1f} s.",
    }
    return Template((files("vection.viz") / "report.html").read_text("utf-8")).substitute(
        {key: escape(text) for key, text in texts.items()},
        cards=_cards(result, comparisons),
        warnings=_warnings(result.warnings),
        bodies=_bodies(result, first_ns),
        snapshots="".join(_snapshot(snapshot, first_ns) for snapshot in snapshots),
        stages=_stages(result.timing),
        settings=_settings(summary["settings"]),
        charts=json.dumps(drawn, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
    )


def _cards(result: Result, comparisons: Sequence[Comparison]) -> str:
    t_ns, conflict, cards = result.frames["t_ns"], result.frames["conflict"], []
    if comparisons:
        revised, live = comparisons
        cards.append(("Position error (ATE)", _length(revised.ate_m), f"live: {_length(live.ate_m)}"))
        if revised.rpe_m is not None:
            cards.append(("Drift in 1 s (RPE)", _length(revised.rpe_m), f"and {revised.rpe_deg:.2f}°"))
    travel_m = np.linalg.norm(np.diff(result.trajectory.poses[:, :3, 3], axis=0), axis=1).sum()
    stretches = len(result.conflicts)
    cards += [
        ("Path", _length(travel_m), f"in {(t_ns[-1] - t_ns[0]) / 1e9:.1f} s"),
        ("Frames with a pose", _share(len(result.trajectory), len(t_ns)), f"{len(result.trajectory)} of {len(t_ns)}"),
        ("In conflict", _share(conflict.sum(), len(t_ns)), f"{stretches} stretch{'' if stretches == 1 else 'es'}"),
        ("Time per frame", f"{result.timing.mean_ms:.1f} ms", f"95 % within {result.timing.p95_ms:.1f} ms"),
    ]
    return "".join(f"<div><span>{name}</span><b>{value}</b><span>{note}</span></div>" for name, value, note in cards)


def _warnings(warnings: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(warning)}</li>" for warning in warnings)
    return f'<section id="warnings"><h2>Warnings</h2><ul>{items}</ul></section>' if items else ""


def _bodies(result: Result, first_ns: int) -> str:
    rows = ""
    for body, trajectory in result.bodies.items():
        first_s, last_s = (trajectory.t_ns[[0, -1]] - first_ns) / 1e9
        moved_m = np.linalg.norm(trajectory.poses[:, :3, 3] - trajectory.poses[0, :3, 3], axis=1).max()
        key = f'<svg class="key" viewBox="-6 -6 12 12"><circle fill="{css_colour_of(body)}" r="5"/></svg>'
        cells = f"{first_s:.1f} to {last_s:.1f} s", f"{len(trajectory)} frames", f"went up to {_length(moved_m)} away"
        rows += f"<tr><th>{key}body {body}</th><td>{'</td><td>'.join(cells)}</td></tr>"
    heading = "<h2>Moving bodies</h2><p>What moves as one rigid thing. It has a pose only while it is in view.</p>"
    return f'<section id="bodies">{heading}<div id="motion"></div><table>{rows}</table></section>' if rows else ""


def _snapshot(snapshot: Snapshot, first_ns: int) -> str:
    estimate, (width, height) = snapshot.estimate, snapshot.size
    labels, pixels = estimate.tracks.labels, estimate.tracks.pixels + 0.5  # SVG has pixel corners at whole numbers
    kinds = {"unsure": labels == UNSURE, "trusted": labels == WORLD, "moving": labels > WORLD}
    dots = "".join(
        f'<circle class="{kind}" fill="{UNSURE_COLOUR if label == UNSURE else css_colour_of(label)}" '
        f'cx="{x:.1f}" cy="{y:.1f}" r="{width / (220 if kind == "unsure" else 140):.1f}"/>'
        for kind, rows in kinds.items()
        for (x, y), label in zip(pixels[rows], labels[rows].tolist(), strict=True)
    )
    jpeg = b64encode(cv2.imencode(".jpg", snapshot.image, [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()).decode()
    tags = ["conflict"] * bool(estimate.conflict) + [estimate.status] * (estimate.status != "tracking")
    return (
        f'<figure><svg viewBox="0 0 {width} {height}" role="img" aria-label="A frame with its tracks">'
        f'<image width="{width}" height="{height}" href="data:image/jpeg;base64,{jpeg}"/>{dots}</svg>'
        f"<figcaption><b>{(estimate.t_ns - first_ns) / 1e9:.2f} s</b>"
        + "".join(f'<em class="{tag}">{tag.replace("inertial_only", "IMU alone")}</em>' for tag in tags)
        + f"<span>{kinds['trusted'].sum()} trusted, {kinds['moving'].sum()} on bodies</span></figcaption></figure>"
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


def _share(part: int, whole: int) -> str:
    """Never rounds a few to none, or nearly all to all."""
    return f"{100 * part // whole} %" if part in (0, whole) else f"{min(max(100 * part / whole, 0.1), 99.9):.1f} %"
