"""The report's cards, lists and tables, as HTML."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from vection.data.result import Result, Timing, Trajectory
from vection.evaluation import Comparison
from vection.io.cars.table import mean_and_top_speed
from vection.viz.colours import Colour, colour_of, colour_of_car, css
from vection.viz.numbers import length, share
from vection.viz.reasons import NOT_CHECKED, NOT_JUDGED, meaning, reasons
from vection.viz.report.thinning import seen_longest
from vection.viz.wireframes import KMH_PER_MPS

MAX_ROWS, MAX_REASONS = 100, 12
CAR_COLUMNS = ("", "", "In view [s]", "Mean [km/h]", "Top [km/h]", "Length [m]", "Width [m]", "Height [m]", "Score")


def verdict(result: Result, *, checked: bool) -> str:
    found = reasons(result.doubts, result.frames["t_ns"][0])
    items = "".join(
        f'<li><em class="{one.verdict}">{one.verdict}</em><b>{one.when}</b><div>{escape(one.text)}</div></li>'
        for one in found[:MAX_REASONS]
    )
    more = f"<p>And {len(found) - MAX_REASONS} more. All are in run.json.</p>" if len(found) > MAX_REASONS else ""
    return (
        f'<section id="verdict" class="{result.verdict or ""}"><h2>Verdict: {result.verdict or NOT_JUDGED}</h2>'
        f"<p>{meaning(result.verdict, checked=checked)}</p>{f'<ul>{items}</ul>' if items else ''}{more}</section>"
    )


def cards(result: Result, comparisons: Sequence[Comparison], method: str, *, checked: bool) -> str:
    t_ns, conflict, shown, road = result.frames["t_ns"], result.frames["conflict"], [], method == "road"
    if comparisons:
        revised, live = comparisons
        shown.append(("Position error (ATE)", length(revised.ate_m), f"live: {length(live.ate_m)}"))
        if revised.rpe_m is not None:
            shown.append(("Drift in 1 s (RPE)", length(revised.rpe_m), f"and {revised.rpe_deg:.2f}°"))
    travel_m = np.linalg.norm(np.diff(result.trajectory.poses[:, :3, 3], axis=0), axis=1).sum()
    stretches, posed = len(result.conflicts), f"{len(result.trajectory)} of {len(t_ns)}"
    if road:
        posed = f"road in view: {share(int(result.frames['road_seen'].sum()), len(t_ns))}"
    shown += [
        ("Path", length(travel_m), f"in {(t_ns[-1] - t_ns[0]) / 1e9:.1f} s"),
        ("Frames with a pose", share(len(result.trajectory), len(t_ns)), posed),
    ]
    if road:
        parked = sum(car.parked for car in result.cars.values())
        shown.append(("Cars", str(len(result.cars)), f"{len(result.cars) - parked} moving, {parked} parked"))
    elif checked:
        note = f"{stretches} stretch{'' if stretches == 1 else 'es'}"
        shown.append(("In conflict", share(conflict.sum(), len(t_ns)), note))
    elif method != "learned":
        shown.append(("In conflict", NOT_CHECKED, "--conflict off"))
    shown.append(("Time per frame", f"{result.timing.mean_ms:.1f} ms", f"95 % within {result.timing.p95_ms:.1f} ms"))
    return "".join(f"<div><span>{name}</span><b>{value}</b><span>{note}</span></div>" for name, value, note in shown)


def warnings(messages: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(message)}</li>" for message in messages[:MAX_ROWS])
    note = f"<p>The first {MAX_ROWS} of {len(messages)}. All are in run.json.</p>" if len(messages) > MAX_ROWS else ""
    return f'<section id="warnings"><h2>Warnings</h2>{note}<ul class="rows">{items}</ul></section>' if items else ""


def bodies(result: Result) -> str:
    rows = ""
    for id, path in seen_longest(result.bodies, MAX_ROWS).items():
        moved_m = np.linalg.norm(path.poses[:, :3, 3] - path.poses[0, :3, 3], axis=1).max()
        cells = f"{_in_view(result, path)} s", f"{len(path)} frames", f"went up to {length(moved_m)} away"
        rows += _row(f"body {id}", colour_of(id), cells)
    return f'<div class="rows"><table>{rows}</table></div>{_left_out(len(result.bodies), "bodies", "bodies/")}'


def cars(result: Result, moving: Mapping[int, Trajectory], parked: Mapping[int, Trajectory]) -> str:
    if not result.cars:
        return "<p>None was found. Cars come from --detections, or from a detector that --model names.</p>"
    rows = ""
    for id, path in (seen_longest(moving, MAX_ROWS) | seen_longest(parked, MAX_ROWS)).items():
        car, speeds = result.cars[id], (KMH_PER_MPS * speed for speed in mean_and_top_speed(result, id))
        cells = [
            "parked" if car.parked else "moving",
            _in_view(result, path),
            *("" if car.parked or np.isnan(speed) else f"{speed:.0f}" for speed in speeds),
            *(f"{value:.2f}" for value in (*car.size, car.score)),
        ]
        rows += _row(f"car {id}", colour_of_car(id, car), cells)
    head = f"<thead><tr><th>{'</th><th>'.join(CAR_COLUMNS)}</th></tr></thead>"
    notes = _left_out(len(moving), "moving cars", "cars.csv") + _left_out(len(parked), "parked cars", "cars.csv")
    return f'<div class="rows"><table>{head}<tbody>{rows}</tbody></table></div>{notes}'


def stages(timing: Timing) -> str:
    slowest = sorted(timing.stages_ms.items(), key=lambda stage: -stage[1])
    return "".join(
        f'<tr><th>{escape(name)}</th><td class="bar"><i style="width:{100 * ms / (slowest[0][1] or 1):.1f}%"></i></td>'
        f"<td>{ms:.2f}</td></tr>"
        for name, ms in slowest
    )


def settings(values: Mapping[str, Any], prefix: str = "") -> str:
    return "".join(
        settings(value, f"{prefix}{name}.")
        if isinstance(value, dict)
        else f"<tr><th>{escape(prefix + name)}</th><td>{escape(str(value))}</td></tr>"
        for name, value in values.items()
    )


def _row(name: str, colour: Colour, cells: Iterable[str]) -> str:
    key = f'<svg class="key" viewBox="-6 -6 12 12"><circle fill="{css(colour)}" r="5"/></svg>'
    return f"<tr><th>{key}{name}</th><td>{'</td><td>'.join(cells)}</td></tr>"


def _in_view(result: Result, path: Trajectory) -> str:
    first_s, last_s = (path.t_ns[[0, -1]] - result.frames["t_ns"][0]) / 1e9
    return f"{first_s:.1f} to {last_s:.1f}"


def _left_out(count: int, what: str, where: str) -> str:
    note = f"<p>Of {count} {what}, the table has the {MAX_ROWS} that were seen longest. All are in {where}.</p>"
    return note if count > MAX_ROWS else ""
