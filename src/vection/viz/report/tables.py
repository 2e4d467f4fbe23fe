"""The report's cards, lists and tables, as HTML."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from vection.data.result import Result, Timing, Trajectory
from vection.evaluation import path_length_m
from vection.io.cars.table import mean_and_top_speed
from vection.viz.colours import PARKED_COLOUR, Palette, css
from vection.viz.numbers import length, score_notes, share
from vection.viz.reasons import NOT_CHECKED, NOT_JUDGED, meaning, reasons, stretches
from vection.viz.report.figures import swatch
from vection.viz.report.thinning import seen_longest
from vection.viz.wireframes import KMH_PER_MPS

MAX_ROWS, MAX_REASONS, MAX_IDS = 100, 12, 5
CAR_COLUMNS = (
    "Car",
    "State",
    "In view [s]",
    "Mean [km/h]",
    "Top [km/h]",
    "Length [m]",
    "Width [m]",
    "Height [m]",
    "Detector's score",
)


def verdict(result: Result, *, checked: bool) -> str:
    """All but the worst reason are folded away, so that the pictures stay on the first screen."""
    found = reasons(result.doubts, result.frames["t_ns"][0])
    items = [
        f'<li><em class="{one.verdict}">{one.verdict}</em><b>{one.when}</b><div>{escape(one.text)}</div></li>'
        for one in found[:MAX_REASONS]
    ]
    html = f"<ul>{items[0]}</ul>" if items else ""
    if others := len(found[1:]):
        more = f"<p>And {len(found) - MAX_REASONS} more. All are in run.json.</p>" if len(found) > MAX_REASONS else ""
        summary = f"<summary>{others} more reason{'s' * (others > 1)}</summary>"
        html += f"<details>{summary}<ul>{''.join(items[1:])}</ul>{more}</details>"
    return (
        f'<section id="verdict" class="{result.verdict or ""}"><h2>Verdict: {result.verdict or NOT_JUDGED}</h2>'
        f"<p>{meaning(result.verdict, checked=checked)}</p>{html}</section>"
    )


def what_moved(result: Result, method: str, *, checked: bool) -> str:
    """In a sentence."""
    if method == "road":
        parked = sum(car.parked for car in result.cars.values())
        return f"Cars: {len(result.cars) - parked} moving, {parked} parked. Each picture is as known at its time."
    if not checked:
        return f"That was {NOT_CHECKED} in this run."
    if not result.conflicts:
        return "No large part of the view moved." if result.bodies else "Nothing was seen to move."
    return f"Part of the view moved at {stretches(result.conflicts, result.frames['t_ns'][0])}."


def cards(result: Result, scores: Mapping[str, Any] | None, method: str, *, checked: bool) -> str:
    t_ns, conflict, shown = result.frames["t_ns"], result.frames["conflict"], []
    if scores:
        shown.append(
            ("Position error (ATE)", length(scores["aligned_ate_m"]), f"live: {length(scores['live_aligned_ate_m'])}")
        )
        if (rpe_m := scores["aligned_rpe_m"]) is not None:
            shown.append(("Drift in 1 s (RPE)", length(rpe_m), f"and {scores['aligned_rpe_deg']:.2f}°"))
    shown += [
        ("Length of the path", length(path_length_m(result.trajectory)), f"in {(t_ns[-1] - t_ns[0]) / 1e9:.1f} s"),
        ("Frames with a pose", share(len(result.trajectory), len(t_ns)), f"{len(result.trajectory)} of {len(t_ns)}"),
    ]
    if method == "road":
        shown.append(("Road in view", share(int(result.frames["road_seen"].sum()), len(t_ns)), "of the frames"))
    elif checked:
        shown.append(("In conflict", share(conflict.sum(), len(t_ns)), "something moves"))
    elif method != "learned":
        shown.append(("In conflict", NOT_CHECKED, "--conflict off"))
    shown.append(("Time per frame", f"{result.timing.mean_ms:.1f} ms", f"95 % within {result.timing.p95_ms:.1f} ms"))
    return "".join(f"<div><span>{name}</span><b>{value}</b><span>{note}</span></div>" for name, value, note in shown)


def scoring(scores: Mapping[str, Any] | None) -> str:
    if not scores:
        return ""
    basis = f"Error and drift are root mean squares over {scores['scored_poses']} poses, against the recording's truth."
    return f'<p id="scoring">{" ".join([basis, *score_notes(scores)])}</p>'


def conflicts(result: Result) -> str:
    """The longest, in order of time."""
    t_ns, rows = result.frames["t_ns"], []
    for first_ns, last_ns in sorted(sorted(result.conflicts, key=lambda span: span[0] - span[1])[:MAX_ROWS]):
        first, after = t_ns.searchsorted(first_ns), t_ns.searchsorted(last_ns, "right")
        ids = [
            id
            for id, path in result.bodies.items()
            if path.t_ns.searchsorted(first_ns) < path.t_ns.searchsorted(last_ns, "right")
        ]
        seen = ", ".join(f"body {id}" for id in ids[:MAX_IDS]) + " …" * (len(ids) > MAX_IDS)
        rows.append(
            [*(f"{(one - t_ns[0]) / 1e9:.2f}" for one in (first_ns, last_ns)), str(after - first), seen or "none"]
        )
    note = f"<p>Of {len(result.conflicts)} stretches, the table has the {MAX_ROWS} longest. All are in run.json.</p>"
    return _table(("From [s]", "To [s]", "Frames", "Bodies in view"), rows) + note * (len(result.conflicts) > MAX_ROWS)


def warnings(messages: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(message)}</li>" for message in messages[:MAX_ROWS])
    note = f"<p>The first {MAX_ROWS} of {len(messages)}. All are in run.json.</p>" if len(messages) > MAX_ROWS else ""
    return f'<section id="warnings"><h2>Warnings</h2>{note}<ul class="rows">{items}</ul></section>' if items else ""


def bodies(result: Result, palette: Palette) -> str:
    rows = []
    for id, path in seen_longest(result.bodies, MAX_ROWS).items():
        moved_m = np.linalg.norm(path.poses[:, :3, 3] - path.poses[0, :3, 3], axis=1).max()
        rows.append([f"{swatch(css(palette[id]))}body {id}", _in_view(result, path), str(len(path)), length(moved_m)])
    table = _table(("Body", "In view [s]", "Frames", "Moved up to"), rows)
    return table + _left_out(len(result.bodies), "bodies", "bodies/")


def cars(result: Result, moving: Mapping[int, Trajectory], parked: Mapping[int, Trajectory], palette: Palette) -> str:
    if not result.cars:
        return "<p>None was found. Cars come from --detections, or from a detector that --model names.</p>"
    rows = []
    for id, path in (seen_longest(moving, MAX_ROWS) | seen_longest(parked, MAX_ROWS)).items():
        car, speeds = result.cars[id], (KMH_PER_MPS * speed for speed in mean_and_top_speed(result, id))
        cells = [
            "parked" if car.parked else "moving",
            _in_view(result, path),
            *("" if car.parked or np.isnan(speed) else f"{speed:.0f}" for speed in speeds),
            *(f"{value:.2f}" for value in (*car.size, car.score)),
        ]
        rows.append([f"{swatch(css(PARKED_COLOUR if car.parked else palette[id]))}car {id}", *cells])
    notes = _left_out(len(moving), "moving cars", "cars.csv") + _left_out(len(parked), "parked cars", "cars.csv")
    return _table(CAR_COLUMNS, rows) + notes


def stages(timing: Timing) -> str:
    slowest = sorted(timing.stages_ms.items(), key=lambda stage: -stage[1])
    rows = [
        [escape(name), f'<i style="width:{100 * ms / (slowest[0][1] or 1):.1f}%"></i>', f"{ms:.2f}"]
        for name, ms in slowest
    ]
    return _table(("Stage", "Share", "Per frame [ms]"), rows)


def settings(values: Mapping[str, Any]) -> str:
    return _table(("Setting", "Value"), [[escape(name), escape(str(value))] for name, value in _dotted(values)])


def _dotted(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        yield from _dotted(value, f"{prefix}{name}.") if isinstance(value, dict) else [(prefix + name, value)]


def _table(headings: Iterable[str], rows: Sequence[Sequence[str]]) -> str:
    """Of cells that are HTML. The first of a row is its heading."""
    head = f"<thead><tr><th>{'</th><th>'.join(headings)}</th></tr></thead>"
    body = "".join(f"<tr><th>{name}</th><td>{'</td><td>'.join(cells)}</td></tr>" for name, *cells in rows)
    return f'<div class="rows"><table>{head}<tbody>{body}</tbody></table></div>' if rows else ""


def _in_view(result: Result, path: Trajectory) -> str:
    first_s, last_s = (path.t_ns[[0, -1]] - result.frames["t_ns"][0]) / 1e9
    return f"{first_s:.1f} to {last_s:.1f}"


def _left_out(count: int, what: str, where: str) -> str:
    note = f"<p>Of {count} {what}, the table has the {MAX_ROWS} that were seen longest. All are in {where}.</p>"
    return note if count > MAX_ROWS else ""
