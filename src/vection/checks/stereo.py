"""Whether the two cameras see what their calibration says. Points are matched without its help."""

from dataclasses import replace

import numpy as np

from vection.checks.findings import Finding, written
from vection.checks.footage import Footage
from vection.checks.mount import corrected
from vection.checks.two_views import relative_turns
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.lens import observe
from vection.geometry.poses import invert
from vection.vision.patches import PatchTracker
from vection.vision.stereo import MAX_EPIPOLAR_PX

TOPIC = "stereo"
PLACES = (0.5, 0.1, 0.9, 0.3, 0.7, 0.0, 1.0)  # of the frames that are tried, in the recording
POINTS, MIN_MATCHES, MIN_RIGID = 150, 25, 0.6
GOOD_PX, HOPELESS_PX = 1.0, 2 * MAX_EPIPOLAR_PX
MAX_BASELINE_M = 5.0


def check_stereo(first: Footage, second: Footage, has_imu: bool) -> Finding:
    """Movers do not matter here, for both images are of one moment."""
    cameras = first.camera, second.camera
    baseline_m = np.linalg.norm(_between(*cameras)[:3, 3])
    if baseline_m > MAX_BASELINE_M:
        return Finding(TOPIC, "warning", f"The cameras are calibrated {baseline_m:.0f} m apart. Give poses in metres.")
    if len({(camera.width, camera.height) for camera in cameras}) > 1:
        return Finding(TOPIC, "unknown", "The cameras' images differ in size, and are not compared.")

    pairs, errors = [], []
    for frame in dict.fromkeys(round(place * (len(first.t_ns) - 1)) for place in PLACES):
        if (pixels := _match(first, second, frame)) is not None:
            pairs.append(pixels)
            errors.append(_error_px(*cameras, pixels))
            if errors[-1] < GOOD_PX <= _error_px(*cameras[::-1], pixels):  # a distant scene fits either way
                break
    if not pairs:
        message = (
            "Too few points were matched to judge by: the view is blank or very near, or both images are the same."
        )
        return Finding(TOPIC, "unknown", message)

    # The best pair counts, since a repeated pattern can mislead all the matches of one.
    error_px = min(errors) if errors[-1] < GOOD_PX else float(np.median(errors))
    if error_px > GOOD_PX and len(pairs) > 1 and (mistake := _name_mistake(first, second, pairs, error_px, has_imu)):
        return mistake
    figures: dict[str, object] = {"epipolar_error_px": error_px * first.shrink}
    message = f"Matched points lie {error_px * first.shrink:.2f} px from where the calibration allows, at the median."
    if error_px <= GOOD_PX:
        return Finding(TOPIC, "good", message, figures)
    hopeless = min(errors) > HOPELESS_PX and sum(_is_rigid(*cameras, pixels) for pixels in pairs) > 1
    fix = "Calibrate again; if the images are rectified, give the rectified cameras. Or use one, with --cameras 0."
    message += f" It should be under {GOOD_PX * first.shrink:g}. {fix}"
    return Finding(TOPIC, "fault" if hopeless else "warning", message, figures)


def _name_mistake(
    first: Footage, second: Footage, pairs: list[Array], error_px: float, has_imu: bool
) -> Finding | None:
    one, two = first.camera, second.camera
    T_one, T_two, T_two_one = one.T_rig_camera, two.T_rig_camera, _between(one, two)
    undone = {
        "swapped": (two, one),
        "reversed": (one, replace(two, T_rig_camera=T_one @ T_two_one)),
    }
    if has_imu:
        undone["inverted"] = (replace(one, T_rig_camera=invert(T_one)), replace(two, T_rig_camera=invert(T_two)))
    errors = {name: np.median([_error_px(*cameras, pixels) for pixels in pairs]) for name, cameras in undone.items()}
    fitting = [name for name, error in errors.items() if error < min(GOOD_PX, error_px / 3, 2 * min(errors.values()))]
    if not fitting:
        return None
    if fitting == ["inverted"]:
        message = "The camera-IMU transform is inverted: the two cameras' images fit only with each one's inverse."
        return corrected("inverted", f"{message} Invert it for each camera.", invert(T_one), TOPIC)
    message = "The transform between the two cameras is inverted."
    if "swapped" in fitting:
        message = (
            f"Left and right are swapped: {first.name} fits the calibration's second camera, and {second.name} its "
            "first. Exchange the two streams, or the two cameras in the calibration."
        ) + " If they are not swapped, the calibration's transforms are inverted." * (len(fitting) > 1)
    right = invert(T_two_one)
    message += f" The transform from {first.name} to {second.name} (Kalibr's T_cn_cnm1) should be {written(right)}."
    return Finding(TOPIC, "fault", message, {"mistake": fitting[0], "T_second_first": right.tolist()})


def _match(first: Footage, second: Footage, frame: int) -> Array | None:
    """Pixels (2, N, 2) of the same points in both images."""
    views = [*first.views([frame]), *second.views([frame])]
    if len(views) < 2:
        return None
    tracker = PatchTracker(first.camera)
    tracker.follow(views[0].levels, np.eye(4))
    tracker.add(views[0].corners(POINTS, tracker.pixels))
    tracker.follow(views[1].levels, np.eye(4))
    if len(tracker) < MIN_MATCHES or np.median(np.abs(tracker.flow).max(axis=1)) < 0.1:  # one picture, twice
        return None
    return np.stack([tracker.pixels - tracker.flow, tracker.pixels])


def _between(first: Camera, second: Camera) -> Array:
    return invert(second.T_rig_camera) @ first.T_rig_camera


def _error_px(first: Camera, second: Camera, pixels: Array) -> float:
    """The median distance from the part of the epipolar curve that is in front of the cameras."""
    T_second_first, slopes = _between(first, second), observe(second.lens, pixels[1])[:, :2]
    at_infinity = np.einsum("nij,nj->ni", slopes, first.lens.rays(pixels[0]) @ T_second_first[:3, :3].T)
    lever = slopes @ T_second_first[:3, 3]
    inverse_distance = np.maximum(-(at_infinity * lever).sum(axis=1) / ((lever**2).sum(axis=1) + 1e-12), 0)
    errors = np.linalg.norm(at_infinity + inverse_distance[:, None] * lever, axis=1)
    return float(np.median(np.nan_to_num(errors, nan=first.width)))


def _is_rigid(first: Camera, second: Camera, pixels: Array) -> bool:
    """Whether the matches fit any pair of poses, as false ones would not."""
    rays = first.lens.rays(pixels[:1]), second.lens.rays(pixels[1:])
    return bool(relative_turns(*rays, first.focal_px / 3)[2][0] > MIN_RIGID)  # the lenses may be wrong too
