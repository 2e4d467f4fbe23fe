"""All the checks of a recording: applied on opening it, or listed by `vection check`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Unpack

import numpy as np

from vection.checks.findings import Finding
from vection.checks.footage import Footage
from vection.checks.imu import check_gyro_unit, check_imu
from vection.checks.readings import check_gravity
from vection.checks.stereo import check_stereo
from vection.checks.streams import check_rate, describe_streams
from vection.data.errors import VectionError
from vection.data.frame import ImuSamples
from vection.data.rig import Rig
from vection.io.contents import Contents
from vection.io.files import PathLike
from vection.io.frames import in_metres
from vection.io.options import InputOptions, checked
from vection.io.recording import Recording, amended
from vection.io.sources import survey
from vection.io.stamps import rate_hz
from vection.methods import pick_method
from vection.settings import Settings


def open(path: PathLike, *, check: bool = True, **options: Unpack[InputOptions]) -> Recording:
    """Opens a bag, a video, a folder of images, or a folder in the layout of EuRoC, TUM-VI, TUM RGB-D or KITTI.

    The options are those of `vection run` that concern the input, such as `calib`, `cameras`, `start` and `end`.
    With `check`, the IMU's units, clock and noise are put right, and a calibration that does not fit is refused.
    """
    return open_for(Settings(), path, check, checked(options))[0]


def open_for(settings: Settings, path: PathLike, check: bool, options: InputOptions) -> tuple[Recording, list[Finding]]:
    """Also returns what the checks found. An IMU that these settings leave unused is not checked."""
    contents = survey(path, **options)
    if settings.method == "learned":
        contents = replace(contents, cameras=contents.cameras[:1], depth=None)
    recording = Recording(contents, options)
    if not check:
        return recording, []
    findings, recording = _compare(recording, contents.imu, settings)
    for fault in (finding for finding in (*check_rate(contents, options), *findings) if finding.level == "fault"):
        raise VectionError(f"{recording.path}: {fault.message} To track it as it is, give --no-check.")
    warnings = (finding.message for finding in findings if finding.level in ("corrected", "warning"))
    return amended(recording, warnings=warnings), findings


def examine(path: PathLike, **options: Unpack[InputOptions]) -> list[Finding]:
    """All that can be said, even of a recording that cannot be tracked."""
    options = checked(options)
    contents = survey(path, **options)
    findings = [*describe_streams(contents), *check_rate(contents, options)]
    try:
        recording = Recording(contents, options)
    except VectionError as error:
        return [*findings, *_warned(contents.warnings), Finding("input", "fault", str(error)), *_imu_alone(contents)]
    compared, recording = _compare(recording, contents.imu, Settings())
    return [*findings, *_warned(recording.warnings), *_depth(contents, options), *compared, _method(recording)]


def verdict(findings: list[Finding]) -> str:
    if faults := sum(finding.level == "fault" for finding in findings):
        return f"It cannot be tracked as it is. Fix the fault{'s' * (faults > 1)} above."
    sentences = ["It can be tracked."]
    for level, says in {
        "corrected": "`run` corrects",
        "warning": "See the warnings on",
        "unknown": "Not known",
    }.items():
        if topics := dict.fromkeys(finding.topic for finding in findings if finding.level == level):
            sentences.append(f"{says}: {', '.join(topics)}.")
    return " ".join(sentences)


def _compare(recording: Recording, samples: ImuSamples | None, settings: Settings) -> tuple[list[Finding], Recording]:
    """The sensors with each other, within the frames that are to be tracked. Also returns the corrected recording."""
    rig, footage, findings = recording.rig, Footage(recording, 0), []
    if len(rig.cameras) > 1:
        findings.append(check_stereo(footage, Footage(recording, 1), has_imu=rig.imu is not None))
    if rig.imu and samples is not None and _uses_imu(rig, settings):
        imu = check_imu(samples, rig.imu, footage)
        return findings + imu.findings, amended(recording, imu=imu.imu, samples=imu.samples)
    return findings, recording


def _uses_imu(rig: Rig, settings: Settings) -> bool:
    try:
        return pick_method(rig, settings)[0] in ("inertial", "learned")
    except VectionError:
        return False  # a recording may be opened that cannot be tracked


def _method(recording: Recording) -> Finding:
    if len(recording) < 2:
        return Finding("method", "fault", "There is only one frame, so no motion to track. Record for longer.")
    try:
        method, reason = pick_method(recording.rig, Settings())
    except VectionError as error:
        return Finding("method", "fault", str(error))
    return Finding("method", "good", f"{method}, because {reason}.", {"method": method})


def _depth(contents: Contents, options: InputOptions) -> list[Finding]:
    if not contents.depth:
        return []
    metres, doubt = in_metres(contents.depth.first, options.get("depth_scale"), contents.depth_scale)
    if metres is None or doubt:
        return [Finding("depth scale", "warning", f"In the first image, {doubt}")]
    median_m = float(np.median(metres[metres > 0]))
    message = f"In the first image, the median depth is {median_m:.2f} m. If it was not, give --depth-scale."
    return [Finding("depth scale", "good", message, {"median_m": median_m})]


def _imu_alone(contents: Contents) -> list[Finding]:
    if contents.imu is None or not len(contents.imu):
        return []
    return [check_gravity(contents.imu, rate_hz(contents.imu.t_ns))[0], check_gyro_unit(contents.imu)[0]]


def _warned(warnings: Iterable[str]) -> Iterator[Finding]:
    return (Finding("input", "warning", warning) for warning in warnings)
