"""The album's frames as SVG, with their tracks and cars."""

from base64 import b64encode

import cv2
import numpy as np

from vection.data.estimate import UNSURE, WORLD
from vection.geometry import Array
from vection.viz.colours import css, css_colour_of
from vection.viz.report.album import Snapshot
from vection.viz.wireframes import Wireframe, caption_corners

UNSURE_COLOUR = "#e9edf2"


def figure(snapshot: Snapshot, first_ns: int, road: bool) -> str:
    estimate, (width, height) = snapshot.estimate, snapshot.size
    labels, pixels = estimate.tracks.labels, estimate.tracks.pixels + 0.5  # SVG has pixel corners at whole numbers
    kinds = {"unsure": labels == UNSURE, "trusted": labels == WORLD, "moving": labels > WORLD}
    dots = "".join(
        f'<circle class="{kind}" fill="{UNSURE_COLOUR if label == UNSURE else css_colour_of(label)}" '
        f'cx="{x:.1f}" cy="{y:.1f}" r="{width / (220 if kind == "unsure" else 140) / (1 + road):.1f}"/>'
        for kind, rows in kinds.items()
        for (x, y), label in zip(pixels[rows].tolist(), labels[rows].tolist(), strict=True)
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
