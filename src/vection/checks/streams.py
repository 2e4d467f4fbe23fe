"""Describes a recording's streams."""

from collections.abc import Iterator

import numpy as np

from vection.checks.findings import Finding
from vection.geometry import Array
from vection.io.contents import Contents, ImageStream
from vection.io.options import InputOptions
from vection.io.recording import GAP_STEPS, MIN_IMU_GAP_NS
from vection.io.stamps import rate_hz, usual_step_ns
from vection.io.warnings import counted
from vection.methods import MIN_IMU_RATE_HZ

MAX_OTHERS = 4
ABSURD_HZ, BRIEF_S = 900, 1  # a high-speed camera records for longer


def describe_streams(contents: Contents) -> Iterator[Finding]:
    for camera in contents.cameras:
        yield _images("camera", camera)
    if contents.depth:
        yield _images("depth", contents.depth)
    if contents.imu is not None and len(contents.imu):
        yield _stream("IMU", contents.imu_name, counted(len(contents.imu), "sample"), contents.imu.t_ns, MIN_IMU_GAP_NS)
    if others := contents.others:
        more = f"; and {len(others) - MAX_OTHERS} more, which --json lists" * (len(others) > MAX_OTHERS)
        yield Finding("not used", "good", f"{'; '.join(others[:MAX_OTHERS])}{more}.", {"streams": list(others)})


def check_rate(contents: Contents, options: InputOptions) -> Iterator[Finding]:
    """Numbers that were taken for stamps, and are none, pack a whole recording into an instant."""
    for camera in () if options.get("fps") else contents.cameras[:1]:
        hz, seconds = rate_hz(camera.t_ns), int(camera.t_ns[-1] - camera.t_ns[0]) / 1e9
        if hz > ABSURD_HZ and seconds < BRIEF_S:
            fix = "Give the true rate with --fps" if contents.layout in ("images", "video") else "Check their unit"
            message = f"The stamps of {camera.name} make a rate of {hz:g} Hz, over {seconds:.2g} s. {fix}."
            yield Finding("stamps", "fault", message, {"rate_hz": hz, "seconds": seconds})


def _images(topic: str, stream: ImageStream) -> Finding:
    size = " x ".join(map(str, stream.size or "??"))
    images = f"{counted(len(stream.t_ns), 'image')} of {size} ({stream.encoding})"
    return _stream(topic, stream.name, images, stream.t_ns, 0)


def _stream(topic: str, name: str, items: str, t_ns: Array, min_gap_ns: int) -> Finding:
    steps, seconds = np.diff(t_ns), int(t_ns[-1] - t_ns[0]) / 1e9
    gaps_s = steps[steps > max(GAP_STEPS * usual_step_ns(t_ns), min_gap_ns)] / 1e9
    hz, longest_s = rate_hz(t_ns) if len(steps) else None, float(gaps_s.max(initial=0))
    gaps = f"{counted(len(gaps_s), 'gap')} of up to {longest_s:.2f} s" if len(gaps_s) else "no gaps"
    when = f"at {hz:g} Hz for {seconds:.1f} s, with {gaps}" if hz else "at one moment"
    figures = {"name": name, "count": len(t_ns), "rate_hz": hz, "seconds": seconds, "gaps": len(gaps_s)}
    message = f"{name}: {items} {when}."
    if topic == "IMU" and (hz or 0) < MIN_IMU_RATE_HZ:
        message += f" Tracking uses an IMU only from {MIN_IMU_RATE_HZ} Hz."
    return Finding(topic, "warning" if len(gaps_s) else "good", message, figures | {"longest_gap_s": longest_s})
